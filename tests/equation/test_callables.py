import math
from functools import partial

import numpy as np
import pytest
from scipy import integrate, interpolate, special, stats

import fpde_dask as fd
from benchmarks.harness import serial
from fpde_dask.equation.problem import model_of
from tests.support import assert_within_errors, problem, refusal


@pytest.mark.parametrize("called_before", [False, True])
def test_a_vectorized_function_that_first_returns_an_int_is_not_truncated(called_before):
    tail = np.vectorize(lambda x: 0 if x < 1 else math.exp(1 - x))
    if called_before:
        tail([0.0, 2.0])  # which caches a ufunc that cannot be pickled
    exact = integrate.quad(lambda x: math.exp(1 - x) * stats.norm.pdf(x), 1, np.inf)[0]
    ds = fd.solve(problem(tail, alpha=1, space=fd.Brownian()), 1, 0, paths=2**20, seed=1)
    assert_within_errors(ds, exact)


def test_a_vectorized_source_may_take_t_and_x():
    g = np.vectorize(lambda t, x: t * math.cos(x))
    assert_within_errors(fd.solve(problem(0, g), 1, 0, paths=2**19, seed=1), 0.444037)


@pytest.mark.parametrize(
    "source",
    [lambda s, y: s * np.cos(y), lambda _, x: np.cos(x), partial(lambda x, t: t * np.cos(x), t=2)],
)
@pytest.mark.usefixtures("untraced")
def test_a_plain_signature_is_not_doubted(source):
    assert "warnings" not in fd.solve(problem(0, source), 1, 0, paths=10**4, seed=1).attrs


KNOTS = np.linspace(-3, 3, 13)
SPLINE = interpolate.CubicSpline(KNOTS, np.exp(-(KNOTS**2)))


@pytest.mark.parametrize("initial", [SPLINE, lambda x: 2 * SPLINE(x)])
def test_an_interpolant_that_paths_leave_is_refused(initial):
    with pytest.raises(ValueError, match="leave its range"):
        serial(problem(initial, beta=2), 4, 0, seed=1)
    assert "warnings" not in serial(problem(initial, beta=2, alpha=1), 0.01, 0, seed=1).attrs
    with pytest.raises(ValueError, match="extrapolat"):
        fd.solve(problem(initial), 4, 0)


def test_an_interpolant_that_is_zero_outside_is_not():
    ds = fd.solve(problem(lambda x: SPLINE(x) * (abs(x) < 3), beta=2), 4, 0, paths=2**19, seed=1)
    exact = integrate.quad(lambda k: special.erfcx(2 * k * k) * np.exp(-k * k / 4), 0, 20)[0]
    assert_within_errors(ds, exact / math.sqrt(math.pi))


def warnings_of(p, t=1, x=0):
    return serial(p, t, x, paths=2000, seed=1).attrs.get("warnings", "")


LOGGED = interpolate.interp1d([0, 1, 2], [0, 1, 0], bounds_error=False, fill_value=0)
HALF_LINE = {"beta": 2, "domain": fd.Interval(-1, np.inf)}


def test_a_coefficient_whose_curve_paths_leave_is_refused():
    p = problem(1, beta=2, decay=interpolate.PchipInterpolator([0, 1], [1, 1.1]))
    with pytest.raises(ValueError, match="its range"):
        warnings_of(p)


@pytest.mark.parametrize(
    ("beta", "exterior", "is_doubted"),
    [
        (2, lambda x: 1.0 * (x[1] == 0), True),
        (2, lambda t, x: t * (x[0] == 1), True),
        (1.5, lambda x: np.isclose(x[0], 1), True),
        (2, "abs(x2) < 1e-12", True),
        (1.5, "x1 == 1", True),
        (2, "x1 == 1", False),
        (1.5, "floor(x1) == 1", False),
        (2, "(0 <= x1 <= 1)*(0.5 <= x2 <= 1)", True),
        (2, lambda x: 300 + 1.0 * (x[0] == 1), True),
        (2, lambda x: 100.0 * ((x[0] == 1) & (abs(x[1] - 0.3) < 0.02)), True),
        (2, lambda x: 1 - 1e-3 * x[0], False),
        (2, lambda x: x[1] <= 0, False),
        (2, lambda x: x[1] < 0, False),
        (1.5, lambda x: np.cos(40 * x[0]) * (x[1] > 0.5), False),
    ],
)
@pytest.mark.usefixtures("untraced")
def test_exterior_data_that_act_on_the_boundary_alone_are_refused(beta, exterior, is_doubted):
    p = problem(0, 1, beta=beta, dim=2, domain=fd.Box(0, [1, 1]), exterior=exterior)
    with refusal("Write a face as x >= 1" * is_doubted):
        assert not warnings_of(p, x=[[0.5, 0.5]])


@pytest.mark.parametrize(
    ("p", "x"),
    [
        (problem("cos(x)", space=fd.Brownian(3, drift=["x - x^3", "-y", "-z"])), [[0, 0, 0]]),
        (problem("exp(-x^2)", "cos(y)", dim=2), [[0, 0]]),
        (problem("cos(x)", space=fd.Brownian(1, 1e-14), domain=fd.Interval(-1, 1)), 0.2),
        (
            problem(
                "max(x - 1, 0)",
                alpha=1,
                space=fd.Brownian(1, 1e-14, 0.05),
                domain=fd.Interval(0.5, np.inf),
            ),
            1,
        ),
        (problem("x", space=fd.Brownian(1, 1e-14), domain=fd.Box(-5, 1), exterior="x*t"), 0.2),
        (problem(0, exterior=lambda t, x: LOGGED(t), **HALF_LINE), 0),
    ],
)
@pytest.mark.usefixtures("untraced")
def test_plain_problems_are_not_doubted(p, x):
    assert not warnings_of(p, x=x)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_matrix_may_hold_numbers_beside_its_arrays(count):
    """With as many points as a row has entries, a row of numbers is still a row."""
    space = fd.Brownian(2, covariance=lambda x: [[1 + x[0] ** 2, 0], [0, 3]])
    field = model_of(fd.Problem(fd.Caputo(1), space, 1)).fields["covariance"]
    assert field(np.ones((2, count))).T.tolist() == [[[2, 0], [0, 3]]] * count

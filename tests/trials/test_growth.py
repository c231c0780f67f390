import numpy as np
import pytest

import fpde_dask as fd
from benchmarks.harness import serial
from fpde_dask.equation.grid import Grid
from fpde_dask.equation.problem import model_of
from fpde_dask.trials.growth import find_growth
from tests.support import problem

CALL = "maximum(exp(x) - 100, 0)"
AXES = fd.RieszFeller(1.5, dim=2)


def growth(p):
    return find_growth(model_of(p), Grid(1, {"x1": 0}, dim=p.space.dim, start=0))


@pytest.mark.parametrize(
    ("p", "exponent"),
    [
        (problem("sqrt(abs(x))"), 0.5),
        (problem(lambda x: np.abs(x) ** 1.3), 1.3),
        (problem("maximum(-x, 0)"), 1),
        (problem("x*cos(x)"), 1),
        (problem("1e9 + 1e-9*abs(x)"), 1),
        (problem("1e9 + cos(x)"), 0),
        (problem("sin(x**2)"), 0),
        (problem("x > 1e6"), 0),
        (problem("minimum(x**2, 1e12)"), 0),
        (problem("x**2 * exp(-x**2)"), 0),
        (problem("exp(x) / (1 + exp(x))"), 0),
        (problem("x**8 / (1 + x**8)"), 0),
        (problem("log(1 + x**2)"), 0.01),
        (problem("abs(x1 - x2)", dim=2), 1),
        (problem(lambda x: np.abs(x[57]), dim=300), 1),
        (problem("x1**2 * exp(-x2**2)", dim=2), 1.2),
        (problem("x1*x2", space=AXES), 1),
        (problem("abs(x1) * exp(-x2**2)", space=AXES), 1),
        (problem("r**0.7", space=fd.RieszFeller(1.5, dim=500)), 0.7),
        (problem("x2**2", space=fd.SpectralStable(1.5, [[1, 0]], [1])), 0),
        (problem(CALL, space=fd.RieszFeller(1.5, skew=-1)), 0),
        (problem(CALL, space=fd.SpectralStable(1.5, [[-1]], [1])), 0),
        (problem("x**6", beta=2), 0),
        (problem("exp(30*x) / 1000", beta=2, alpha=0.02), 0),
        (problem("cosh(x1 + x2)", space=fd.Brownian(2)), 0),
        (problem("exp(10*x1) + exp(10*x2)", space=fd.Brownian(2)), 0),
        (problem("cosh(x1) * cosh(x2)", space=fd.Brownian(2)), 0),
        (problem(lambda x: np.abs(x[64]), space=fd.RieszFeller(1.5, dim=65)), 1),
        (problem(lambda x: np.abs(x[70] - x[71]), space=fd.RieszFeller(1.5, dim=99)), 1),
        (problem(lambda x: np.abs(x[70] * x[71]) ** 0.5, space=fd.RieszFeller(1.5, dim=99)), 0.5),
        (problem("abs(x1) * (abs(x2) < 1e-6)", space=fd.RieszFeller(1.5, 2, 1e-9)), 1),
        (problem("x1**2", space=fd.SpectralStable(1.5, [[np.cos(np.pi / 2), 1]], [1])), 0),
    ],
    ids=lambda value: str(getattr(value, "initial", value))[:25],
)
@pytest.mark.usefixtures("untraced")
def test_probed_exponent(p, exponent):
    found = growth(p)[0]
    assert found.exponent == pytest.approx(exponent, abs=2e-3)
    assert not found.critical


@pytest.mark.parametrize(
    "p",
    [
        problem("x**2"),
        problem("abs(x)**1.5"),
        problem(lambda x: x**2 * np.sin(x)),
        problem("x", beta=1),
        problem(0, "t * x**2"),
        problem("x1*x2", dim=2),
        problem("x77**2", space=fd.RieszFeller(1.5, dim=100)),
        problem(CALL, space=fd.RieszFeller(1.5)),
        problem(CALL, space=fd.RieszFeller(1.5, skew=-0.99)),
        problem("exp(x**2)", beta=2),
        problem("cos(x)", regularity=fd.Regularity(growth=1.6)),
    ],
)
def test_a_solution_that_does_not_exist_is_refused(p):
    with pytest.raises(ValueError, match="the solution does not exist"):
        growth(p)


@pytest.mark.parametrize("pulse", ["t < 1", "(t > 0.4) * (t < 0.6)", "t > 190"])
def test_a_source_that_acts_only_for_a_while_is_seen(pulse):
    p = problem(0, f"abs(x) * ({pulse})")
    assert find_growth(model_of(p), Grid([1, 200], 0, dim=1, start=0))[1].exponent == pytest.approx(
        1
    )


def test_a_holder_exponent_does_not_make_a_bounded_source_grow():
    lipschitz = fd.Regularity(holder_constant=1, holder_exponent=1)
    assert growth(problem(0, "cos(x)", beta=0.8, regularity=lipschitz))[1].exponent < 0.01


@pytest.mark.parametrize(
    ("initial", "unbounded", "exponential"),
    [("cos(x)", False, False), ("x**8", True, False), ("exp(x / 100)", True, True)],
)
def test_growth_in_a_light_tail_is_told_apart(initial, unbounded, exponential):
    found = growth(problem(initial, beta=2))[0]
    assert (found.light_growth, found.exponential) == (unbounded, exponential)


def test_growth_that_matches_a_light_tail_is_refused():
    with pytest.raises(ValueError, match="may be infinite"):
        serial(problem("exp(x**2 / 20)", alpha=1, beta=2), 1, 0, paths=1000, seed=1)


def test_declared_growth_is_taken_and_doubted_if_too_low():
    p = problem("abs(x)", regularity=fd.Regularity(growth=0.2))
    with pytest.warns(fd.AccuracyWarning) as caught:
        ds = fd.solve(p, 1, 0, paths=1000, seed=1)
    assert ds.attrs["initial_growth"] == 0.2
    assert any("seems to grow like |x|^1" in str(warning.message) for warning in caught)


@pytest.mark.usefixtures("untraced")
def test_a_function_that_refuses_far_points_can_be_used_where_no_path_goes():
    def table(x):
        if np.abs(x).max() > 1000:
            raise ValueError("out of range")
        return np.cos(x)

    assert np.isfinite(serial(problem(table, beta=2), 1, 0, paths=1000, seed=1).u).all()

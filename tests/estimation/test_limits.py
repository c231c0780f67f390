"""Limits at t = ∞ in domains that have no end: which paths come back, and what the rest see."""

import math

import numpy as np
import pytest
from scipy import integrate, special

import fpde_dask as fd
from benchmarks.harness import serial
from tests.support import assert_covered, problem

B, L, INF = fd.Brownian, fd.FractionalLaplacian, math.inf
HALF_LINE, HALF_PLANE = fd.Interval(0, INF), fd.HalfSpace([0, -1], 0)
ESCAPES = 1 - math.exp(-2)  # from x = 1, under a unit drift


@pytest.mark.parametrize("speed", [1, 1e5])
def test_a_drift_along_a_wall_takes_no_path_away(speed):
    p = problem(0, space=B(2, drift=[speed, 0]), domain=HALF_PLANE, exterior=1)
    assert serial(p, INF, [[0, 1]], paths=2**12, seed=1).u == 1


def test_a_drift_that_barely_leaves_a_wall():
    p = problem(0, space=B(2, drift=[10, 0.01]), domain=HALF_PLANE, exterior=1)
    assert_covered(serial(p, INF, [[0, 1]], paths=2**15, seed=1), math.exp(-0.02), 0.01)


def test_only_the_directions_across_a_body_count():
    p = problem(0, space=B(4), domain=fd.Region("1 - sqrt(x1^2 + x2^2 + x3^2)"), exterior=1)
    assert_covered(serial(p, INF, [[1.25, 0, 0, 0]], paths=2**16, seed=1), 0.8, 0.008)


@pytest.mark.parametrize(
    ("initial", "decay", "exact"),
    [
        ("1 + (1 + x)^-0.2", 0, ESCAPES),
        ("1 + exp(-x/1e5)", 0, ESCAPES),
        ("tanh(x - 1e6)", 0, ESCAPES),
        (1, "1e-6*(1e5 < x < 2e5)", ESCAPES * math.exp(-0.1)),
    ],
)
def test_paths_that_escape_meet_what_lies_far_out(initial, decay, exact):
    p = problem(initial, space=B(drift=1), domain=HALF_LINE, decay=decay)
    assert_covered(serial(p, INF, 1, paths=2**16, seed=1), exact, 0.01 * exact)


@pytest.mark.long
@pytest.mark.parametrize(
    ("p", "x", "exact"),
    [
        (problem(1, space=B(3), decay="0.25*(r < 1)"), [[0, 0, 0]], 1 / math.cosh(0.5**0.5)),
        (problem(0, space=B(drift="x"), domain=HALF_LINE, exterior=1), 0.2, math.erfc(0.2)),
        (
            problem(0, space=B(1, "0.04*x^2", "0.1*x"), domain=fd.Interval(1, INF), exterior=1),
            1.05,
            1.05**-4,
        ),
    ],
    ids=["a trap in space", "a repelling drift", "ruin"],
)
def test_the_chance_of_an_escape(p, x, exact):
    assert_covered(serial(p, INF, x, atol=0.004 * exact, seed=1), exact, 0.01 * exact)


CYLINDER = ~fd.Box([-1, -1, -INF], [1, 1, INF])


@pytest.mark.parametrize(
    ("p", "cause"),
    [
        (problem(0, space=B(3), domain=CYLINDER, exterior=1), "come back"),
        (problem(0, space=B(3, drift=[0, 0, 1]), domain=CYLINDER, exterior=1), "come back"),
        (problem(0, "exp(-(x1 - 30)^2 - x2^2)", space=B(3)), "come back"),
        (problem(0, "(x1 - x2)^2 + (x2 - x3)^2 < 1", space=B(3)), "come back"),
        (
            problem(0, "(1 + x)^-1.4", space=B(drift="(1 + x)^-0.5"), domain=HALF_LINE),
            "source falls",
        ),
        (problem(1, space=B(3), domain=~fd.Ball(0, 1), decay="0.01/r^2"), "decay falls"),
        (problem("sin(log(x))", space=B(drift=1), domain=HALF_LINE), "does not level off"),
        (problem("x*cos(x)", space=B(drift=1), domain=HALF_LINE), "initial grows"),
    ],
)
def test_what_no_horizon_would_settle_is_refused(p, cause):
    with pytest.raises(ValueError, match=cause):
        serial(p, INF, [[2, 0, 0][: p.space.dim]], paths=100)


@pytest.mark.long
@pytest.mark.parametrize(
    ("dim", "exact"), [(2, math.log(5) / 4 / math.pi), (3, (1 - 5**-0.5) / 4 / math.pi)]
)
def test_a_steady_injection_beside_a_wall_has_its_image(dim, exact):
    axes = np.eye(dim)
    p = problem(0, fd.PointSource(axes[1]), space=L(2, dim=dim), domain=fd.HalfSpace(-axes[1], 0))
    ds = serial(p, INF, [axes[0] + axes[1]], paths=2**20, seed=1)
    assert_covered(ds, exact, 0.01 * exact)


@pytest.mark.parametrize("length", [2, 1e4, INF])
def test_a_steady_injection_on_a_line_is_exact(length):
    p = problem(
        0, fd.PointSource(0.7), space=L(2), domain=fd.Interval(0, length) | fd.Interval(-3, -1)
    )
    ds = serial(p, INF, [-2, 0.2, 1], paths=100, seed=1)
    assert "warnings" not in ds.attrs
    np.testing.assert_allclose(ds.u[0], [0, 0.2 * (1 - 0.7 / length), 0.7 * (1 - 1 / length)])


@pytest.mark.parametrize(("drift", "decay"), [(0.6, 1.3), (-2, 0)])
def test_the_same_with_a_drift_and_a_decay(drift, decay):
    def slopes(x, y):  # of u and u′, on each side of the injection
        sides = [y[1], decay * y[0] - drift * y[1], y[3], decay * y[2] - drift * y[3]]
        return np.array(sides) * [[0.7], [0.7], [1.3], [1.3]]

    def ends(a, b):
        return [a[0], b[2], b[0] - a[2], b[1] - a[3] - 1]

    solved = integrate.solve_bvp(slopes, ends, np.linspace(0, 1, 50), np.zeros((4, 50)), tol=1e-9)
    space, line = L(2, drift=drift), fd.Interval(0, 2)
    p = problem(0, fd.PointSource(0.7), space=space, domain=line, decay=decay)
    ds = serial(p, INF, [0.35, 1.35], paths=100, seed=1)
    np.testing.assert_allclose(ds.u[0], solved.sol(0.5)[[0, 2]], rtol=1e-6)


def test_far_jumps_on_a_long_line_are_refused():
    p = problem(0, fd.PointSource(0.7), space=L(1.99), domain=HALF_LINE)
    with pytest.raises(ValueError, match="so long a line"):
        serial(p, INF, 1, paths=1000, seed=1)


@pytest.mark.long
def test_a_release_by_a_wall_whose_reversed_walks_escape():
    space, at, x = L(2, dim=2, drift=[0, -2]), np.array([0, 0.05]), np.array([0, 0.5])
    p = problem(0, fd.PointSource(at), space=space, domain=HALF_PLANE)
    exact = math.exp(x[1] - at[1]) * (special.k0(0.45) - special.k0(0.55)) / (2 * math.pi)
    assert_covered(serial(p, INF, [x], paths=2**20, seed=1), exact, 0.04 * exact)

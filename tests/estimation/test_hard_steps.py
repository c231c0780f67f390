"""Walls, layers, pulses and strong decay, wherever paths meet them; and limits at t = ∞."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import fpde_dask as fd
from benchmarks import hard_steps
from benchmarks.harness import case_problem, references, serial
from tests.support import assert_covered, problem

B, L, INF = fd.Brownian, fd.FractionalLaplacian, math.inf
HARD, LINE = references("hard-steps"), fd.Interval(-1, 1)
pytestmark = pytest.mark.long

# The paths, and the share of the largest u that a bias cannot hide in. Where that is above 1%,
# a path is costly or seldom counts; benchmarks/curves.py runs those further.
EFFORTS = {
    "decay-layer": (2**15, 0.01),
    "decay-layer-after-ten-years": (2**17, 0.01),
    "pulse-outside": (2**19, 0.12),
    "layer-by-the-second-point": (2**14, 0.1),
    "smoothed-interface": (2**11, 0.12),
    "skewed-by-the-wall": (2**19, 0.08),
    "release-by-a-wall": (2**19, 0.04),
    "flow-along-a-wall": (2**18, 0.01),
    "outside-a-ball": (2**18, 0.01),
    "kramers-time": (2**20, 0.01),
    "kramers-curve": (2**17, 0.01),
    "inlet-tail": (2**18, 0.01),
}


@pytest.mark.parametrize("name", HARD)
def test_reference_case(name):
    case, (paths, share) = HARD[name], EFFORTS[name]
    ds = serial(case_problem(case), case["t"], case["x"], paths=paths, seed=1)
    assert_covered(ds, case["u"], share * np.max(case["u"]))


# The paths, and the share of u that the interval's half-width stays below. By a wall few count.
DRAWN = dict.fromkeys(hard_steps.FAMILIES, (2**13, 0.05)) | {"near a wall": (2**18, 0.3)}


@pytest.mark.parametrize("family", hard_steps.FAMILIES)
def test_a_drawn_problem(family):
    p, t, x, exact = hard_steps.drawn(family, 3)
    paths, share = DRAWN[family]
    ds = serial(p, t, x, paths=paths, seed=1, method=fd.Multilevel())
    assert_covered(ds, exact, 2 * share * exact)
    assert ds.clt_upper - ds.u < share * exact


@pytest.mark.parametrize(
    ("space", "domain", "x", "exact"),
    [
        (B(), fd.Interval(-1, 3) - fd.Interval(1, 1.001), 0.3, 0.91),
        (B(), LINE | fd.Interval(1, 3), 0.3, 0.91),
        (
            B(2),
            fd.Ball(0, 1) - fd.Ball(0, 1e-3),
            [[0.3, 0]],
            0.455 - 0.5 * (1 - 1e-6) * math.log(0.3) / math.log(1e-3),
        ),
    ],
)
def test_a_thin_wall_or_a_small_hole_ends_paths(space, domain, x, exact):
    p = problem(0, 1, alpha=1, space=space, domain=domain)
    ds = serial(p, INF, x, atol=0.004 * exact, seed=1, method=fd.Multilevel())
    assert_covered(ds, exact, 0.01 * exact)


def test_a_thin_layer_of_the_exterior_data_is_what_paths_meet():
    p = problem(0, alpha=1, space=B(drift="-x"), domain=LINE, exterior="1 <= x < 1.001")
    assert_covered(serial(p, INF, 0, paths=2**18, seed=1), 0.5, 0.01)


@pytest.mark.parametrize(
    ("drift", "integral"),
    [
        ("50*cos(x - 0.3)^10000", 50 * math.sqrt(2 * math.pi / 1e4)),
        ("50*(x > 0.29)*(x^3 < 0.31^3)", 1.0),
    ],
)
def test_layers_of_a_high_power_or_with_unlike_edges(drift, integral):
    """The chance of leaving to the right, from the scale function."""
    y = np.linspace(-1, 1, 400001)
    b = np.cos(y - 0.3) ** 10000 if "cos" in drift else 1.0 * (np.abs(y - 0.3) < 0.01)
    slope = np.exp(-2 * integral * np.cumsum(b) / b.sum())
    p = problem(0, alpha=1, space=B(drift=drift), domain=LINE, exterior="x > 0")
    exact = slope[y < 0].sum() / slope.sum()
    assert_covered(serial(p, INF, 0, atol=0.012 * exact, seed=1), exact, 0.03 * exact)


def test_an_oblique_layer_of_decay_on_the_whole_space_is_found():
    def decay(x):
        return 50 * (abs(x.sum(axis=0) / 3**0.5) < 0.005)

    # It kills like local time at the rate 0.5, to within its width.
    exact = 2 * math.exp(0.125) * stats.norm.sf(0.5)
    ds = serial(problem(1, alpha=1, space=B(3), decay=decay), 1, [[0, 0, 0]], paths=2**11, seed=1)
    assert_covered(ds, exact, 0.04 * exact)


@pytest.mark.usefixtures("untraced")
def test_a_layer_in_a_python_function_is_found_along_the_paths():
    # With q = 50 in a layer of width 0.02, u is even, linear outside, and like cosh within.
    p = problem(
        0, alpha=1, space=L(2), decay=lambda x: 50.0 * (abs(x) < 0.01), domain=LINE, exterior=1
    )
    k = math.sqrt(50)
    slope = k * math.tanh(0.01 * k)
    exact = (1 + 0.49 * slope) / (1 + 0.99 * slope)
    assert_covered(serial(p, INF, 0.5, paths=2**13, seed=1), exact, 0.025)


def test_a_decay_that_vanishes_somewhere_still_ends_paths():
    exact = integrate.quad(lambda t: math.cosh(math.sqrt(2) * t) ** -0.5, 0, 100)[0]
    p = problem(0, 1, alpha=1, space=B(), decay="x^2")
    assert_covered(serial(p, INF, 0, paths=2**17, seed=1), exact, 0.01 * exact)


@pytest.mark.parametrize("alpha", [1, 0.7])
def test_far_downstream_of_an_injection(alpha):
    p = problem(0, fd.PointSource(0), alpha=alpha, space=L(2, 1, 0.01, -1))
    assert_covered(serial(p, [1e9, INF], 10, paths=2**17, seed=1), [1, 1], 0.01)


def test_a_steady_plume_in_space():
    p = problem(0, fd.PointSource([0, 0, 0]), alpha=1, space=L(2, 3, 0.1, [-1, 0, 0]))
    r = math.hypot(2, 0.3)
    exact = math.exp((2 - r) / 0.2) / (0.4 * math.pi * r)
    assert_covered(serial(p, INF, [[2, 0.3, 0]], paths=2**17, seed=1), exact, 0.01 * exact)


def test_a_spill_that_has_not_met_the_walls_has_an_interval():
    p = problem(fd.PointSource(0), alpha=1, beta=2, domain=LINE)
    ds = serial(p, 0.01, [0, 0.5], paths=2**14, seed=1)
    exact = stats.norm.pdf([0, 0.5], 0, math.sqrt(0.02))
    assert "warnings" not in ds.attrs
    assert (abs(ds.u - exact) <= ds.clt_upper - ds.u).all()
    assert (ds.clt_upper - ds.u < 1e-5).all()


def heston_call(speed=2.0, level=0.04, noise=0.3, correlation=-0.7):
    """At the money, after a year, from the mean variance: by Lewis's formula."""

    def integrand(k):
        z, size = k - 0.5j, k * k + 0.25
        b = speed - 1j * correlation * noise * z
        d = np.sqrt(b * b + noise**2 * size)
        g, e = (b - d) / (b + d), np.exp(-d)
        exponent = speed * (b - d - 2 * np.log((1 - g * e) / (1 - g)))
        exponent += (b - d) * (1 - e) / (1 - g * e)
        return np.exp(level * exponent / noise**2).real / size

    return 1 - integrate.quad(integrand, 0, 500, limit=500)[0] / math.pi


def test_a_call_under_hestons_model():
    v = "max(x2, 0)"
    covariance = [[f"x1^2*{v}", f"-0.21*x1*{v}"], [f"-0.21*x1*{v}", f"0.09*{v}"]]
    p = problem("max(x1 - 1, 0)", alpha=1, space=B(2, covariance, [0, "2*(0.04 - x2)"]))
    exact = heston_call()
    assert_covered(serial(p, 1, [[1, 0.04]], atol=3e-4, seed=1), exact, 0.01 * exact)

"""Walls and the spectral operator, against eigenfunctions, transforms and solved problems."""

import math

import adepy.uniform
import mpmath
import numpy as np
import pytest
from scipy import optimize

import fpde_dask as fd
from benchmarks.harness import case_problem, references, serial
from tests.support import assert_covered, assert_solves, problem

pytestmark = pytest.mark.long
R, INF, PI = fd.Reflecting, math.inf, math.pi
CASES, CELL = references("walls"), R(fd.Interval(0, 1))
FLOOR = fd.HalfSpace([0, -1], 0)


def diffusion(initial, source=None, *, alpha=0.7, dim=1, drift=0.0, **options):
    space = fd.FractionalLaplacian(2, dim, drift=drift)
    return problem(initial, source, alpha=alpha, space=space, **options)


def inverse(transform, t):
    return float(mpmath.invertlaplace(transform, t))


def relaxed(rate, t, alpha=0.7):
    return inverse(lambda s: s ** (alpha - 1) / (s**alpha + rate), t)


# Their terms cancel or their paths are long; benchmarks/wall_coverage.py runs them further.
SHARES = {
    "triangle": 0.08,
    "target-in-a-cell": 0.025,
    "correlated-disc": 0.02,
    "closed-l-shape": 0.02,
}
EXACT = ("closed-interval", "closed-l-shape", "channel", "closed-cube-100d")


@pytest.mark.parametrize("name", CASES)
def test_reference_case(name):
    case = CASES[name]
    assert_solves(case_problem(case), case["t"], case["x"], case["u"], SHARES.get(name, 0.01))


@pytest.mark.parametrize("name", [*EXACT, "closed-disc", "target-in-a-cell"])
def test_only_flat_closed_walls_have_no_bias(name):
    case = CASES[name]
    ds = serial(case_problem(case), case["t"], case["x"], paths=512, seed=1)
    assert ("bias_estimate" not in ds) == (name in EXACT)


def test_a_column_with_a_flux_inlet_agrees_with_adepy():
    inlet = R(fd.Interval(0, INF), rate=5, flux=5)
    space = fd.FractionalLaplacian(2, diffusivity=0.2, drift=-1)
    p = problem(0, alpha=1, space=space, domain=inlet & R(fd.Interval(-INF, 3)), decay=0.1)
    times, places = [2.0, 4.0], np.array([0, 1.5, 3])
    exact = [adepy.uniform.finite3(1, places, t, v=1, al=0.2, L=3, lamb=0.1) for t in times]
    assert_solves(p, times, places, exact)


# u = (r² + r⁻²)·cos 2θ is harmonic, and has no slope across the unit circle.
@pytest.mark.parametrize(
    ("domain", "x"),
    [(R(fd.Ball(0, 1)) - fd.Ball(0, 0.5), 0.95), (fd.Ball(0, 2) - R(fd.Ball(0, 1)), 1.0)],
    ids=["inside", "outside"],
)
def test_the_bias_of_a_curved_wall_is_taken_out_and_falls(domain, x):
    p = diffusion(0, dim=2, domain=domain, exterior="(x1^2 - x2^2)*(1 + 1/r^4)")
    rough, fine = (serial(p, INF, [[x, 0]], paths=paths, seed=1) for paths in (2**12, 2**20))
    assert_covered(fine, x**2 + x**-2, 0.02)
    assert 0 < fine.bias_estimate < rough.bias_estimate


CLOCKS = {
    "two orders": (fd.MixedCaputo([0.4, 0.8], [1, 0.5]), lambda s: s**0.4 + 0.5 * s**0.8),
    "tempered": (fd.TemperedCaputo(0.6, 0.5), lambda s: (s + 0.5) ** 0.6 - 0.5**0.6),
    "plain": (fd.Caputo(1), lambda s: s),
}


@pytest.mark.parametrize("clock", CLOCKS)
def test_a_flux_that_rises_through_a_leaky_wall(clock):
    time, exponent = CLOCKS[clock]

    def transform(s):
        root = mpmath.sqrt(exponent(s))
        return mpmath.exp(-0.2 * root) / (root + 2) / s**2

    p = diffusion(0, time=time, domain=R(fd.Interval(0, INF), rate=2, flux=lambda t, x: t + x))
    assert_solves(p, 2, 0.2, inverse(transform, 2))


def test_a_pulse_of_flux_keeps_a_small_relative_error_in_its_tail():
    def response(t):
        return inverse(lambda s: mpmath.exp(-0.5 * s**0.35) / s**1.35, t)

    p = diffusion(0, domain=R(fd.Interval(0, INF), flux="t < 0.1"))
    assert_solves(p, 100, 0.5, response(100) - response(99.9))


def test_a_leaky_wall_takes_its_share_of_a_source():
    def transform(s):
        root = mpmath.sqrt(s)
        return (1 - 2 / (root * mpmath.sinh(root) + 2 * mpmath.cosh(root))) / s**2

    p = diffusion(0, 1, alpha=1, domain=R(fd.Interval(-1, 1), rate=2))
    assert_solves(p, [1, INF], 0, [inverse(transform, 1), 1])


def test_steps_follow_a_narrow_patch_of_flux():
    p = diffusion(0, alpha=1, dim=2, domain=R(FLOOR, flux="abs(x1) < 0.01"))
    exact = mpmath.quad(lambda y: mpmath.e1(y**2 / 4) / PI, [0, 0.01])
    assert_solves(p, 1, [[0, 0]], float(exact), 0.05)


def test_steps_follow_the_edge_of_a_wall_that_takes_all():
    """√r·sin(θ/2) is harmonic, 0 for x₁ > 0 and has no slope across the rest of the floor."""
    steady = "sqrt(max(r - x1, 0))"
    p = diffusion(steady, alpha=1, dim=2, domain=R(FLOOR, rate="1e8*(x1 > 0)"))
    assert_solves(p, 1, [[-0.02, 0]], 0.2, 0.06)


def in_a_cell(x, at, t):
    modes = PI * np.arange(-60, 61)
    return float((np.cos(modes * x) * np.cos(modes * at) * np.exp(-(modes**2) * t)).sum())


@pytest.mark.parametrize("at", [[0.3, 0.6], [0.3, 0], [0, 0], [0.01, 0.02]])
def test_a_spill_in_a_closed_room_also_on_a_wall_or_in_a_corner(at):
    p = diffusion(fd.PointSource(at), alpha=1, dim=2, domain=R(fd.Box(0, 1)))
    assert_solves(p, 0.1, [[0.6, 0.2]], in_a_cell(0.6, at[0], 0.1) * in_a_cell(0.2, at[1], 0.1))


@pytest.mark.parametrize(
    ("domain", "decay", "exact"),
    [
        (R(fd.Interval(0, INF)) & fd.Interval(-INF, 1), 0, 0.5),
        (R(fd.Interval(0, INF), rate=2) & R(fd.Interval(-INF, 1)), 0, 0.8),
        (CELL, 1, math.cosh(0.3) * math.cosh(0.5) / math.sinh(1)),
    ],
    ids=["held", "leaky", "decaying"],
)
def test_a_steady_injection_between_walls(domain, decay, exact):
    assert_solves(
        diffusion(0, fd.PointSource(0.3), domain=domain, decay=decay), INF, 0.5, exact, 0.02
    )


def test_a_region_can_be_a_wall():
    p = diffusion("r^2", dim=2, domain=R(fd.Region("r - 1")))
    assert_solves(p, 0.1, [[0.95, 0]], CASES["closed-disc"]["u"][0][1])


def test_an_oblique_wall_under_a_covariance_is_exact():
    """x₂ − x₁ has no slope along the conormal (1, 1), so it is a stationary solution."""
    space = fd.Brownian(2, [[1, 0.5], [0.5, 1]])
    p = problem("x2 - x1", space=space, domain=R(fd.HalfSpace([1, 1], 0)))
    ds = serial(p, 0.3, [[-1, 0.9]], paths=2**16, seed=1)
    assert "bias_estimate" not in ds
    assert_covered(ds, 1.9, 0.019)


ROOT = optimize.brentq(lambda k: k * math.tan(k) - 2, 0.1, 1.5)


@pytest.mark.parametrize(
    ("domain", "mode"),
    [
        (R(fd.Interval(0, INF)) & fd.Interval(-INF, 1), PI / 2),
        (R(fd.Interval(-1, 1), rate=2), ROOT),
    ],
    ids=["closed and absorbing", "leaky"],
)
def test_the_spectral_operator_has_the_laplacians_eigenfunctions(domain, mode):
    space, shape = fd.FractionalLaplacian(1.2, diffusivity=2, spectral=True), f"cos({mode!r}*x)"
    p = problem(shape, shape, alpha=0.7, space=space, domain=domain, decay=0.5)
    rate = 2 * mode**1.2 + 0.5
    exact = [math.cos(0.2 * mode) * (e + (1 - e) / rate) for e in (relaxed(rate, 0.3), 0)]
    assert_solves(p, [0.3, INF], 0.2, exact)


def test_the_spectral_operator_reads_the_exterior_data_on_the_boundary():
    space = fd.FractionalLaplacian(0.8, spectral=True)
    assert_solves(
        problem("x", space=space, domain=fd.Interval(0, 1), exterior="x"),
        [0.3, INF],
        0.7,
        [0.7, 0.7],
    )


def test_the_longest_jumps_fold_evenly():
    p = problem("x", alpha=0.7, space=fd.FractionalLaplacian(0.1, spectral=True), domain=CELL)
    modes = PI * np.arange(1, 99, 2)
    exact = 0.5 - sum(4 / k**2 * math.cos(0.1 * k) * relaxed(k**0.1, 30) for k in modes)
    assert_solves(p, 30, 0.1, exact)

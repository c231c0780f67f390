"""Particles under each kind of mover, against closed forms."""

import numpy as np
import pytest
from scipy import integrate, special, stats

import fpde_dask as fd
from benchmarks.harness import case_problem, references, serial
from tests.forward.solutions import (
    assert_field,
    assert_total,
    at_half_order,
    forward,
    in_interval,
    normal,
)
from tests.support import table

CASES = references("forward")
X = np.linspace(-3, 5, 17)
ROOM, IN_ROOM = fd.Interval(0, np.pi), (np.arange(6) + 0.5) * np.pi / 6


@pytest.mark.long
@pytest.mark.parametrize("name", CASES)
def test_solved_problems_are_met(name):
    case = CASES[name]
    ds = serial(case_problem(case), case["t"], case["x"], cell=case["cell"], rtol=0.02, seed=1)
    assert_field(ds, case["u"], 0.05)


@pytest.mark.parametrize("method", [None, fd.QuasiMonteCarlo(), fd.Multilevel()])
def test_a_plume_goes_with_the_flow(method):
    p = forward(alpha=0.5, space=fd.FractionalLaplacian(2, diffusivity=0.3, drift=1), decay=0.2)
    ds = serial(p, [2, 0.5], X, paths=2**20, seed=1, method=method)
    exact = [
        at_half_order(lambda s: normal(X, 0.5, s, 0.6 * s) * np.exp(-0.2 * s), t) for t in (2, 0.5)
    ]
    assert_field(ds, exact, 0.012)
    assert_total(ds, "mass", special.erfcx(0.2 * np.sqrt([2, 0.5])))
    assert not ds.absorbed.any()
    assert ("bias_estimate" in ds) == isinstance(method, fd.Multilevel)


def test_skewed_jumps_keep_their_side():
    p = forward(space=fd.RieszFeller(1.5, skew=1))
    ends = stats.levy_stable.cdf(np.append(X - 0.25, 5.25), 1.5, 1)
    assert_field(serial(p, 1, X, paths=1e6, seed=1), np.diff(ends) / 0.5, 0.015)


@pytest.mark.parametrize("method", [None, pytest.param(fd.Multilevel(), marks=pytest.mark.long)])
@pytest.mark.parametrize("decay", [0, 0.7, -0.3])
def test_what_is_absorbed_and_what_decays_are_told_apart(method, decay):
    p = forward(fd.PointSource(1), domain=fd.Interval(0, np.inf), decay=decay)
    t, x = np.array([0.02, 0.5, 2]), np.arange(0.25, 5, 0.5)
    ds = serial(p, t, x, paths=2**18, seed=1, method=method)
    exact = [(normal(x, 0.5, 1, 2 * s) - normal(x, 0.5, -1, 2 * s)) * np.exp(-decay * s) for s in t]
    assert_field(ds, exact)
    assert_total(ds, "mass", special.erf(1 / np.sqrt(4 * t)) * np.exp(-decay * t), 0.012)
    arrivals = stats.levy(scale=0.5).pdf
    left = [integrate.quad(lambda s: arrivals(s) * np.exp(-decay * s), 0, end)[0] for end in t]
    assert_total(ds, "absorbed", left)


@pytest.mark.parametrize(
    "options",
    [
        {"space": fd.FractionalLaplacian(1.3, drift=0.5), "domain": fd.Interval(-1, 1)},
        {"space": fd.RieszFeller(1.6, skew=0.5), "domain": fd.Interval(-1, 1)},
        {"domain": fd.Reflecting(fd.Interval(-1, 1), rate="2 + sin(t)")},
    ],
)
@pytest.mark.long
def test_mass_is_balanced(options):
    p = forward([fd.PointSource(0.5, 2), fd.PointSource(-0.5)], alpha=0.7, **options)
    ds = serial(p, [0, 0.1, 1], np.linspace(-0.9, 0.9, 10), paths=2000, seed=1)
    np.testing.assert_allclose(ds.mass + ds.absorbed, 3, rtol=1e-12)
    np.testing.assert_allclose((ds.u * ds.cell_volume).sum("x"), ds.mass, rtol=1e-12)
    assert (ds.u >= 0).all()
    assert 0 == ds.absorbed[0] < ds.absorbed[1] < ds.absorbed[2] < 3


@pytest.mark.long
def test_a_wall_holds_against_the_flow():
    wall = fd.Reflecting(fd.Interval(0, 2))
    p = forward("0.5", space=fd.FractionalLaplacian(2, drift=-2), domain=wall)
    edges = np.linspace(0, 2, 5)
    ds = serial(p, 2.5, edges[1:] - 0.25, paths=2e5, seed=1)
    assert_field(ds, np.diff(-np.exp(-2 * edges)) / 0.5 / -np.expm1(-4))
    assert ds.mass.item() == pytest.approx(1, rel=1e-12)


@pytest.mark.long
def test_the_spectral_operator_takes_a_release():
    space = fd.FractionalLaplacian(1.2, spectral=True)
    p = forward(fd.PointSource(1), space=space, domain=ROOM, decay=0.5)
    ds = serial(p, 0.7, IN_ROOM, paths=4e5, seed=1)
    assert_field(ds, in_interval(IN_ROOM, np.pi / 6, 1, 0.7, 0.6) * np.exp(-0.35))
    k = np.arange(1, 20001, 2)
    inside, rates = 4 / np.pi * np.sin(k) / k, k**1.2
    assert_total(
        ds, "absorbed", (inside * rates / (rates + 0.5) * -np.expm1(-0.7 * (rates + 0.5))).sum()
    )


@pytest.mark.parametrize("drift", ["2*(t < 1)", table([2.0, 0, 0], "previous", t=[0, 1, 3])])
@pytest.mark.long
def test_a_flow_that_stops_moves_only_those_born_before(drift):
    p = forward(0, fd.PointSource(0), space=fd.FractionalLaplacian(2, diffusivity=0.1, drift=drift))
    ds = serial(p, [0.5, 2], X, paths=2**17, seed=1)

    def born_at(s, t):
        return normal(X, 0.5, 2 * max(min(t, 1) - s, 0), 0.2 * (t - s))

    assert_field(ds, [integrate.quad_vec(born_at, 0, t, args=(t,))[0] for t in (0.5, 2)], 0.04)


@pytest.mark.long
@pytest.mark.parametrize(
    "time", [fd.Caputo(0.5), fd.MixedCaputo([1, 0.5], [1, 1]), fd.TemperedCaputo(0.6, 2)]
)
def test_steps_that_run_the_clock_agree_with_one_draw_of_it(time):
    def solved(drift):
        space, domain = fd.FractionalLaplacian(2, drift=drift), fd.Interval(-np.inf, 2)
        p = forward(source=fd.PointSource(1), time=time, space=space, domain=domain, decay=0.3)
        return serial(p, [0.01, 0.3, 4], X[:10], paths=2e5, seed=len(str(drift)))

    exact, stepped = solved(1), solved("1 + 1e-9*t")
    for name, error in (("u", "stderr"), ("absorbed", "absorbed_stderr")):
        allowed = 4.2 * np.hypot(exact[error], stepped[error]) + 3e-4
        assert (abs(exact[name] - stepped[name]) <= allowed).all()
    assert "bias_estimate" in stepped
    assert "bias_estimate" not in exact


def test_other_axes_are_integrated_over_in_many_dimensions():
    p = forward(fd.PointSource(1), space=fd.FractionalLaplacian(1, dim=100))
    ds = serial(p, 1, {"x7": X}, paths=2e5, seed=1)
    assert_field(ds, np.diff(stats.cauchy.cdf(np.append(X - 0.25, 5.25), 1)) / 0.5, 0.03)


@pytest.mark.long
def test_empty_cells_have_intervals_that_hold():
    x = np.linspace(-9, 9, 61)
    exact, runs = (
        normal(x, 0.3, 0, 2),
        [serial(forward(), 1, x, paths=3000, seed=s) for s in range(60)],
    )
    covered = np.array([(ds.clt_lower <= exact) & (exact <= ds.clt_upper) for ds in runs])
    assert covered[..., abs(x) < 2].mean() > 0.93
    assert covered[..., abs(x) > 4].mean() > 0.99
    assert runs[0].u[0, 0] == 0 < runs[0].clt_upper[0, 0] < 0.005
    assert "warnings" not in runs[0].attrs


def test_rtol_is_judged_against_the_peak_after_the_start():
    ds = serial(forward(), [0, 1], np.linspace(-20, 20, 81), rtol=0.01, seed=1)
    assert ds.attrs["stop_reason"] == "tolerance"
    assert 0.004 < (ds.clt_upper - ds.u).max() / ds.u[1].max() <= 0.01


@pytest.mark.long
def test_a_thin_plume_keeps_its_place_over_many_turns():
    vortex = fd.FractionalLaplacian(2, 2, 1e-3, ["-x2", "x1"])
    x, t = np.linspace(-1.5, 1.5, 31), 100 * np.pi
    ds = serial(forward(fd.PointSource([1, 0]), space=vortex), t, {"x1": x}, paths=10**4, seed=1)
    assert_field(ds, normal(x, 0.1, 1, 2e-3 * t), 0.4)


@pytest.mark.long
@pytest.mark.parametrize("variance", [1e-6, 1e-8])
def test_a_thin_plume_is_not_carried_off_the_grid(variance):
    pulled = fd.FractionalLaplacian(2, diffusivity=variance, drift="-x")
    mean, cell = 100 * np.exp(-2), variance**0.5
    x = mean + cell * np.arange(-3, 4)
    ds = serial(forward(fd.PointSource(100), space=pulled), 2, x, paths=10**4, seed=1)
    assert_field(ds, normal(x, cell, mean, variance * -np.expm1(-4)), 0.4)

"""Layers and ripples, over which a step and its coarse copy would be wrong alike."""

import numpy as np
import pytest
import xarray as xr
from scipy import integrate, stats

import fpde_dask as fd
from benchmarks.harness import open_tally, serial
from fpde_dask.runs.request import Request
from tests.forward.solutions import assert_field, assert_total, forward, normal
from tests.support import assert_covered, problem, refusal

pytestmark = pytest.mark.long

COLUMN, X = fd.Reflecting(fd.Interval(0, 1)), np.arange(0.05, 1, 0.1)
UPSTREAM = fd.Interval(-np.inf, 1)


def medium(diffusivity, drift=0):
    return fd.FractionalLaplacian(2, diffusivity=diffusivity, drift=drift)


def test_particles_gather_in_the_slow_layer():
    """At rest, c·u is the same everywhere."""
    p = forward(fd.PointSource(0.45), space=medium("0.01 + 0.09*(x > 0.5)"), domain=COLUMN)
    assert_field(serial(p, 100, X, paths=2**14, seed=1), np.where(X < 0.5, 20, 2) / 11, 0.13)


def test_particles_gather_in_the_troughs_of_a_ripple():
    p = forward(fd.PointSource(0.5), space=medium("0.1 + 0.09*sin(20*x)"), domain=COLUMN)
    slowness = np.array(
        [integrate.quad(lambda y: 1 / (1 + 0.9 * np.sin(20 * y)), x - 0.05, x + 0.05)[0] for x in X]
    )
    assert_field(serial(p, 30, X, paths=2**13, seed=1), slowness / slowness.mean(), 0.15)


def test_fine_ripples_act_by_their_harmonic_mean():
    space, mean, x = medium("1 + 0.9*sin(2000*x)"), np.sqrt(1 - 0.9**2), np.linspace(-3, 3, 7)
    wave = serial(problem("cos(x)", alpha=1, space=space), 1, 0, paths=10**5, seed=1)
    assert_covered(wave, np.exp(-mean), 0.02)
    spill = serial(forward(space=space), 1, x, paths=2**15, seed=1)
    assert_field(spill, normal(x, 1, 0, 2 * mean), 0.06)


def test_ripples_that_show_in_a_cell_but_cannot_be_followed_are_refused():
    request = Request.checked(forward(space=medium("1 + 0.9*sin(200*x)")), 1, [0, 0.4], seed=1)
    with pytest.raises(ValueError, match="layer or ripple"):
        open_tally(request)


def layers(count):
    """Their speeds as a table; and the mean and spread of the time to cross them, at D = 1."""
    speeds = np.exp(np.random.default_rng(0).normal(0, 1, count + 1))
    flow = fd.Table(
        xr.DataArray(speeds, {"x": np.linspace(0, 1, count + 1)}),
        interpolation="previous",
        outside="hold",
    )
    return flow, np.mean(1 / speeds[:-1]), np.sqrt(np.mean(2 / speeds[:-1] ** 3))


def test_a_sharp_front_crosses_layers_on_time():
    (flow, mean, spread), z = layers(20), np.array([-4, -1, 0, 1])
    p = forward(space=medium(1e-6, flow), domain=UPSTREAM)
    ds = serial(p, mean + 1e-3 * spread * z, X, paths=4000, seed=1)
    assert_total(ds, "absorbed", stats.norm.cdf(z), 0.07)


def test_a_front_that_steps_cannot_time_is_refused():
    flow, mean, _ = layers(200)
    p = forward(space=medium(1e-9, flow), domain=UPSTREAM)
    with pytest.raises(ValueError, match="misplace the plume"):
        open_tally(Request.checked(p, mean, X, seed=1))


@pytest.mark.usefixtures("untraced")
def test_a_slow_lens_of_a_python_function_holds_the_front_back():
    """The front arrives at 0.996 + 0.4."""
    lens = medium(1e-9, lambda x: 1 - 0.99 * (abs(x - 0.377) < 0.002))
    ds = serial(forward(space=lens, domain=UPSTREAM), [1.35, 1.45], X, paths=1000, seed=1)
    assert ds.absorbed.values.tolist() == [0, 1]


@pytest.mark.parametrize(("wavenumber", "is_refused"), [(20, False), (2000, True)])
@pytest.mark.parametrize("form", ["in t", "axes", "matrix", "function"])
def test_ripples_in_a_noise_that_steps_hold_are_refused(form, wavenumber, is_refused):
    c = f"(1 + 0.3*sin({wavenumber}*x1))"

    def function(x):
        return [[1 + 0.3 * np.sin(wavenumber * x[0]), 0], [0, 1]]

    space = {
        "in t": fd.FractionalLaplacian(2, 2, f"{c}*(1 + t)"),
        "axes": fd.RieszFeller(2, dim=2, diffusivity=[c, 1]),
        "matrix": fd.Brownian(2, covariance=[[c, 0.1], [0.1, 1]]),
        "function": fd.Brownian(2, covariance=function),
    }[form]
    request = Request.checked(problem("cos(x1)", alpha=1, space=space), 1, {"x1": 0}, seed=1)
    with refusal("harmonic mean" * is_refused):
        assert not open_tally(request).plan.facts.warnings

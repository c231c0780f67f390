"""Breakthrough curves at an inlet, against the inverse of their Laplace transforms."""

import math

import mpmath
import numpy as np
import pytest

import fpde_dask as fd
from benchmarks.harness import serial
from tests.support import assert_covered, problem

COLUMN = {"space": fd.Brownian(1, 0.4, -1.0), "domain": fd.Interval(0, math.inf)}
CLOCKS = {
    "one order": (fd.Caputo(0.5), lambda s: s**0.5),
    "two orders": (fd.MixedCaputo([0.4, 0.8], [1, 0.5]), lambda s: s**0.4 + 0.5 * s**0.8),
    "mobile and immobile": (fd.MixedCaputo([0.5, 1], [1, 0.5]), lambda s: s**0.5 + 0.5 * s),
    "tempered": (fd.TemperedCaputo(0.6, 0.5), lambda s: (s + 0.5) ** 0.6 - 0.5**0.6),
}


def response(exponent, inlet, t):
    """u at x = 2, for exterior data with the transform `inlet`."""

    def transform(s):
        return inlet(s) * mpmath.exp(5 * (1 - mpmath.sqrt(1 + 0.8 * exponent(s))))

    with mpmath.workdps(30):
        return mpmath.invertlaplace(transform, t)


def pulse(exponent, t):
    with mpmath.workdps(30):
        early, late = (response(exponent, lambda s: 1 / s, each) for each in (t - 1, t))
        return float(late - early)


@pytest.mark.parametrize("method", [None, fd.Multilevel()])
@pytest.mark.parametrize("name", CLOCKS)
@pytest.mark.long
def test_a_pulse_keeps_a_small_relative_error_in_its_tail(name, method):
    clock, exponent = CLOCKS[name]
    times = [3.0] if name == "tempered" else [3, 1e5, 1e8]
    p = problem(0, time=clock, exterior="t < 1", **COLUMN)
    ds = serial(p, times, 2, paths=2**17, seed=1, method=method)
    for t in times:
        exact = pulse(exponent, t)
        assert_covered(ds.sel(t=[t]), exact, 0.01 * exact)


@pytest.mark.parametrize("name", CLOCKS)
def test_data_that_change_smoothly(name):
    clock, exponent = CLOCKS[name]
    exact = float(response(exponent, lambda s: 1 / (s + 1), 3))
    p = problem(0, time=clock, exterior="exp(-t)", **COLUMN)
    assert_covered(serial(p, 3, 2, paths=2**18, seed=1), exact, 0.01 * exact)


@pytest.mark.parametrize("name", CLOCKS)
def test_survival(name):
    clock, exponent = CLOCKS[name]
    times = [1, 10] if name == "tempered" else [1, 1e7]
    ds = serial(problem(1, time=clock, **COLUMN), times, 2, paths=2**18, seed=1)
    for t in times:
        exact = float(1 - response(exponent, lambda s: 1 / s, t))
        assert_covered(ds.sel(t=[t]), exact, max(0.01 * exact, 1e-3 * (name == "tempered")))


@pytest.mark.parametrize("diffusivity", [0.01, "0.01*(1 + x)"])
def test_before_the_front_there_is_an_interval_and_no_warning(diffusivity):
    space = fd.FractionalLaplacian(2, 1, diffusivity, -1)
    p = problem(0, alpha=1, space=space, domain=COLUMN["domain"], exterior=1)
    ds = serial(p, [0.1, 2], 2, paths=10**4, seed=1)
    assert "warnings" not in ds.attrs
    assert ds.u[0] == 0
    assert ds.clt_upper[0].item() == pytest.approx(np.log(40) / 10**4)


@pytest.mark.parametrize("pulse", ["abs(t - 1) < 1e-9", "1 - 1e-9 < t < 1 + 1e-9"])
def test_a_pulse_of_a_nanosecond_counts_in_full(pulse):
    clock, exponent = CLOCKS["one order"]
    exact = float(response(exponent, lambda s: 1, 2))
    p = problem(0, time=clock, exterior=f"5e8*({pulse})", **COLUMN)
    assert_covered(serial(p, 3, 2, paths=2**18, seed=1), exact, 0.01 * exact)


@pytest.mark.parametrize("clock", CLOCKS)
def test_an_inlet_that_rises_steadily(clock):
    time, exponent = CLOCKS[clock]
    p = fd.Problem(time, initial=0, exterior="t", **COLUMN)
    for t in (10, 300):
        exact = float(response(exponent, lambda s: s**-2, t))
        assert_covered(serial(p, t, 2, paths=2**18, seed=1), exact, 0.01 * exact)

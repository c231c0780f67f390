import math
from functools import partial

import numpy as np
import pytest
from scipy import integrate, interpolate, special, stats

import fpde_dask as fd
from benchmarks.harness import serial
from tests.support import assert_within_errors, problem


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
    ("source", "reading"),
    [
        (np.vectorize(lambda t: math.exp(-t * t)), "its t is read as the position"),
        (lambda x, t=1.0: t * np.cos(x), "its t keeps the default"),
        (lambda t=0, x=0: np.cos(t), "its t is read as the position"),
        (lambda x_, t_: x_ * np.cos(t_), "its x_ is read as the time"),
        (lambda z, tau: z * np.cos(tau), "its tau as the position"),
    ],
)
def test_a_doubtful_signature_is_named(source, reading):
    with pytest.warns(fd.AccuracyWarning, match=reading):
        fd.solve(problem(0, source), 1, 0, paths=10**4, seed=1)


@pytest.mark.parametrize(
    "source",
    [lambda s, y: s * np.cos(y), lambda _, x: np.cos(x), partial(lambda x, t: t * np.cos(x), t=2)],
)
def test_a_plain_signature_is_not_doubted(source):
    assert "warnings" not in fd.solve(problem(0, source), 1, 0, paths=10**4, seed=1).attrs


KNOTS = np.linspace(-3, 3, 13)
SPLINE = interpolate.CubicSpline(KNOTS, np.exp(-(KNOTS**2)))


@pytest.mark.parametrize("initial", [SPLINE, lambda x: 2 * SPLINE(x)])
def test_an_interpolant_that_paths_leave_is_warned_of(initial):
    assert "leave its range" in serial(problem(initial, beta=2), 4, 0, seed=1).warnings
    assert "warnings" not in serial(problem(initial, beta=2, alpha=1), 0.01, 0, seed=1).attrs
    with pytest.raises(ValueError, match="extrapolat"):
        fd.solve(problem(initial), 4, 0)


def test_an_interpolant_that_is_zero_outside_is_not():
    ds = fd.solve(problem(lambda x: SPLINE(x) * (abs(x) < 3), beta=2), 4, 0, paths=2**19, seed=1)
    exact = integrate.quad(lambda k: special.erfcx(2 * k * k) * np.exp(-k * k / 4), 0, 20)[0]
    assert_within_errors(ds, exact / math.sqrt(math.pi))

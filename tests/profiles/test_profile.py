"""Each fact of a profile, proved for a formula and sampled for an opaque function."""

import math

import numpy as np
import pytest

import fpde_dask as fd
from fpde_dask.equation.grid import Grid
from fpde_dask.profiles import search
from fpde_dask.profiles.curves import pole_powers
from fpde_dask.profiles.exponential import exponential_rates
from fpde_dask.profiles.legs import abrupt_change, sampled_bumps
from fpde_dask.profiles.profile import Profile, Sites
from tests.support import model


def profile(given, dim=1, **options):
    found = model(0, given, dim=dim, **options)
    return Profile.of(found.source, found, Grid(10, {"x1": 0}, dim=dim, start=0))


def opaque(function):
    return lambda x: function(x) + np.cos(x + 0j).imag.reshape(-1, x.shape[-1])[0]


def samples(dim=1):
    return np.random.default_rng(0).standard_normal((dim, 256))


@pytest.mark.parametrize(
    ("given", "options", "bounds"),
    [
        ("t*sin(x)", {}, (-10, 10)),
        ("sin(x)", {"domain": fd.Interval(0, 1)}, (0, math.sin(1))),
        ("i0e(x) + k0(1 + x^2)", {}, (0, 1.4210244382)),
        ("x > 5", {"domain": fd.Interval(0, 1)}, (0, 0)),
        (opaque(np.sin), {}, (-math.inf, math.inf)),
    ],
)
def test_bounds(given, options, bounds):
    assert profile(given, **options).bounds == pytest.approx(bounds)


@pytest.mark.parametrize("given", ["x*exp(-x^2)", opaque(lambda x: x * np.exp(-(x**2)))])
def test_extremes_are_climbed_to(given):
    low, high, sites = profile(given).extremes(Sites(np.array([[-2.0, 0.1]]), np.zeros(2)), 1.0)
    assert (-low, high) == pytest.approx([(2 * math.e) ** -0.5] * 2, rel=1e-9)
    assert sites.points[0] == pytest.approx([-(0.5**0.5), 0.5**0.5], rel=1e-4)


@pytest.mark.parametrize(
    ("given", "in_x", "in_t"),
    [
        ("abs(x)", False, False),
        ("floor(x)", True, True),
        ("x*(t > 1)", False, True),
        (opaque(lambda x: np.tanh(50 * x)), False, False),
        (opaque(lambda x: np.cos(x) + 0.3 * (x > 0.3)), True, True),
    ],
)
def test_jumps(given, in_x, in_t):
    found = profile(given)
    assert (found.has_jump(samples()), found.has_jump(samples(), in_time=True)) == (in_x, in_t)


@pytest.mark.parametrize("given", ["|x - 0.3|^-0.4", opaque(lambda x: np.abs(x - 0.3) ** -0.4)])
def test_a_pole_has_its_place_and_power(given):
    (pole,) = [each for each in profile(given).features(samples(), 1.0) if each.power]
    assert (pole.point.item(), pole.power) == pytest.approx((0.3, 0.4), rel=1e-3)


@pytest.mark.parametrize(
    ("text", "dim", "codimension"),
    [
        ("floor(1e6*x) == 300000", 1, 1),
        ("floor(x/9 + 0.95 + 1e-7) - floor(x/9 + 0.95)", 1, 1),
        ("exp(-1e8*((x1 + x2 - 1)^2 + (x1 - x2)^2))", 2, 2),
        ("exp(-1e12*(x1 + x2 - 0.3)^2)", 2, 1),
    ],
)
def test_no_peak_is_too_narrow(text, dim, codimension):
    found = profile(f"cos(x1) + 1e6*({text})", dim).features(samples(dim), 1.0)
    (peak,) = [f for f in found if f.peak > 5e5 and np.abs(f.point).max() < 5][:1]
    assert peak.locus.codimension == codimension


@pytest.mark.parametrize(
    ("given", "exponent"),
    [("t*erf(x)", 0), ("sqrt(abs(x))*cos(x)", 0.5), (opaque(lambda x: np.abs(x) ** 1.2), 1.2)],
)
def test_growth(given, exponent):
    grid = Grid(10, 0, dim=1, start=0)
    assert profile(given).growth(model(), grid).exponent == pytest.approx(exponent, abs=2e-3)


def test_exponential_growth_in_a_logarithm():
    call = profile("max(x1 - 100, 0)", 2).function
    rates = exponential_rates(call, np.array([100, 0.04]), np.array([True, False]), 1.0)
    assert rates.max(axis=1) == pytest.approx([1, 0], abs=1e-6)


def test_where_it_is_zero_is_proved():
    found = profile("exp(x)*(t >= 2)*(t < 3)").is_zero_between(np.arange(4.0), np.arange(1.0, 5))
    assert found.tolist() == [True, True, False, True]


def test_a_curve_in_time_costs_the_same_in_any_dimension():
    points = np.full((5000, 2), [0.0, 0.01])
    curve = profile("exp(-r^2)*sin(t)", 5000).size_in_time(points, np.ones(2))
    floor, ceiling = curve.bounds(np.array([1.0]), np.array([2.0]))
    total = 1 + math.exp(-0.5)
    assert (floor.item(), ceiling.item()) == pytest.approx((total * math.sin(1), total))


@pytest.mark.parametrize(
    ("function", "powers"),
    [
        (lambda at: np.abs(at - 1) ** -0.7, [0.7, 0.7]),
        (lambda at: (at > 1) * np.abs(at - 1) ** -0.3, [0, 0.3]),
        (lambda at: 1 + 99.0 * (np.abs(at - 1) < 2e-9), [0, 0]),
    ],
)
def test_the_power_on_each_side_and_none_at_a_jump(function, powers):
    found = pole_powers(function, np.ones(2), np.array([-1e-9, 1e-9]), 8.0)
    assert found == pytest.approx(powers, abs=1e-6)


def test_a_zoom_reaches_the_last_bit():
    assert search.zoom(lambda at: np.abs(at - math.pi) ** 0.1, np.ones(1), np.full(1, 9)) == math.pi


def test_a_layer_and_an_edge_along_legs():
    lines = np.array([[[0.0], [1.0]]])
    tops, widths, _ = sampled_bumps(lambda at: 1.0 + (np.abs(at[0] - 0.4) < 2e-3), lines, 1.0)
    assert np.abs(tops - 0.4).max() < 2e-3
    assert 1e-3 < widths.min() < 5e-3
    legs = np.linspace(0, 1, 512)[None, None]
    assert abrupt_change(profile("x > 0.6").function, legs) == pytest.approx([0.6], abs=2e-3)
    assert abrupt_change(profile("sin(9*x)").function, legs) is None

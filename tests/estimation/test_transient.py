"""Coefficients in t, orders that vary and measured data, against solutions found otherwise."""

import math

import mpmath
import numpy as np
import pytest
from scipy import integrate, special

import fpde_dask as fd
from benchmarks.harness import case_problem, references, serial
from tests.support import assert_covered, assert_solves, problem, table

pytestmark = pytest.mark.long
CASES, PI, INF = references("transient"), math.pi, math.inf
HEAT = fd.FractionalLaplacian(2)
SHARES = {"order-in-x": 0.02}  # benchmarks/measured_coverage.py runs it further
CLOCKS = {
    "classical": (fd.Caputo(1), lambda s: s),
    "one order": (fd.Caputo(0.6), lambda s: s**0.6),
    "two orders": (fd.MixedCaputo([1, 0.5], [1, 0.8]), lambda s: s + 0.8 * s**0.5),
    "tempered": (fd.TemperedCaputo(0.6, 1.5), lambda s: (s + 1.5) ** 0.6 - 1.5**0.6),
}


def mode(symbol, rate, t, steps=4000):
    """y(t) for D y = −rate(t)·y and y(0) = 1, by convolution quadrature."""
    radius, h = 1e-8 ** (1 / (4 * steps)), t / steps
    z = radius * np.exp(2j * PI * np.arange(4 * steps) / (4 * steps))
    weights = np.fft.fft(symbol((1 - z) / h)).real[: steps + 1] / (4 * steps)
    weights /= radius ** np.arange(steps + 1)
    rates, change = rate(h * np.arange(steps + 1)), np.zeros(steps + 1)
    for n in range(1, steps + 1):
        change[n] = -(rates[n] + weights[n:0:-1] @ change[:n]) / (weights[0] + rates[n])
    return 1 + change[-1]


@pytest.mark.parametrize("name", CASES)
def test_reference_case(name):
    case = CASES[name]
    assert_solves(case_problem(case), case["t"], case["x"], case["u"], SHARES.get(name, 0.01))


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize(
    ("domain", "shape"),
    [(None, "cos"), (fd.Interval(0, PI), "sin"), (fd.Reflecting(fd.Interval(0, PI)), "cos")],
    ids=["line", "absorbing", "closed"],
)
def test_a_diffusivity_and_a_decay_in_time(clock, domain, shape):
    time, symbol = CLOCKS[clock]
    space = fd.FractionalLaplacian(2, diffusivity="0.3 + 0.25*sin(4*t)")
    p = fd.Problem(time, space, f"{shape}(x)", decay="0.2*t", domain=domain)
    exact = mode(symbol, lambda t: 0.3 + 0.25 * np.sin(4 * t) + 0.2 * t, 1.0)
    assert_solves(p, 1, 0.8, exact * getattr(math, shape)(0.8))


@pytest.mark.usefixtures("untraced")
def test_callables_of_t_and_x():
    space = fd.FractionalLaplacian(1.5, drift=lambda t, x: np.sin(x - 2 * t))
    source = "2*t**(2 - a)/gamma(3 - a)*cos(x) + (1 + t**2)*(cos(x) + sin(x - 2*t)*sin(x))"
    source = source.replace("- a", "- (0.6 + 0.2*sin(t + x))")
    p = fd.Problem(fd.Caputo(lambda t, x: 0.6 + 0.2 * np.sin(t + x)), space, "cos(x)", source)
    assert_solves(p, 1, 0.3, 2 * math.cos(0.3))


def test_a_wall_whose_rate_changes_in_time():
    wall = fd.Reflecting(fd.Interval(0, INF), rate="1 + sin(3*t)", flux="2 + sin(3*t)")
    assert_solves(problem("exp(-x)", "-exp(-x)", space=HEAT, domain=wall), 1, 0.2, math.exp(-0.2))


KNOTS = np.linspace(0, 2, 20_001)
SPIKE = np.where(np.arange(len(KNOTS)) == 13_337, 1e4, 0.0)  # of area 1
WHEN = KNOTS[13_337]


def after_a_spike(transform):
    return float(mpmath.invertlaplace(transform, 2 - WHEN))


@pytest.mark.parametrize("interpolation", ["linear", "previous", "nearest"])
def test_a_spike_in_an_inlet(interpolation):
    inflow = table(SPIKE, interpolation, t=KNOTS)
    p = problem(0, alpha=0.7, space=HEAT, domain=fd.Interval(0, INF), exterior=inflow)
    assert_solves(p, 2, 0.5, after_a_spike(lambda s: mpmath.exp(-0.5 * s**0.35)))


def test_a_spike_in_a_source():
    p = problem(0, "g*cos(x)", alpha=0.7, parameters={"g": table(SPIKE, t=KNOTS)})
    assert_solves(p, 2, 0, after_a_spike(lambda s: 1 / (s**0.7 + 1)))


def test_a_spike_in_a_pumping_series():
    p = problem(0, fd.PointSource(0, table(SPIKE, t=KNOTS)), alpha=0.7, space=HEAT)
    assert_solves(p, 2, 0.5, after_a_spike(lambda s: mpmath.exp(-0.5 * s**0.35) / (2 * s**0.35)))


def test_a_spike_in_a_decay():
    p = problem("cos(x)", alpha=1, decay=table(SPIKE, t=KNOTS))
    assert_solves(p, 2, 0, math.exp(-3), 0.05)


def test_a_spike_in_a_drift():
    space = fd.FractionalLaplacian(2, diffusivity=0.1, drift=table(SPIKE, t=KNOTS))
    assert_solves(problem("cos(x)", alpha=1, space=space), 2, 0, math.exp(-0.2) * math.cos(1))


def test_a_spike_in_a_walls_flux():
    wall = fd.Reflecting(fd.Interval(0, INF), flux=table(SPIKE, t=KNOTS))
    exact = after_a_spike(lambda s: mpmath.exp(-0.2 * s**0.35) / s**0.35)
    assert_solves(problem(0, alpha=0.7, space=HEAT, domain=wall), 2, 0.2, exact, 0.02)


def test_a_rate_that_steps_at_logged_times():
    knots, rates = np.array([0, 0.3, 0.35, 0.9, 1]), np.array([0.1, 4, 0, 1, 1])
    p = problem("cos(x)", alpha=0.6, decay=table(rates, "previous", t=knots))
    exact = mode(lambda s: s**0.6, lambda t: 1 + rates[np.searchsorted(knots, t - 1e-9) - 1], 1.0)
    assert_solves(p, 1, 0, exact, 0.02)


def test_a_narrow_peak_in_tabled_initial_data():
    x = np.linspace(-5, 5, 1001)
    p = problem(table(1.0 * (np.arange(1001) == 613), outside=0, x=x), alpha=1, space=HEAT)
    assert_solves(p, 1, 0, 0.01 * math.exp(-(1.13**2) / 4) / math.sqrt(4 * PI), 0.02)


def test_a_thin_layer_in_a_tabled_decay():
    """At the steady state, a layer of area 2 bends u by twice its value."""
    x = np.linspace(-1, 1, 201)
    layer = table(200.0 * (np.arange(201) == 100), outside=0, x=x)
    p = problem(0, alpha=1, space=HEAT, decay=layer, domain=fd.Interval(-1, 1), exterior=1)
    assert_solves(p, INF, 0.5, 0.75, 0.03)


def test_a_barrier_under_a_term_structure():
    """With no rate, a variance in t only changes the clock."""
    v = table([0.12, 0.04, 0.09], t=[0, 0.4, 1])
    space = fd.Brownian(covariance="v", drift="-v/2")
    p = problem(1, alpha=1, space=space, domain=fd.Interval(0, INF), parameters={"v": v})
    total = integrate.trapezoid(v.values, v.coords["t"])
    up, down = (special.ndtr((x - total / 2) / math.sqrt(total)) for x in (0.2, -0.2))
    assert_solves(p, 1, 0.2, up - math.exp(0.2) * down)


def test_a_field_over_time_and_two_axes():
    t, x1, x2 = np.array([0, 0.4, 1]), np.array([-30, 1, 30]), np.array([-30, 30])
    field = table(t[:, None, None] * x1[:, None] * x2, t=t, x1=x1, x2=x2)
    ds = serial(problem(0, field, space=fd.Brownian(2)), 1, [[1, 2]], paths=2**20, seed=1)
    assert_covered(ds, 2 / math.gamma(2.5), 0.015)


@pytest.mark.parametrize("initial", ["cos(x) + (b - 1)*(x > 0)", "cos(x) + 1/a - 1"])
def test_a_spike_counts_although_the_table_has_a_taller_one(initial):
    x = [-9.0001, -9, -8.9999, 0.4999, 0.5, 0.5001]
    b = table([1, 2e4, 1, 1, 1e4 + 1, 1], outside=1, x=x)
    a = table(1 / b.values, "nearest", outside=1, x=x)
    p = problem(initial, alpha=1, beta=2, parameters={"a": a, "b": b})
    exact = np.exp(-0.3) + np.exp(-0.25 / 1.2) / np.sqrt(1.2 * np.pi)
    for seed in range(8):
        ds = serial(p, 0.3, 0, paths=2000, seed=seed)
        assert ds.clt_upper.isnull() or ds.clt_lower <= exact <= ds.clt_upper
    # The spike adds 0.42, so with enough paths an estimate that lost it fails.
    assert_covered(serial(p, 0.3, 0, paths=2**23, seed=1), exact, 0.1)


@pytest.mark.parametrize("start", [0, 1])
def test_scaled_brownian_motion(start):
    def scaled(power):
        space = fd.FractionalLaplacian(2, diffusivity=f"{power}*(t - {start})^({power} - 1)")
        return problem("cos(x)", alpha=1, space=space, start=start)

    assert_solves(scaled(0.5), start + 1, 0, math.exp(-1))
    assert_solves(scaled(0.1), start + 1, 0, math.exp(-1), share=0.02)

"""A coefficient with a pole is right, or refused before the run."""

import math

import numpy as np
import pytest
from scipy import linalg

import fpde_dask as fd
from fpde_dask.equation.grid import Grid
from fpde_dask.equation.problem import model_of
from fpde_dask.paths.steps.medium import Medium
from fpde_dask.trials.start_poles import find_start_poles
from fpde_dask.trials.variation import find_variation
from tests.support import assert_covered, serial

ONE, B = fd.Caputo(1), fd.Brownian


@pytest.mark.parametrize(
    ("space", "options", "exact"),
    [
        ({"diffusivity": "0.05*t^(-0.95)"}, {}, 1 / math.e),
        ({"drift": "0.01*t^(-0.99)", "diffusivity": 0.1}, {}, math.cos(1) * math.exp(-0.1)),
        ({"diffusivity": 0.1}, {"decay": lambda t, x: 0.2 * t**-0.8}, math.exp(-1.1)),
        ({"diffusivity": 0.1}, {"decay": "0.1*(t + 1e-15)^-0.9"}, math.exp(10**-1.5 - 1.1)),
    ],
)
@pytest.mark.long
@pytest.mark.usefixtures("untraced")
def test_a_pole_at_the_start_keeps_its_integral(space, options, exact):
    p = fd.Problem(ONE, fd.FractionalLaplacian(2, **space), "cos(x)", **options)
    assert_covered(serial(p, 1, 0, paths=2**17, seed=1), exact, 0.015)


@pytest.mark.parametrize(
    ("decay", "integral"),
    [
        ("(t + 1e-15)^-0.9", lambda s: 10 * ((s + 1e-15) ** 0.1 - 1e-15**0.1)),
        ("(t + 1e-30)^-0.95", lambda s: 20 * (s**0.05 - 1e-30**0.05)),
        ("min(t^-0.9, 1e20)", lambda s: 10 * s**0.1 - 9 * 1e20 ** (-1 / 9)),
        ("1/(t + 2.2e-16)", lambda s: math.log1p(s / 2.2e-16)),
        ("1e-14/(t + 1e-14)^2", lambda s: s / (s + 1e-14)),
    ],
)
def test_so_does_one_with_a_cap(decay, integral):
    p, grid = fd.Problem(ONE, B(), 1, decay=decay), Grid(1, 0, dim=1, start=0)
    medium = Medium(model_of(p), None, np.zeros(1), False)
    shift, means = find_start_poles(medium, grid, grid.points())
    value = medium.fields["decay"](grid.points(), shift).item()
    assert means["decay"][0] * value * shift == pytest.approx(integral(shift), rel=2e-4)


@pytest.mark.parametrize(
    ("alpha", "diffusivity", "words"),
    [
        (1, "1/t", "has no integral"),
        (0.9, "t^(-0.8)", "only under Caputo"),
        (0.9, "(t + 1e-15)^(-0.9)", "only under Caputo"),
        (1, "t^(-0.8 - 0.1*sin(x))", "changes its order"),
        (1, "abs(t - 1e-11)^(-0.9)", "about 1e-11 after the start"),
        (1, "abs(t - 0.5)^(-0.9)", "at t = 0.5, which is too steep"),
        (1, "(abs(t - 0.5) + 1e-15)^(-0.9)", "at t = 0.5, which is too steep"),
        (1, lambda t, x: abs(t - 0.4) ** -0.9, "at t = 0.4, which is too steep"),
        (0.6, "abs(t - 1)^(-0.55)", "linger there, and time steps"),
        (0.6, "abs(t - 1 + 1e-9)^(-0.55)", "linger there, and time steps"),
        (0.5, "abs(t - 1)^(-0.6)", "u may be infinite"),
    ],
)
def test_other_steep_poles_in_t_are_refused(alpha, diffusivity, words):
    p = fd.Problem(fd.Caputo(alpha), fd.FractionalLaplacian(2, diffusivity=diffusivity), "cos(x)")
    with pytest.raises(ValueError, match=words):
        serial(p, 1, [0, 1])


def test_particles_linger_at_the_start():
    p = fd.ForwardProblem(fd.Caputo(0.6), B(drift="0.1*t^-0.55"), fd.PointSource(0))
    with pytest.raises(ValueError, match="only under Caputo"):
        serial(p, 1, [0, 1])


def test_a_pole_half_way_is_not_taken_for_growth():
    p = fd.Problem(ONE, B(drift="abs(t - 0.5)^-0.5"), "x")
    assert find_variation(model_of(p), Grid(1, 0, dim=1, start=0)).outward == 0


@pytest.mark.long
def test_a_mild_pole_at_a_time_of_the_grid():
    p = fd.Problem(fd.Caputo(0.6), B(drift="abs(t - 0.5)^-0.35", covariance=0.01), "x")
    assert_covered(serial(p, 0.5, 0, paths=2**15, seed=1), 0.5**0.25 * 4 / math.gamma(0.6), 0.03)


@pytest.mark.parametrize(
    ("space", "options", "words"),
    [
        (B(), {"decay": "0.2*abs(x - 0.3)^-0.7"}, "x = 0.3, like distance.−0.7, .* 3.33 times"),
        (B(), {"decay": "0.02/abs(x - 0.3)"}, "has no integral"),
        (B(), {"decay": "0.05*(abs(x - 0.3) + 1e-15)^-0.9"}, "too steep"),
        (B(), {"decay": "0.05*abs(x - t)^-0.9"}, "pole at x = 0.5 when t = 0.5"),
        (B(), {"decay": lambda x: 0.05 * abs(x - 0.3) ** -0.9}, "too steep"),
        (B(), {"decay": "0.1*x^-0.9", "domain": fd.Reflecting(fd.Interval(0, 2))}, "too steep"),
        (B(drift="0.05*abs(x - 0.3)^-0.9"), {}, "drift has a pole"),
        (B(dim=2), {"decay": "0.1*r^-1.8"}, "too steep"),
        (B(dim=2), {"decay": "0.1*abs(x1 + x2)^-0.9"}, "too steep"),
    ],
)
def test_steep_poles_in_x_are_refused(space, options, words):
    with pytest.raises(ValueError, match=words):
        serial(fd.Problem(ONE, space, "cos(x1)", **options), 1, {"x1": 0.1})


def test_so_they_are_for_particles():
    p = fd.ForwardProblem(ONE, B(drift=1), fd.PointSource(0), decay="0.05*abs(x - 0.3)^-0.9")
    with pytest.raises(ValueError, match="too steep"):
        serial(p, 1, [0, 1])


@pytest.mark.parametrize(
    ("space", "decay", "domain"),
    [
        (B(dim=3), "1/r", None),
        (B(), "1/(x + 30)", None),
        (B(drift="0.1*x", covariance="x^2"), "0.1/x", None),
        (B(drift="1/x"), "0.1/x^2", None),
        (B(), "0.1*x^-0.9", fd.Interval(0, 5)),
    ],
)
def test_a_pole_that_paths_seldom_meet_is_no_obstacle(space, decay, domain):
    p = fd.Problem(ONE, space, 1, decay=decay, domain=domain)
    assert 0.3 < serial(p, 1, {"x1": 1}, paths=4096, seed=1).u.item() < 1


def by_cells(power, factor):
    """u(1, 0) from 1 under the decay factor·|x − 0.3|^(−power), with its mean in each cell."""
    edges = np.linspace(-6, 6, 1202)
    width, off = edges[1] - edges[0], edges - 0.3
    decay = factor * np.diff(np.sign(off) * np.abs(off) ** (1 - power)) / (1 - power) / width
    rates, modes = linalg.eigh_tridiagonal(decay + width**-2, np.full(1200, -0.5 / width**2))
    return modes[600] @ (np.exp(-rates) * modes.sum(axis=0))


@pytest.mark.long
@pytest.mark.parametrize(
    ("decay", "power", "factor"),
    [
        ("0.3*abs(x - 0.3)^-0.6", 0.6, 0.3),
        ("0.05*where(abs(x - 0.3) < 0.03, 10*0.03^-0.9, abs(x - 0.3)^-0.9)", 0.9, 0.05),
    ],
)
def test_a_mild_pole_in_x_and_a_steep_one_with_the_advised_cap(decay, power, factor):
    ds = serial(fd.Problem(ONE, B(), 1, decay=decay), 1, 0, paths=2**16, seed=1)
    assert_covered(ds, by_cells(power, factor), 0.015)

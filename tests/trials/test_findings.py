"""Trials by themselves, on problems whose answer is known."""

import math

import numpy as np
import pytest

import fpde_dask as fd
from fpde_dask.equation.grid import Grid
from fpde_dask.paths.walk.mover import Walk
from fpde_dask.scoring.whole_space import FreeTerms
from fpde_dask.trials.constant import constant_points
from fpde_dask.trials.rare_paths import survey_whole_space
from fpde_dask.trials.releases import try_releases
from fpde_dask.trials.timeline import scan
from fpde_dask.trials.walk import try_walk
from tests.support import model

UNIT = fd.Interval(-1, 1)


def grid(t=1, x=0):
    return Grid(t, x, dim=1, start=0)


def test_the_scan_of_a_source_finds_its_onset_and_its_pole():
    p = model(0, "(t > 3)*abs(t - 7)^-0.4")
    timeline = scan(p, grid(10), p.source)
    assert timeline.silent_until == pytest.approx(3)
    assert timeline.poles[-1][:3] == pytest.approx((7, 0.4, 0.4), rel=1e-3)


def test_the_survey_finds_a_pole_and_the_variance():
    def surveyed(initial):
        p = model(initial, alpha=1, space=fd.Brownian())
        return survey_whole_space(FreeTerms(p, grid(), scan(p, grid(), p.source)))

    (pole,) = surveyed("abs(x - 0.5)^-0.3").singularities
    assert (pole.where, pole.power) == ("x = 0.5", pytest.approx(0.3, abs=0.01))
    assert surveyed("x").variance.item() == pytest.approx(1, rel=0.2)  # from 384 paths
    assert surveyed("x > 1").jumps


def test_a_trial_walk_finds_the_rate_of_leaving_and_both_sides():
    p = model(1, beta=2, domain=UNIT)
    found = try_walk(p, grid(np.inf), Walk(p.domain, p.space, 1.0), np.arange(1))
    assert found.rate == pytest.approx(0.5 / (5 / 12), rel=0.3)  # E σ / E σ², from 128 paths
    assert np.abs(found.visited).max() < 1 <= np.abs(found.outside).min()


@pytest.mark.parametrize(("beta", "at_the_release"), [(0.8, 1), (1.5, 0)])
def test_a_release_is_infinite_where_its_density_cannot_be_integrated(beta, at_the_release):
    found = try_releases(model(fd.PointSource(0), beta=beta), grid(1, [0, 1]), 0, even=False)
    assert found.infinite.tolist() == [[at_the_release, 0]]


@pytest.mark.parametrize(
    ("p", "silent_until", "constant"),
    [
        (model(2), math.inf, [True, True]),
        (model(2, decay=1), math.inf, [False, False]),
        (model(2, 3, alpha=1), -math.inf, [True, True]),
        (model(2, "t > 2"), 2, [True, False]),
        (model(2, 6, decay=3, domain=UNIT, exterior=2), -math.inf, [True, True]),
        (model(2, domain=UNIT), math.inf, [False, False]),
    ],
)
def test_where_y_is_constant(p, silent_until, constant):
    found = constant_points(p, grid([1, 3]), silent_until, stepped=False)
    assert found.ravel().tolist() == constant

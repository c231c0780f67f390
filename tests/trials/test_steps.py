"""What time steps cannot resolve is warned of, and ordinary problems are not."""

import math

import pytest

import fpde_dask as fd
from benchmarks.harness import serial
from tests.support import assert_covered

LINE, B, INF = fd.Interval(-1, 1), fd.Brownian, math.inf
pytestmark = pytest.mark.filterwarnings("ignore::fpde_dask.AccuracyWarning")


def solved(space, domain, t=INF, x=0.3, initial=0, source=1, paths=4000, **others):
    p = fd.Problem(fd.Caputo(1), space, initial, source, domain=domain, **others)
    stepped = None if "decay" in others else fd.Multilevel()
    return serial(p, t, x, paths=paths, seed=1, method=stepped)


@pytest.mark.parametrize(
    ("space", "domain", "options", "words"),
    [
        (B(), LINE, {"decay": "1e9*(abs(x) < 1e-9)", "paths": 100}, "too thin for time steps"),
        (B(drift="0.5/x"), fd.Interval(0, 1), {"t": 0.05, "paths": 100}, "only just"),
        (B(drift="1 - x", covariance="2*x"), fd.Interval(0, INF), {"t": 1}, "only just"),
        (fd.FractionalLaplacian(2), LINE, {"decay": -2, "t": 5}, "stay long"),
        (B(), fd.Interval(0, 1), {"decay": 0, "exterior": "x == 1"}, "x >= 1"),
    ],
)
@pytest.mark.long
def test_it_warns(space, domain, options, words):
    assert words in solved(space, domain, **options).attrs["warnings"]


@pytest.mark.parametrize(
    ("space", "domain", "options"),
    [
        (B(covariance="1 + x^2", drift="-x"), LINE, {"exterior": "x > 0"}),
        (B(covariance="x^2"), fd.Interval(0.1, 1), {"exterior": "x - 1"}),
        (B(dim=2), fd.Box(-1, [1, 1]) - fd.Box(0, [1, 1]), {"x": [[-0.3, 0.1]]}),
        (B(covariance="x^2/16", drift="0.03*x"), fd.Interval(0, 0.4), {"t": 9}),
        (fd.FractionalLaplacian(2), LINE, {"decay": -0.5, "t": 5}),
    ],
)
def test_it_is_quiet(space, domain, options):
    assert "may be" not in solved(space, domain, **options).attrs.get("warnings", "")


def test_a_rotation_keeps_its_interval():
    turning = B(dim=2, drift=["-3*x2", "3*x1"])
    ds = solved(turning, None, t=1, x=[[1, 0]], initial="x1", source=None, paths=2**20)
    assert_covered(ds, math.cos(3), 0.01)


def test_a_drift_that_comes_to_rest_in_a_finite_time():
    ds = solved(
        B(drift="-sign(x)*sqrt(abs(x))"), None, t=1, x=0, initial="sin(x)", source=None, paths=2**19
    )
    assert_covered(ds, 0, 0.01)  # u is odd

"""What time steps cannot resolve is refused, and ordinary problems are not."""

import math

import pytest

import fpde_dask as fd
from benchmarks.harness import serial
from tests.support import assert_covered

LINE, B, INF = fd.Interval(-1, 1), fd.Brownian, math.inf


def solved(space, domain, t=INF, x=0.3, initial=0, source=1, paths=4000, **others):
    p = fd.Problem(fd.Caputo(1), space, initial, source, domain=domain, **others)
    stepped = None if "decay" in others else fd.Multilevel()
    return serial(p, t, x, paths=paths, seed=1, method=stepped)


@pytest.mark.parametrize(
    ("space", "domain", "options", "words"),
    [
        (B(), LINE, {"decay": "1e9*(abs(x) < 1e-9)", "paths": 100}, "too thin for time steps"),
        (B(drift="0.3/x"), fd.Interval(0, 1), {"t": 0.5, "paths": 100}, "only just"),
        (B(drift="0.5 - x", covariance="2*x"), fd.Interval(0, INF), {"t": 1}, "only just"),
        (fd.FractionalLaplacian(2), LINE, {"decay": -2, "t": 5}, "stay long"),
    ],
)
def test_it_refuses(space, domain, options, words):
    with pytest.raises(ValueError, match=words):
        solved(space, domain, **options)


COX = B(drift="1 - x", covariance="2*x")


def test_a_face_that_is_never_reached_absorbs_nothing():
    ds = solved(COX, fd.Interval(0, INF), t=1, x=[-1, 0.3], initial=1, source=None, exterior=7)
    assert ds.u.values.ravel().tolist() == [7, 1]
    forward = fd.ForwardProblem(fd.Caputo(1), COX, fd.PointSource(0.3), domain=fd.Interval(0, INF))
    assert serial(forward, 1, [0.5, 1], paths=1000, seed=1).mass == pytest.approx(1)


@pytest.mark.parametrize("x", [[0], [0, 1e-12, 1]])
def test_a_place_on_such_a_face_has_the_limit_from_inside(x):
    ds = solved(COX, fd.Interval(0, INF), t=1, x=x, initial=1, source=None, exterior=7, paths=256)
    assert ds.x.values.tolist() == x
    assert (ds.u == 1).all()


@pytest.mark.long
def test_such_a_face_away_from_the_origin():
    space, domain = B(drift="1/(x - 10)"), fd.Interval(10, INF)  # the radius in three dimensions
    ds = solved(space, domain, t=1, x=[10, 11], initial="(x - 10)^2", source=None, paths=2**14)
    assert_covered(ds, [3, 4], 0.2)


@pytest.mark.long
@pytest.mark.parametrize(
    ("space", "end", "options", "exact"),
    [
        (COX, INF, {"t": 1, "initial": "x", "source": None, "paths": 2**19}, 1 - 0.7 / math.e),
        (B(drift="0.5/x"), 1, {"paths": 2**17}, (1 - 0.3**2) / 2),  # the radius in a disc
    ],
)
def test_the_solution_beside_such_a_face(space, end, options, exact):
    assert_covered(solved(space, fd.Interval(0, end), **options), exact, 0.02 * exact)


@pytest.mark.parametrize(
    ("space", "domain", "exterior"),
    [
        (B(), fd.Interval(0, 1), "x == 1"),
        (B(), fd.Interval(0, 1), "x != 0"),
        (B(covariance="1 + x"), fd.Interval(0, 1), "x^2 == 1"),
        (B(dim=3), fd.Ball(0, 1) - fd.Ball(0, 1 / 3), "r == 1"),
    ],
)
def test_an_equality_names_a_face(space, domain, exterior):
    p = fd.Problem(fd.Caputo(1), space, 0, domain=domain, exterior=exterior)
    assert_covered(serial(p, INF, {"x1": 0.5}, paths=2**18, seed=1), 0.5, 0.005)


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
    assert "warnings" not in solved(space, domain, **options).attrs


def test_a_rotation_keeps_its_interval():
    turning = B(dim=2, drift=["-3*x2", "3*x1"])
    ds = solved(turning, None, t=1, x=[[1, 0]], initial="x1", source=None, paths=2**20)
    assert_covered(ds, math.cos(3), 0.01)


def test_a_drift_that_comes_to_rest_in_a_finite_time():
    ds = solved(
        B(drift="-sign(x)*sqrt(abs(x))"), None, t=1, x=0, initial="sin(x)", source=None, paths=2**19
    )
    assert_covered(ds, 0, 0.01)  # u is odd

"""No path is lost through a corner, a thin wall or rounding, in seeded random rooms."""

import numpy as np
import pytest
import shapely

import fpde_dask as fd
from benchmarks.harness import serial
from tests.support import problem

R = fd.Reflecting
METHODS = pytest.mark.parametrize("method", [None, fd.Multilevel()], ids=["default", "steps"])


def star(rng):
    count = rng.integers(4, 12)
    angles = 2 * np.pi * (np.arange(count) + 0.8 * rng.random(count)) / count
    corners = rng.uniform(0.3, 1, (count, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    return fd.Polygon(corners), shapely.Polygon(corners), corners[:2]


def joined(rng):
    (a, b), centre = rng.uniform(0.2, 0.5, 2), rng.uniform(-0.8, -0.6, 2)
    room = (fd.Box([-1, -1], [a, 0]) | fd.Box([-b, -0.5], [1, 0.5])) - fd.Ball(centre, 0.15)
    shape = shapely.box(-1, -1, a, 0) | shapely.box(-b, -0.5, 1, 0.5)
    return room, shape - shapely.Point(centre).buffer(0.15, 256), [[-1, -1], [a, -0.5]]


def diffusion(initial, domain, drift=0.0):
    return problem(initial, alpha=1, space=fd.FractionalLaplacian(2, 2, drift=drift), domain=domain)


@pytest.mark.long
@METHODS
@pytest.mark.parametrize("room", [star, joined])
@pytest.mark.parametrize("seed", [1, 2])
def test_one_stays_exactly_one_also_from_a_corner(room, seed, method):
    domain, _, corners = room(np.random.default_rng(seed))
    ds = serial(diffusion("1 + 0*x1", R(domain)), 0.1, corners, paths=256, seed=seed, method=method)
    assert (ds.u == 1).all()


@pytest.mark.long
@pytest.mark.parametrize("room", [star, joined])
def test_a_closed_room_keeps_its_mean(room):
    """From evenly spread places, the mean change of a function along the paths is 0."""
    rng = np.random.default_rng(2)
    domain, shape, _ = room(rng)
    points = rng.uniform(-1, 1, (2**15, 2))
    points = points[shapely.contains_xy(shape, *points.T)][: 2**10]
    changes = []
    for run in range(8):  # the places of one run share their draws
        some = points[run::8]
        ds = serial(diffusion("5 + r^2", R(domain)), 0.02, some, paths=64, seed=run)
        changes.append(float(ds.u.mean()) - 5 - (some**2).sum(axis=1).mean())
    allowed = 5 * np.std(changes, ddof=1) / 8**0.5
    assert abs(np.mean(changes)) < allowed < 0.01 * 5


@pytest.mark.long
@pytest.mark.parametrize("drift", [0.0, [3, 3]])
@pytest.mark.parametrize(
    "rooms",
    [
        fd.Box([0, 0], [1, 1]) | fd.Box([1 + 1e-6, 0], [2, 1]),
        fd.Box([0, 0], [2, 1]) - fd.Box([1, -1], [1 + 1e-9, 2]),
        fd.Box([0, 0], [2, 1]) - fd.Polygon([[1, -1], [1 + 1e-6, -1], [1, 2]]),
    ],
    ids=["apart", "a plate", "a needle"],
)
def test_a_thin_wall_keeps_two_rooms_apart(rooms, drift):
    ds = serial(diffusion("1 + (x1 > 1)", R(rooms), drift), 0.2, [[0.95, 0.95]], paths=512, seed=1)
    assert ds.u == 1


@METHODS
def test_a_room_far_from_the_origin(method):
    corner = np.array([5e5, 4e6])
    room = R(fd.Polygon(corner + np.array([[0, 0], [3, 1], [1, 2]])))
    ds = serial(
        diffusion("1 + 0*x1", room), 0.1, [corner, corner + 1], paths=256, seed=1, method=method
    )
    assert (ds.u == 1).all()

import math
import pickle

import numpy as np
import pytest
from scipy import spatial

import fpde_dask as fd
from benchmarks.domains import L_SHAPE
from fpde_dask.equation.domains.base import Gauge
from fpde_dask.paths.walk import mover
from fpde_dask.runs.run import Run
from tests.support import problem

UNIT, DISC = fd.Interval(-1, 1), fd.Ball([0, 0], 1)
SHAPES = [
    DISC,
    L_SHAPE,
    fd.Box([-1, -math.inf], [0.5, 1]),
    fd.HalfSpace([3, -1], 0.5),
    fd.Box(-1, 1) - fd.Ball([0.2, 0], 0.3) - fd.Ball([1, 1], 0.5),
    ~L_SHAPE & (DISC | fd.Region("abs(x2) - 0.5")),
]


@pytest.mark.parametrize("root", [None, np.array([[1.0, 0.4], [-0.3, 0.2]])])
@pytest.mark.parametrize("shape", SHAPES, ids=lambda shape: repr(shape)[:20])
def test_a_distance_never_exceeds_the_true_one_and_is_not_far_short(shape, root):
    domain, rng = shape.placed(2, None), np.random.default_rng(1)
    gauge = Gauge() if root is None else Gauge(root, np.linalg.norm(root, 2))
    cloud = rng.uniform(-3, 3, (2, 200_000))
    inside, white = domain.contains(cloud), cloud if root is None else np.linalg.solve(root, cloud)
    near = np.flatnonzero(inside & (np.abs(cloud).max(axis=0) < 1))[:500]
    true = spatial.KDTree(white[:, ~inside].T).query(white[:, near].T)[0]
    claimed = -domain.measure(cloud[:, near].copy(), gauge)
    assert (claimed <= true).all()
    assert np.median(claimed / true) > (0.8 if root is None else 0.25)


def test_a_polygon_holds_what_it_should():
    x, y = cloud = np.random.default_rng(1).uniform(-2, 2, (2, 10_000))
    cloud[1, :100] = 0  # level with two vertices
    expected = (abs(x) < 1) & (abs(y) < 1) & ((x < 0) | (y < 0))
    closed = [*L_SHAPE.vertices[::-1], L_SHAPE.vertices[-1]]
    for polygon in (L_SHAPE, fd.Polygon(closed)):
        np.testing.assert_array_equal(polygon.contains(cloud), expected)


def test_domains_are_values_and_print_as_code():
    for shape in SHAPES:
        assert pickle.loads(pickle.dumps(shape)) == shape
        assert hash(eval(repr(shape), vars(fd) | {"inf": math.inf})) == hash(shape)


def solve(domain, t=1, x=None, method=None, **options):
    p = problem(options.pop("initial", 1), domain=domain, **options)
    return fd.solve(p, t, {"x1": 0} if x is None else x, method=method)


MISTAKES = [
    (lambda: problem(domain=DISC), "has 2 entries but dim is 1"),
    (lambda: problem(domain=DISC - UNIT, dim=2), "Interval has one dimension"),
    (lambda: problem(domain=L_SHAPE, dim=3), "Polygon has two dimensions"),
    (lambda: problem(domain=(-1, 1)), "domain must be a set"),
    (lambda: problem(exterior=1), "there is no domain"),
    (lambda: fd.Interval(1, 1), "empty"),
    (lambda: fd.Box([0, 2], [1, 1]), "empty: lower must be below upper along axis 2"),
    (lambda: fd.Ball(0, -1), "radius must be positive"),
    (lambda: fd.HalfSpace([0, 0], 1), "normal is zero"),
    (lambda: fd.Polygon([[0, 0], [1, 1], [1, 0], [0, 1]]), "crosses itself"),
    (lambda: fd.Polygon([[0, 0], [2, 0], [2, 2], [1, 0], [0, 2]]), "crosses itself"),
    (lambda: fd.Polygon([[0, 0], [1, 1], [2, 2]]), "crosses itself"),
    (lambda: solve(UNIT & fd.Interval(2, 3)), "empty"),
    (lambda: solve(DISC - fd.Ball(0, 2), dim=2), "empty"),
    (lambda: solve(fd.Region("r + 1")), "empty"),
    (lambda: solve(fd.Region("r^2 - 1"), dim=2), "overstates"),
    (lambda: solve(fd.Region("1.05*(r - 1)"), dim=50), "overstates"),
    (lambda: solve(fd.Region(lambda x: np.sign(abs(x) - 1))), "overstates"),
    (lambda: solve(fd.Region("-sqrt(1 - x^2)/1e9"), x=2), "is NaN at x = 2"),
    (lambda: solve(None, np.inf), "nothing ends a path"),
    (lambda: solve(UNIT, np.inf, decay=-1), "negative decay"),
    (lambda: solve(fd.Interval(-1, np.inf), np.inf, source=1), "it can add up"),
    (lambda: solve(UNIT, np.inf, exterior="t"), "exterior depends on t"),
    (lambda: solve(UNIT, np.inf, source=lambda t, x: t), "source depends on t"),
    (lambda: solve(UNIT, -np.inf), "before start"),
    (lambda: solve(UNIT, method=fd.Riemann(0.1)), "whole space only"),
    (lambda: solve(UNIT, initial="sqrt(x)", x=0.1), "initial is not finite"),
    (lambda: solve(UNIT, np.inf, space=fd.Brownian(1, 0)), "will not end"),
    (lambda: fd.exact.fourier_mode(problem(domain=UNIT), 1, 1, 0), "no domain"),
]


@pytest.mark.parametrize(("call", "message"), MISTAKES, ids=[message for _, message in MISTAKES])
def test_mistake(call, message, monkeypatch):
    monkeypatch.setattr(Run, "start", lambda *_: pytest.fail("tasks were sent"))
    monkeypatch.setattr(mover, "_MOST_STEPS", 3000)
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_a_small_domain_far_from_the_grid_is_not_called_empty():
    with pytest.warns(fd.AccuracyWarning, match="No point of the grid is inside"):
        assert solve(fd.Ball([50, 9], 1e-3) & fd.HalfSpace([1, 0], 50), dim=2, exterior=3).u == 3


def test_a_box_with_no_faces_is_the_whole_space():
    """The mean of an Ornstein–Uhlenbeck path falls like e^(−t)."""
    line = fd.Interval(-np.inf, np.inf)
    pulled = fd.Problem(fd.Caputo(1), fd.Brownian(drift="-x"), "clip(x, -9, 9)", domain=line)
    ds = fd.solve(pulled, 1, 3, seed=1)
    assert abs(ds.u.item() - 3 / np.e) < 4 * ds.stderr.item() + ds.bias_estimate.item()

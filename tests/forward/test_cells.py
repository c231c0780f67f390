"""The geometry of cells, against counting by hand."""

import numpy as np
import pytest

import fpde_dask as fd
from benchmarks.harness import serial
from fpde_dask.equation.grid import Grid
from fpde_dask.runs.request import Request
from tests.forward.solutions import forward

PLANE = fd.FractionalLaplacian(2, dim=2)


def counts(x, cell, points):
    grid = Grid(1, x, dim=len(points), start=0)
    grid.set_cells(cell)
    found = np.concatenate(list(grid.cells.located(points)))
    return grid, np.bincount(found[found >= 0], minlength=grid.places)


@pytest.mark.parametrize("cell", [0.05, 0.5, 1.7, [0.3, 2.0], {"x2": 0.1, "x1": 1}])
@pytest.mark.parametrize("is_box", [True, False])
def test_cells_may_overlap_or_leave_gaps(cell, is_box):
    rng = np.random.default_rng(0)
    x = (
        {"x2": rng.normal(size=7), "x1": np.linspace(2, -2, 9)}
        if is_box
        else rng.normal(size=(30, 2))
    )
    points = rng.normal(size=(2, 5000))
    grid, found = counts(x, cell, points)
    widths = np.array([cell["x1"], cell["x2"]] if isinstance(cell, dict) else cell * np.ones(2))
    is_in = np.abs(points[:, None] - grid.points()[:, :, None]) < widths[:, None, None] / 2
    np.testing.assert_array_equal(found, is_in.all(axis=0).sum(axis=1))
    np.testing.assert_allclose(grid.cells.volumes, widths.prod())


def test_by_default_cells_reach_halfway_to_their_neighbours():
    points = np.array([[-0.6, -0.5, 0.49, 0.5, 2.4, 2.5, 5.4, 5.5, np.inf, -np.inf]])
    grid, found = counts([4, 0, 1], None, points)
    assert found.tolist() == [2, 2, 2]
    assert grid.cells.volumes.tolist() == [3, 1, 2]


@pytest.mark.parametrize(
    ("problem", "t", "x", "options", "message"),
    [
        (forward(), np.inf, [0, 1], {}, "t = inf; ask for two late times"),
        (forward(), 1, 0, {}, "x has a single value.*give cell"),
        (forward(space=PLANE), 1, {"x1": [0, 1], "x2": 0}, {}, "leave the axis out"),
        (forward(space=PLANE), 1, [[0, 0], [1, 1]], {}, "list of points.*give cell"),
        (forward(space=PLANE), 1, {"x1": [0, 1]}, {"cell": {"x2": 1}}, "which x has not"),
        (forward(), 1, 0, {"cell": -1}, "cell must be"),
        (forward(), 1, 0, {"cell": [1, 2]}, "one for each axis"),
        (forward(), 1, [0, 1], {"method": fd.Riemann(0.1)}, "leave method out"),
        (forward(decay="x^2"), 1, [0, 1], {"method": fd.MonteCarlo()}, "Use Multilevel"),
        (
            fd.Problem(fd.Caputo(1), PLANE, 1),
            1,
            [0, 0],
            {"cell": 1},
            "cell is for a ForwardProblem",
        ),
    ],
)
def test_refusals_name_the_mend(problem, t, x, options, message):
    with pytest.raises(ValueError, match=message):
        Request.checked(problem, t, x, **options)


def test_a_flux_on_a_wall_is_refused():
    with pytest.raises(ValueError, match=r"no flux.*as a source"):
        forward(domain=fd.Reflecting(fd.Interval(-1, 1), flux=1))


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize(("beyond", "centre"), [(0, 0), (2, 0), (0, 4e6)])
def test_what_rests_on_a_wall_is_in_the_cell_inside(side, beyond, centre):
    """One release starts in a corner. The other settles there, with no noise to lift it."""
    x = centre + 0.3 * np.arange(-1.5 - beyond, 2 + beyond)
    space = fd.Brownian(2, covariance=0, drift=[side, side])
    releases = [fd.PointSource([centre + each] * 2) for each in (0.6 * side, 0.1)]
    room = fd.Reflecting(fd.Box([centre - 0.6] * 2, [centre + 0.6] * 2))
    ds = serial(
        forward(releases, space=space, domain=room), [0, 1], {"x1": x, "x2": x}, paths=256, seed=1
    )
    corner = ds.u.sel(dict.fromkeys(["x1", "x2"], centre + 0.45 * side), method="nearest")
    assert corner.values * 0.3**2 == pytest.approx([1, 2])


def test_one_vast_cell_holds_the_mass_beyond_a_place():
    p = forward(fd.PointSource(0.5), domain=fd.Reflecting(fd.Interval(0, 1)))
    ds = serial(p, 5, 0.75 + 5e6, cell=1e7, paths=10**5, seed=1)
    assert abs(ds.u - 0.25e-7) < 4 * ds.stderr < 1e-9

import urllib.request

import numpy as np
import pytest
from bokeh.document import Document
from distributed import Client, LocalCluster

import fpde_dask as fd
from fpde_dask.dashboard.board import Board
from fpde_dask.dashboard.feed import attach
from fpde_dask.dashboard.page import Page
from tests.support import problem


@pytest.mark.parametrize(
    ("dim", "t", "x", "shown"),
    [
        (1, 1, 0, lambda ds: ds.u),
        (1, [2, 0, 1], [1, 0], lambda ds: ds.u.sortby(["t", "x"]).T),
        (1, [1, 2, 3], 0, lambda ds: ds.u),
        (2, [1, 2], [[0, 0], [1, 1], [2, 0]], lambda ds: ds.u.T),
        (2, 1, [[0, 0], [1, 1]], lambda ds: ds.u),
        (
            3,
            [1, 2],
            {"x1": [0, 1], "x2": [0, 1, 2], "x3": [0, 1, 2]},
            lambda ds: ds.u[-1, :, :, 0],
        ),
    ],
)
def test_the_page_shows_the_final_result_of_any_grid(processes, dim, t, x, shown):
    p = problem("cos(|x|) * (x1 < 9)", dim=dim)
    ds = fd.solve(p, t, x, paths=1000, seed=1, client=processes, progress=True)
    page = Page(processes.cluster.scheduler.plugins[Board.name].sweeps, Document())
    np.testing.assert_array_equal(page.cells.data["u"], shown(ds).values.ravel())
    assert "(x1 &lt; 9)" in page.table.text
    assert "finished" in page.table.text


def test_the_page_and_the_plot_cut_a_large_grid_at_the_same_place(processes):
    p = problem(
        "1/(1 + x1^2 + x2^2 + (x3 - 1)^2)", space=fd.Brownian(3, 0.1, drift=[0, 0, 1]), alpha=1
    )
    sides = dict.fromkeys(["x1", "x2"], np.linspace(-2, 2, 9)) | {"x3": [1, -2, 0, -1]}
    ds = fd.solve(p, [2, 0], sides, paths=1000, seed=1, client=processes, progress=True)
    page = Page(processes.cluster.scheduler.plugins[Board.name].sweeps, Document())
    assert page.maps[0].title.text == "Solution u at t = 2, x3 = -1"
    assert fd.plot(ds).title.text == "u at t = 2, x₃ = -1"


def test_a_scan_is_a_family_of_curves_with_their_guarantees(processes):
    p = problem("cos(x)", regularity=fd.Regularity(growth=0, offset=1, scale=0))
    over = {"alpha": [0.8, 0.4, 0.6], "beta": [1.5, 1.8]}
    options = {"paths": 1000, "seed": 1, "client": processes, "progress": True}
    ds = fd.scan(p, np.linspace(1, 2, 12), 0, over=over, **options)
    page = Page(processes.cluster.scheduler.plugins[Board.name].sweeps, Document())
    labels = [item.label.value for item in page.curve.legend.items]
    assert labels == ["alpha = 0.4", "alpha = 0.6", "alpha = 0.8", "guaranteed (Chebyshev)"]
    assert "beta = 1.5" in page.curve.title.text
    for source, alpha in zip(page.slices, [0.4, 0.6, 0.8], strict=True):
        own = ds.sel(alpha=alpha, beta=1.5, x=0)
        np.testing.assert_allclose(source.points.data["upper"], own.clt_upper, rtol=1e-14)
        np.testing.assert_allclose(source.points.data["most"], own.chebyshev_upper, rtol=1e-14)


def test_the_page_is_served_with_its_own_scripts(processes):
    with urllib.request.urlopen(attach(processes)) as response:
        text = response.read().decode()
    assert "bokeh" in text
    assert 'src="http' not in text


def test_the_board_is_bounded():
    board = Board()
    for sweep in range(40):
        for step in range(500):
            board.update(
                {"id": sweep, "state": "paths", "estimate_paths": 1.1**step, "widest": 1.0}
            )
    assert len(board.sweeps) == 16
    assert len(board.sweeps[39]["history"]) <= 200


def test_a_scheduler_without_a_dashboard_still_runs_the_batches():
    options = {
        "host": "127.0.0.1",
        "protocol": "tcp://",
        "processes": False,
        "dashboard_address": None,
    }
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        assert attach(client) is None
        assert (
            fd.solve(problem(), 1, 0, seed=1, client=client, progress=True).attrs["paths"] == 10**5
        )


def test_a_visitor_chooses_the_well_of_a_scan(processes):
    options = {"over": {"alpha": [0.5, 0.9]}, "paths": 2000, "seed": 1, "progress": True}
    ds = fd.scan(problem("cos(x)"), np.linspace(1, 2, 12), [2, 0, 1], client=processes, **options)
    page = Page(processes.cluster.scheduler.plugins[Board.name].sweeps, Document())
    assert page.well.options == ["x = 0", "x = 1", "x = 2"]
    for x in (2, 0):
        page.well.value = f"x = {x}"
        assert f"u at x = {x}," in page.curve.title.text
        np.testing.assert_allclose([each.points.data["u"] for each in page.slices], ds.u.sel(x=x))


@pytest.mark.parametrize(
    "p",
    [
        problem("cos(x)", reaction="0.5*sin(u)"),
        fd.ForwardProblem(fd.Caputo(0.5), fd.Brownian(drift="-x"), fd.PointSource(1)),
    ],
    ids=["picard levels", "stepping particles"],
)
def test_the_page_shows_the_end_of_a_run_with_levels(p, processes):
    options = {"paths": 5000, "replicates": 4, "seed": 1, "client": processes, "progress": True}
    ds = fd.solve(p, 0.5, [0, 1, 2], **options)
    page = Page(processes.cluster.scheduler.plugins[Board.name].sweeps, Document())
    np.testing.assert_allclose(page.cells.data["u"], ds.u.values.ravel())
    assert (page.cells.data["width"] > 0).all()

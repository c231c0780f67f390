"""The dashboard and the plots in headless Chromium.

FPDE_DASK_PICTURES=docs/images also saves the pictures that the manual shows.
"""

import os
import re
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

import fpde_dask as fd
from benchmarks.harness import ROOT_OF_X
from fpde_dask.dashboard.feed import attach
from tests.support import ROOT, problem, wait_until

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
PICTURES = os.environ.get("FPDE_DASK_PICTURES")


@pytest.fixture
def page(require):
    """Fails the test on a script error, or on a request that would leave this machine."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=require("chromium")[0], args=QUIET)
        page, faults = browser.new_page(viewport={"width": 1280, "height": 860}), []

        def refuse(route):
            faults.append(route.request.url)
            route.abort()

        page.route(re.compile(r"^https?://(?!127\.0\.0\.1[:/]|localhost[:/])"), refuse)
        page.on("pageerror", faults.append)
        page.set_default_timeout(60_000)
        yield page
        browser.close()
    assert not faults


def picture(target, name):
    if PICTURES:
        target.screenshot(path=ROOT / PICTURES / name)


def drawn(page, column):
    """The values of a column, from the first of the page's data sources to have it."""
    return page.evaluate(
        """column => {
            const sources = [...Bokeh.documents[0].all_models].filter(m => m.data?.[column]);
            return Array.from(sources[0].data[column]);
        }""",
        column,
    )


def test_the_dashboard_is_live_and_greets_a_late_visitor(page, processes):
    grid = np.linspace(1, 10, 91), np.linspace(0, 10, 101)
    fd.solve(problem("cos(x)"), 1, 0, paths=1e7, seed=1, client=processes, progress=True)
    paths = 1e7 if PICTURES else 1e12  # it must still be going when it is cancelled
    sweep = fd.submit(problem(ROOT_OF_X, ROOT_OF_X), *grid, paths=paths, seed=1, client=processes)
    try:
        wait_until(lambda: sweep.snapshot().attrs["paths"] > 200_000)
        page.goto(attach(processes))
        counter = page.locator(".paths").nth(1)
        before, widths = counter.inner_text(), drawn(page, "width")
        expect(counter).not_to_have_text(before, timeout=60_000)
        wait_until(lambda: len(drawn(page, "widest")) > (15 if PICTURES else 3))
        assert len(widths) == 91 * 101
        # The table and the maps arrive in separate messages.
        wait_until(lambda: np.mean(drawn(page, "width")) < np.mean(widths))
        picture(page, "dashboard.png")
    finally:
        sweep.cancel()
    page.reload()
    expect(page.get_by_role("cell", name="cancelled")).to_be_visible(timeout=60_000)
    upper = sweep.snapshot().clt_upper[-1].values
    wait_until(lambda: np.allclose(drawn(page, "upper"), upper, rtol=1e-12))
    page.get_by_label("Run").select_option(index=0)
    wait_until(lambda: len(drawn(page, "upper")) == 1)


@pytest.mark.parametrize(("example", "paths"), [("paper-4.2", "1e5"), ("plume", "2e5")])
def test_a_plot_draws_offline_and_answers_the_pointer(page, cli, processes, example, paths):
    on = "--scheduler", processes.scheduler.address
    cli("run", "--example", example, "--paths", paths, "--plot", "u.html", *on)
    page.goto(Path("u.html").resolve().as_uri())
    page.wait_for_function("window.Bokeh?.documents[0]?.is_idle")
    if example == "paper-4.2":
        page.mouse.move(400, 200, steps=3)
        expect(page.get_by_text("stderr")).to_be_visible()
    else:
        assert len(drawn(page, "clt_upper")) == fd.load("plume.nc").sizes["x"]


def test_the_dashboard_shows_the_well_that_is_chosen(page, processes):
    over, grid = {"alpha": [0.5, 0.8]}, {"t": np.linspace(0.1, 2, 20), "x": [0, 1, 2]}
    ds = fd.scan(problem("cos(x)"), over=over, **grid, seed=1, client=processes, progress=True)
    page.goto(attach(processes))
    for x in grid["x"]:
        page.get_by_label("Place").select_option(f"x = {x}")
        upper = ds.clt_upper.sel(x=x).values
        wait_until(lambda own=upper: np.isclose(own, drawn(page, "upper")[-1]).any())

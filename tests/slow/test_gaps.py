"""Withheld values on the dashboard, in headless Chromium."""

import pytest
from playwright.sync_api import expect

import fpde_dask as fd
from fpde_dask.dashboard.feed import attach
from tests.results.test_withheld import POLE, X
from tests.slow.test_browser import page  # noqa: F401


def test_the_dashboard_has_a_gap_and_says_why(page, processes):  # noqa: F811
    with pytest.warns(fd.AccuracyWarning):
        fd.solve(POLE, 1, X, paths=500, seed=1, client=processes, progress=True)
    page.goto(attach(processes))
    said = "withheld at 1 of 21 points (infinite variance)"
    expect(page.locator(".withheld")).to_contain_text(said, timeout=60_000)

import numpy as np
import pytest

import fpde_dask as fd
from benchmarks.harness import ROOT_OF_X, serial
from tests.support import assert_same_bits, problem

SECTION_4_2 = problem(ROOT_OF_X, ROOT_OF_X)


@pytest.mark.parametrize(("atol", "rtol"), [(0.01, None), (None, 0.002), (0.005, 0.002)])
def test_the_run_stops_soon_after_every_interval_is_narrow_enough(atol, rtol):
    ds = fd.solve(SECTION_4_2, [0, 1, 5], [0, 3], atol=atol, rtol=rtol, seed=1)
    allowed = np.maximum(atol or 0, (rtol or 0) * abs(ds.u))
    assert 0.85 < ((ds.clt_upper - ds.u) / allowed).max() <= 1
    assert ds.attrs["stop_reason"] == "tolerance"
    assert_same_bits(ds, serial(SECTION_4_2, [0, 1, 5], [0, 3], paths=ds.attrs["paths"], seed=1))


def test_the_cap_ends_the_run_with_a_warning():
    with pytest.warns(fd.AccuracyWarning, match="cap of 100,001 paths"):
        ds = fd.solve(SECTION_4_2, 1, 0, atol=1e-6, paths=100_001, seed=1)
    assert (ds.attrs["paths"], ds.attrs["stop_reason"]) == (100_001, "cap")


def test_an_event_not_yet_seen_does_not_stop_the_run():
    ds = fd.solve(problem("x > 1000"), 1, 0, atol=3e-6, seed=1)
    assert ds.attrs["paths"] > 10**6
    assert ds.u.item() == pytest.approx(
        0.1995 * 1.128 / 1000**1.5, abs=6e-6
    )  # the tail's asymptote


def test_a_constant_meets_any_tolerance():
    assert fd.solve(problem(0), 1, 0, rtol=1e-12).attrs["stop_reason"] == "tolerance"


def test_sobol_points_keep_gaining_as_the_tolerance_tightens():
    loose, tight = (
        fd.solve(SECTION_4_2, 5, 0, atol=atol, seed=1, method=fd.QuasiMonteCarlo()).attrs["paths"]
        for atol in (1e-3, 1e-5)
    )
    assert tight < 1000 * loose  # plain sampling needs 10,000 times as many


@pytest.mark.parametrize("initial", ["sin(x)", "x*(abs(x) < 1)"])
def test_rtol_alone_gives_up_where_u_is_zero_and_is_met_elsewhere(initial):
    with pytest.warns(fd.AccuracyWarning, match="t = 1, x = 0: u cannot be told from 0"):
        ds = fd.solve(problem(initial), 1, [0, 0.5], rtol=0.01, seed=1)
    assert ds.attrs["paths"] < 2e7
    assert (ds.clt_upper / ds.u)[0, 1] < 1.01

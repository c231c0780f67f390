"""Measured data in the forms that people have them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fpde_dask as fd
from fpde_dask.fitting.measurements import Selection
from fpde_dask.fitting.observations import observations
from tests.support import problem

CURVE = xr.DataArray([5.0, np.nan, 7], {"t": [1, 2, 3]})
NAN = np.nan


def read(given, dim=1, sigma=None, t=None, x=None, **options):
    return observations(given, sigma, dim, t, x, **options)


@pytest.mark.parametrize(
    ("given", "options"),
    [
        (CURVE.assign_coords(x=2), {}),
        (CURVE.expand_dims(x=[2]), {}),
        (CURVE.rename(t="time"), {"x": 2}),
        (CURVE, {"x": {"x": [2]}}),
        (CURVE.expand_dims(well=["A"]).assign_coords(x=("well", [2])), {}),
    ],
)
def test_one_curve(given, options):
    found = read(given, **options)
    places = next(iter(found.x.values())) if isinstance(found.x, dict) else found.x
    assert (found.t.tolist(), np.ravel(places).tolist()) == ([1, 2, 3], [2])
    np.testing.assert_array_equal(found.values, [[5], [NAN], [7]])


def test_wells_with_times_and_errors_of_their_own(tmp_path):
    path = tmp_path / "wells.csv"
    path.write_text(
        "t [d];x;y;c (mg/L);sigma\n1;0;1;0,5;0,1\n2;3;1;0,7;0,2\n3;3;1;;\n1;3;1;0,6;0,3\n"
    )
    found = read(path, dim=2)
    assert found.x.tolist() == [[0, 1], [3, 1]]
    np.testing.assert_array_equal(found.values, [[0.5, 0.6], [NAN, 0.7]])
    np.testing.assert_array_equal(found.sigma, [[0.1, 0.3], [NAN, 0.2]])


def test_a_series_a_profile_and_netcdf(tmp_path):
    assert read(CURVE.to_series(), x=2).values.tolist() == [[5], [7]]
    profile = CURVE.rename(t="x").assign_attrs(units="mg/L", long_name="chloride")
    profile.to_netcdf(tmp_path / "core.nc")
    found = read(tmp_path / "core.nc", t=4, sigma=[1, 2, 3])
    assert (found.sigma.tolist(), found.labels) == ([[1, 2, 3]], {"u": ["chloride", "mg/L"]})


@pytest.mark.parametrize(
    ("given", "options", "message"),
    [
        (CURVE, {}, "at which x"),
        (CURVE, {"x": [1, 2]}, "give x one value"),
        (CURVE.rename(t="depth"), {"t": 1}, "the dimension depth"),
        (CURVE, {"x": 1, "sigma": 0}, "sigma must be positive"),
        (CURVE, {"x": 1, "sigma": [1, 2]}, "sigma has shape"),
        (CURVE * NAN, {"x": 1}, "all missing"),
        (CURVE.values, {}, "must be a DataArray"),
        (CURVE.assign_coords(t=pd.date_range("2020", periods=3)), {"x": 1}, "dates"),
        (pd.DataFrame({"t": [1, 1], "c": [2, 3]}), {"x": 1}, "two values"),
        (pd.DataFrame({"t": [1, 2], "a": 1, "b": 2}), {"x": 1}, "one quantity, and has a, b"),
        (pd.DataFrame({"t": [1, 2], "c": [1, "<0.1"]}), {"x": 1}, "row 1 has '<0.1'"),
        (pd.DataFrame({"t": [1, 2], "c": [1, "<0.1"], "ec": 5}), {"x": 1}, "has c, ec"),
        (pd.DataFrame({"t": [1, 2], "c": [1, -9999]}), {"x": 1}, "missing=-9999"),
        (pd.DataFrame({"t": [1, 2], "c [%]": 1, "sd [%]": 1}), {"x": 1}, "absolute or a share"),
        (pd.DataFrame({"t": [1, 2], "c [g]": 1, "sd [m]": 1}), {"x": 1}, "not measure the same"),
        (pd.DataFrame({"t": 1, "lon": [9, 8], "lat": 60, "c": 1}), {"x": 1}, "in degrees"),
        (pd.DataFrame({"t": 1, "x": [2, -9999], "c": 1}), {}, "missing=-9999"),
        (pd.DataFrame(), {"x": 1}, "no rows"),
        (pd.DataFrame({"t": [], "c": []}), {"x": 1}, "no rows"),
    ],
)
def test_refusals(given, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        read(given, **options)


ROWS = pd.DataFrame({"well": list("BAA"), "t": [2, 2, 1], "x": [5, 3, 3], "c": [7, 6, pd.NA]})


@pytest.mark.parametrize(
    ("given", "sigma"),
    [
        (ROWS, [0.7, 0.6, 0.5]),
        (ROWS, pd.Series([0.5, 0.6, 0.7], [2, 1, 0])),
        (
            ROWS.set_index(["t", "x"]).c,
            pd.Series([0.7, 0.6, 0.5], ROWS.set_index(["t", "x"]).index),
        ),
        (xr.DataArray([7, 6], {"t": ("n", [2, 2]), "x": ("n", [5, 3])}, "n"), [0.7, 0.6]),
    ],
)
def test_errors_stay_with_their_rows(given, sigma):
    found = read(given, sigma=sigma)
    assert (found.values.tolist(), found.sigma.tolist()) == ([[6, 7]], [[0.6, 0.7]])


@pytest.mark.parametrize("x", [{"x3": 1.5}, {"x1": [8, 9], "x3": [1.5]}, [0, 0, 1.5]])
def test_a_coordinate_that_the_data_lack(x):
    assert read(ROWS.assign(y=1), dim=3, x=x).x.tolist() == [[3, 1, 1.5], [5, 1, 1.5]]
    assert read(ROWS, dim=3, x=x).x["x3"].tolist() == [1.5]


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("error [%]", "10 5"),
        ("c_sd (%)", "10 5"),
        ("error", "10% 5%"),
        ("sigma [µg/l]", "200 400"),
        ("sigma [mg/l]", "0.2 0.4"),
    ],
)
def test_errors_in_units_of_their_own(tmp_path, heading, cells):
    first, second = cells.split()
    (path := tmp_path / "a.csv").write_text(f"t,c [mg/l],{heading}\n1,2,{first}\n2,8,{second}\n")
    np.testing.assert_allclose(read(path, x=0).sigma, [[0.2], [0.4]])
    np.testing.assert_allclose(read(path, x=0, log=True).sigma, [[0.1], [0.05]])


def test_data_are_converted_to_the_problems_units(tmp_path):
    (path := tmp_path / "a.csv").write_text(
        "date;x [cm];head [cm];sigma;T;remark\n"
        "02.03.2024 12:00;50;120;2;9;12 mm rain\n03.03.2024 00:00;50;-9999;-9999;9;\n"
        "04.03.2024 00:00;50;130;4;9;?\n"
    )
    p = problem(0, units={"t": "days since 2024-03-01", "x": "m"})
    found = read(Selection(path, "head", -9999), problem=p)
    assert (found.t.tolist(), found.x["x1"].tolist()) == ([1.5, 3], [0.5])
    assert (found.values.tolist(), found.sigma.tolist()) == ([[1.2], [1.3]], [[0.02], [0.04]])
    found = read(fd.Table(path, variable="head", missing=-9999), sigma=2, problem=p)
    assert (found.t.tolist(), found.x["x1"].tolist()) == ([1.5, 2, 3], [0.5])
    np.testing.assert_array_equal(
        [found.values, found.sigma], [[[1.2], [NAN], [1.3]], [[0.02]] * 3]
    )
    with pytest.raises(ValueError, match="holds dates"):
        read(Selection(path, "head", -9999), problem=problem(0))


def test_data_must_agree_with_the_problems_tables():
    inflow = fd.Table(pd.DataFrame({"t [d]": [0, 9], "q": [1, 2]}))
    with pytest.raises(ValueError, match="t in d, and observed has t in h"):
        read(pd.DataFrame({"t [h]": [1, 2], "T": 1}), x=0, problem=problem(0, inflow))


@pytest.mark.long
def test_a_fit_to_a_logger_finds_a_rate_in_the_problems_units(tmp_path):
    hours = np.arange(6, 54, 6)
    c = np.where(hours == 18, -9999, np.exp(-0.7 * hours / 24))
    stamps = pd.Timestamp("2024-03-01") + pd.to_timedelta(hours, "h")
    log = pd.DataFrame({"date": stamps, "T": 9, "c": c, "error [%]": 2})
    log.to_excel(path := tmp_path / "log.xlsx", index=False)
    p = fd.Problem(fd.Caputo(1), fd.Brownian(), 1, units={"t": "days since 2024-03-01"})
    ds = fd.fit(p, path, variable="c", missing=-9999, x=0, vary={"decay": (1, 0, 9)}, seed=1)
    days = hours[hours != 18] / 24
    assert ds.fitted.item() == pytest.approx(0.7, rel=1e-3)
    assert ds.fitted_stderr.item() == pytest.approx(0.02 / np.linalg.norm(days), rel=0.01)
    assert ds.t.units == "days since 2024-03-01"

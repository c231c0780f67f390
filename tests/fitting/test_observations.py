"""Measured data in the forms that people have them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from fpde_dask.fitting.observations import observations

CURVE = xr.DataArray([5.0, np.nan, 7], {"t": [1, 2, 3]})
NAN = np.nan


def read(given, dim=1, sigma=None, t=None, x=None):
    return observations(given, sigma, dim, t, x)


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
        (pd.DataFrame({"t": [1, 2], "a": 1, "b": 2}), {"x": 1}, "one measured quantity"),
    ],
)
def test_refusals(given, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        read(given, **options)

"""NetCDF files as ocean and groundwater models write them, for a table and for a fit."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fpde_dask as fd
from fpde_dask.fitting.observations import observations
from tests.support import problem, table

CLEAN = table([0, 4, 1], t=[0, 0.5, 1])
DATED = {"t": "days since 2024-03-01"}
GRID = np.arange(6.0).reshape(2, 3)


@pytest.fixture(params=["scipy", "h5netcdf"])
def saved(request, tmp_path):
    """Numbers and attributes go into the file as they are."""

    def save(variables, coords=None):
        ds = xr.Dataset(variables, coords)
        no_fill = {n: {"_FillValue": None} for n in ds.variables if "_FillValue" not in ds[n].attrs}
        ds.to_netcdf(tmp_path / "a.nc", engine=request.param, encoding=no_fill)
        return tmp_path / "a.nc"

    return save


PACKED = {"scale_factor": np.float32(0.1), "add_offset": np.float32(0)}


@pytest.mark.parametrize(
    ("stored", "attrs"),
    [
        (np.int16([10, -32767, 30]), PACKED),
        (np.int16([10, -32767, 30]), PACKED | {"missing_value": np.int16(-1)}),
        (np.int16([1, -32767, 3]), {}),
        (np.int32([1, -2147483647, 3]), {}),
        (np.int32([10, -2147483647, 30]), PACKED),
        (np.int16([10, 31, 30]), PACKED | {"valid_range": np.int16([10, 30])}),
        (np.int8([1, -1, 3]), {"_Unsigned": "true", "valid_range": np.int8([0, -2])}),
        (np.float32([1, 9.969209968386869e36, 3]), {}),
        (np.float32([1, 77, 3]), {"valid_range": np.float32([0, 50])}),
        (np.float64([1, -5, 3]), {"valid_min": 0.0}),
        (np.float64([1, 1e30, 3]), {"_FillValue": 1e30}),
    ],
)
def test_gaps_are_the_same_for_a_table_and_for_a_fit(saved, stored, attrs):
    path = saved({"c": ("t", stored, attrs)}, {"t": [1.0, 2, 3]})
    for data in path, xr.load_dataarray(path), xr.load_dataarray(path, mask_and_scale=False):
        np.testing.assert_allclose(fd.Table(data).values, [1, np.nan, 3], rtol=1e-6)
        found = observations(data, None, 1, None, 0).values.ravel()
        np.testing.assert_allclose(found, [1, np.nan, 3], rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "times", "attrs"),
    [
        ("time", [24, 36, 48], {"units": "hours since 2024-02-29"}),
        ("time", [19783, 19783.5, 19784], {"units": "days since 1970-01-01T00:00:00Z"}),
        ("ocean_time", [0, 43200, 86400], {"units": "seconds since 2024-3-1 01:00:00 +1:00"}),
        ("time", [1, 1.5, 2], {"units": "days since 2024-02-28", "calendar": "noleap"}),
        ("time", [60, 60.5, 61], {"units": "days since 2024-01-01", "calendar": "360_day"}),
        ("time", [738947, 738947.5, 738948], {"units": "days since 1-1-1 00:00:0.0"}),
    ],
)
@pytest.mark.filterwarnings("ignore::xarray.SerializationWarning")
def test_a_cf_time_axis(saved, name, times, attrs):
    path = saved({"c": (name, [0.0, 4, 1])}, {name: (name, np.array(times, float), attrs)})
    for data in path, xr.load_dataarray(path):
        assert problem(0, fd.Table(data), units=DATED).source == CLEAN
        with pytest.raises(ValueError, match="holds dates"):
            problem(0, fd.Table(data))


def test_months_and_mixed_calendars_are_refused():
    def series(units, calendar="standard"):
        t = "t", [0, 1], {"units": units, "calendar": calendar}
        return fd.Table(xr.DataArray([0, 1], {"t": t}))

    with pytest.raises(ValueError, match="months and years differ in length"):
        problem(0, series("months since 2024-01-01"), units=DATED)
    both = {"a": series(DATED["t"]), "b": series(DATED["t"], "noleap")}
    with pytest.raises(ValueError, match="different calendars"):
        problem(0, "a*b", parameters=both, units=DATED)


def test_durations_that_xarray_wrote(tmp_path):
    xr.DataArray([0, 4, 1], {"t": pd.to_timedelta([0, 0.5, 1], "D")}).to_netcdf(tmp_path / "a.nc")
    assert problem(0, fd.Table(tmp_path / "a.nc"), units={"t": "d"}).source == CLEAN
    with pytest.raises(ValueError, match="holds durations"):
        problem(0, fd.Table(tmp_path / "a.nc"))


def test_one_variable_of_a_models_output(saved):
    dims = "time", "depth", "yc", "xc"
    path = saved(
        {
            "u": (dims, GRID[None, None], {"units": "cm s-1"}),
            "v": (dims, -GRID[None, None]),
            "time_bnds": (("time", "nv"), [[0.0, 1]]),
            "lon": (("yc", "xc"), 10 + GRID),
            "lat": (("yc", "xc"), 60 + GRID),
            "crs": 0.0,
        },
        {
            "time": ("time", [0.5], {"units": DATED["t"], "bounds": "time_bnds"}),
            "depth": [5.0],
            "yc": ("yc", [1.0, 0], {"units": "km", "axis": "Y"}),
            "xc": ("xc", [0.0, 1, 2], {"units": "km", "standard_name": "projection_x_coordinate"}),
        },
    )
    assert fd.Table(path, variable="v") == table(-GRID[::-1].T, x1=[0, 1, 2], x2=[0, 1])
    found = problem(fd.Table(path, variable="u"), space=fd.Brownian(2), units={"t": "s", "x": "m"})
    assert found.initial == table(GRID[::-1].T / 100, x1=[0, 1000, 2000], x2=[0, 1000])
    with pytest.raises(ValueError, match=r'has u, v. Say which, as variable="u"'):
        fd.Table(path)


def test_a_stations_series_along_a_plain_dimension(saved):
    time = "obs", [0.0, 12, 24], {"units": "hours since 2024-03-01"}
    path = saved({"T": ("obs", [0.0, 4, 1]), "time": time, "lon": 10.0, "lat": 60.0})
    p = problem(0, fd.Table(path), units=DATED)
    assert p.source == CLEAN
    assert observations(path, None, 1, None, 0, problem=p).t.tolist() == [0, 0.5, 1]


ROMS = {"lon_rho": (("eta", "xi"), 10 + GRID), "lat_rho": (("eta", "xi"), 60 + GRID)}
TURNED = {"x": (("j", "i"), GRID), "y": (("j", "i"), GRID**2)}
EAST = {"y": [60.0, 61], "x": ("x", [10.0, 11, 12], {"units": "degrees_east"})}
NUMBERED = {"y": [0.0, 1], "x": [0.0, 1, 2], "nav_lon": (("y", "x"), GRID)}


@pytest.mark.parametrize(
    ("dims", "coords", "cause"),
    [
        (("lat", "lon"), {"lat": [60.0, 61], "lon": [10.0, 11, 12]}, "in degrees.*pyproj"),
        (("y", "x"), EAST, "in degrees"),
        (("eta", "xi"), ROMS, "curvilinear.*pyproj.*griddata"),
        (("y", "x"), NUMBERED, "curvilinear"),
        (("j", "i"), TURNED, "curvilinear.*griddata"),
        (("y", "x"), {"y": [0.0, 1], "x": [0.0, 2, 1]}, "x1 neither rises nor falls"),
        (("y", "x"), {"y": [0.0, 1], "x": [0, 1, 9.969209968386869e36]}, "x1 is missing"),
        (("depth", "x"), {"depth": [0.0, 1], "x": [0.0, 1, 2]}, r"isel\(depth=0\)"),
        (("layer", "x"), {"x": [0.0, 1, 2]}, r"isel\(layer=0\)"),
    ],
)
def test_grids_that_are_refused(saved, dims, coords, cause):
    with pytest.raises(ValueError, match=f"a.nc: .*{cause}"):
        fd.Table(saved({"u": (dims, GRID)}, coords))

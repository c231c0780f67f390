"""NetCDF files and xarray's arrays, by the CF conventions."""

import contextlib
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fpde_dask.reading import dates, headings
from fpde_dask.reading.headings import axis_named, plain_name, units_in
from fpde_dask.reading.rows import IN_DEGREES, REGRIDDING, check_lengths, in_degrees
from fpde_dask.reading.units import VALUES, Unit, stated_unit

_ENGINES = {b"CDF": "scipy", b"\x89HD": "h5netcdf"}
# What the NetCDF library writes where nothing was stored. Bytes have none.
_DEFAULT_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
}
_UNWRITTEN_FLOAT = 9.969209968386869e36
_UNDECODED = {"_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned"}
_BY_ATTRIBUTE = {
    "axis": {"t": "t", "x": "x1", "y": "x2"},
    "standard_name": {
        "time": "t",
        "projection_x_coordinate": "x1",
        "projection_y_coordinate": "x2",
    },
}


def is_netcdf(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(3) in _ENGINES


@contextlib.contextmanager
def opened(path: Path) -> Iterator[xr.Dataset]:
    """Only what is used is read. Times stay numbers, which their units explain."""
    with path.open("rb") as file:
        start = file.read(4)
        if start == b"CDF\x05":
            raise ValueError("it is in the format CDF-5; convert it, as nccopy -k nc4 does")
        file.seek(0)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", xr.SerializationWarning)  # of two fill values
                ds = xr.open_dataset(
                    file, engine=_ENGINES[start[:3]], decode_times=False, decode_timedelta=False
                )
        except Exception as error:  # each back end fails in its own ways
            raise ValueError(f"it is damaged, or is not NetCDF: {error}") from error
        with ds:
            yield ds


def quantities_in(ds: xr.Dataset) -> dict[str, xr.DataArray]:
    """Its variables, but for coordinates that are not marked as such, cells' bounds and text."""
    bounds = {
        {**each.encoding, **each.attrs}.get(key)
        for each in ds.variables.values()
        for key in ("bounds", "climatology")
    }
    taken = {_axis_of(name, ds[name]) for name in ds.coords}

    def is_place(name: Any, each: xr.DataArray) -> bool:
        is_free = each.ndim < 2 and not set(each.dims) & set(ds.coords)
        is_new = _axis_of(name, each) not in (None, *taken) and name != "T"  # a temperature
        return _is_geographic(name, each) or (is_free and is_new)

    ds = ds.set_coords([name for name, each in ds.data_vars.items() if is_place(name, each)])
    return {
        str(name): each
        for name, each in ds.data_vars.items()
        if each.ndim and each.dtype.kind in "biuf" and name not in bounds
    }


def labelled(data: xr.DataArray, *, needs_grid: bool) -> tuple[xr.DataArray, dict[str, Unit]]:
    """With NaN for gaps, numbers for dates, and the names t, x1, x2, …; and the units of each.

    Dimensions of length one go. Without `needs_grid`, those with a place or a time stay.
    """
    values = with_gaps(data)
    units = {VALUES: unit} if (unit := _unit_of("", data)) else {}
    data = data.copy(deep=False, data=values)
    lone = [dim for dim in data.dims if data.sizes[dim] == 1]
    if not needs_grid:  # one well is still a list of places
        lone = [dim for dim in lone if dim not in _along(data, _axis_names(data, needs_grid))]
    data = data.squeeze(lone)
    names = _axis_names(data, needs_grid)
    _check_flat(data, names, needs_grid)
    coords = {}
    for name, axis in names.items():
        numbers, unit = _numbers(axis, name, data[name])
        coords[name] = data[name].dims, numbers, data[name].attrs
        units |= {axis: unit} if unit else {}
    check_lengths(units)
    data = data.drop_vars([n for n in data.coords if n not in names and axis_named(plain_name(n))])
    renaming = {name: axis for name, axis in names.items() if name != axis}
    return data.assign_coords(coords).rename(renaming), units


def is_axis(name: Any) -> bool:
    """Of the names that `labelled` gives."""
    return bool(re.fullmatch(r"t|x\d+", str(name)))


def _axis_of(name: Any, coordinate: xr.DataArray) -> str | None:
    if axis := axis_named(plain_name(name)) or headings.SPARE_AXES.get(plain_name(name)):
        return axis
    for key, known in _BY_ATTRIBUTE.items():
        if axis := known.get(str(coordinate.attrs.get(key)).lower()):
            return axis
    is_dated = (
        coordinate.ndim == 1 and coordinate.dtype.kind in "MO" and dates.is_timed(coordinate.values)
    )
    return "t" if is_dated or " since " in str(coordinate.attrs.get("units")) else None


def _axis_names(data: xr.DataArray, needs_grid: bool) -> dict[Any, str]:
    """A dimension's own coordinate comes before another along it, and that before a single one."""
    found: dict[str, Any] = {}
    lines = [name for name in data.coords if data[name].ndim < 2 and not str(name).startswith("_")]
    lines.sort(key=lambda n: (n not in data.dims, not data[n].ndim, not axis_named(plain_name(n))))
    for name in lines:
        own = data[name]
        axis = _axis_of(name, own)
        is_beside = own.ndim and name not in data.dims and own.dims[0] in found.values()
        if not axis or _is_geographic(name, own) or (needs_grid and is_beside):
            continue
        if axis in found and name in data.dims:
            raise ValueError(
                f"its coordinates {found[axis]} and {name} are both {axis}; rename one"
            )
        found.setdefault(axis, name)
    return {name: axis for axis, name in found.items()}


def _is_geographic(name: Any, coordinate: xr.DataArray) -> bool:
    attrs = coordinate.attrs
    is_named = headings.is_geographic(attrs.get("standard_name", ""))
    return is_named or headings.is_geographic(name, str(attrs.get("units", "")))


def _check_flat(data: xr.DataArray, names: dict[Any, str], needs_grid: bool) -> None:
    """Refuse places that only degrees, or coordinates of two dimensions, tell apart."""
    measured = {dim for name in names for dim in data[name].dims if not _counts(data[name])}
    for name, own in data.coords.items():
        is_geographic = _is_geographic(name, own)
        is_place = is_geographic or str(name).lower().startswith(("x", "y", "east", "north"))
        if not is_place or set(own.dims) <= measured:
            continue
        if own.ndim > 1:
            first = f"{IN_DEGREES}. Then " if is_geographic else "So "
            raise ValueError(
                f"its grid is curvilinear or turned: {name} varies along "
                f"{' and '.join(map(str, own.dims))}. {first}{REGRIDDING}"
            )
        if is_geographic and (name in data.dims or not set(own.dims) <= _along(data, names)):
            all_named = [str(n) for n, c in data.coords.items() if c.ndim and _is_geographic(n, c)]
            raise in_degrees(all_named, needs_grid=needs_grid)


def _along(data: xr.DataArray, names: dict[Any, str]) -> set[Any]:
    return {dim for name in names for dim in data[name].dims}


def _counts(coordinate: xr.DataArray) -> bool:
    """Whether it only numbers the cells."""
    if coordinate.dtype.kind not in "iuf" or stated_unit(coordinate.attrs.get("units", "")):
        return False
    return bool(coordinate.ndim and (np.diff(coordinate.values) == 1).all())


def _unit_of(name: Any, data: xr.DataArray) -> Unit | None:
    written = units_in(name or data.name or "")
    return stated_unit(data.attrs.get("units", written), data.attrs.get("calendar", "standard"))


def _numbers(axis: str, name: Any, coordinate: xr.DataArray) -> tuple[Any, Unit | None]:
    if axis == "t" and getattr(coordinate.dtype, "tz", None):  # NumPy's dates would lose the zone
        return dates.from_objects(pd.DatetimeIndex(coordinate.to_index()))
    if axis == "t" and dates.is_timed(coordinate.values):
        return dates.from_objects(coordinate.values, is_utc="units" in coordinate.encoding)
    unit = _unit_of(name, coordinate)
    if unit and "timedelta" in str(coordinate.attrs.get("dtype")):  # xarray chose the unit
        unit = unit._replace(is_counted=True)
    # The valid range of an axis is often left stale when files are cut or joined.
    return real(str(name), with_gaps(coordinate.drop_attrs(deep=False))), unit


def real(name: str, given: Any) -> Any:
    """A copy, so that later changes to the user's array do not reach the table."""
    values = np.asarray(given)
    try:
        if values.dtype.kind in "biufO":
            return values.astype(float)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{name} must hold real numbers")


def with_gaps(data: xr.DataArray) -> Any:
    """Its values, with NaN also where the conventions mark a gap and xarray does not."""
    if data.dtype.kind not in "iuf":
        return data.values
    if _UNDECODED & set(data.attrs) - set(data.encoding):  # opened with mask_and_scale=False
        raw = xr.Dataset({"raw": data.variable.to_base_variable()})
        data = xr.decode_cf(raw, decode_times=False, decode_timedelta=False)["raw"]
    values, encoding = data.values, data.encoding
    is_gap = values == _UNWRITTEN_FLOAT
    if "dtype" not in encoding:  # after arithmetic, what the file said is stale
        return np.where(is_gap, np.nan, values) if is_gap.any() else values
    stored = np.dtype(encoding["dtype"])
    is_packed = stored.kind in "iu"

    def unpacked(low: float, high: float) -> Any:
        """Wide enough to hold what rounding made of these integers."""
        ends = np.array([low - 0.5, high + 0.5]) * encoding.get("scale_factor", 1)
        return np.sort(ends + encoding.get("add_offset", 0))

    fill = _DEFAULT_FILLS.get(stored.str[1:])
    if fill and encoding.get("_FillValue") is None and "_Unsigned" not in encoding:
        low, high = unpacked(fill, fill)
        if values.dtype.kind == "f":
            is_gap |= (values >= values.dtype.type(low)) & (values <= values.dtype.type(high))
        else:
            is_gap |= values == fill
    ends = [data.attrs.get("valid_min", -np.inf), data.attrs.get("valid_max", np.inf)]
    limits = np.ravel(data.attrs.get("valid_range", ends))
    if limits.shape == (2,) and limits.dtype.kind in "iuf":
        given = [np.asarray(each) for name, each in data.attrs.items() if name.startswith("valid_")]
        are_packed = is_packed and all(each.dtype.kind in "iu" for each in given)
        if are_packed and encoding.get("_Unsigned") == "true" and limits.dtype.kind == "i":
            limits = limits.astype(f"u{stored.itemsize}")
        low, high = unpacked(*limits.astype(float)) if are_packed else limits
        is_gap |= (values < low) | (values > high)
    return np.where(is_gap, np.nan, values) if is_gap.any() else values

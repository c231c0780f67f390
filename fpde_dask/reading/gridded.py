"""Values on a grid of knots, from long columns or from the arrays of pandas and xarray."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fpde_dask import _checks
from fpde_dask._checks import Array
from fpde_dask.reading.columns import axis_named, plain_name, read_columns

_NETCDF = b"CDF", b"\x89HD"
_UNWRITTEN = 9.969209968386869e36  # NetCDF's fill for floats
_NAMES = "name its coordinates t, x, or x1, x2, … (or x, y, z)"


class Gridded(NamedTuple):
    coords: dict[str, Array]
    """Rising knots; t comes first, and then the axes of x in their order."""
    values: Array


class _Wanted(NamedTuple):
    name: str | None
    is_asked: bool


def gridded(data: Any, variable: str | None = None, *, is_asked: bool = False) -> Gridded:
    """Of several columns or variables, `variable` is taken. If it `is_asked`, no other serves."""
    wanted = _Wanted(variable, is_asked)
    if isinstance(data, Path):
        return _from_file(data, wanted)
    if hasattr(data, "data_vars"):
        names = [str(name) for name, each in data.data_vars.items() if each.ndim]
        data = data[names[_chosen(list(map(plain_name, names)), wanted)]]
    if hasattr(data, "dims"):
        for dim in data.dims:
            if dim not in data.coords:
                raise ValueError(f"its dimension {dim} has no coordinates; give it its knots")
            if "timedelta" in str(data[dim].attrs.get("dtype")):  # xarray chose the unit
                raise _no_calendar(str(dim))
        return from_axes({dim: data[dim].values for dim in data.dims}, _with_gaps(data))
    if hasattr(data, "to_numpy") and hasattr(data, "reset_index"):
        if data.ndim == 1 and None in data.index.names:
            raise ValueError(
                "the index has no name; say what it is, as series.rename_axis('t') does"
            )
        frame = data.to_frame("values") if data.ndim == 1 else data
        frame = frame.reset_index(drop=None in frame.index.names)
        columns = [_real(str(name), frame[name].to_numpy()) for name in frame]
        return _from_columns(list(map(plain_name, frame)), columns, wanted)
    raise TypeError(
        "data must be a DataArray, a Series, or the name of a CSV or NetCDF file, not a "
        f"{type(data).__name__}. From arrays, make xr.DataArray(values, {{'t': times}})"
    )


def from_axes(coords: dict[Any, Any], values: Any) -> Gridded:
    """From the knots of each axis of `values`, in any order."""
    names, found = _axes(list(map(plain_name, coords))), _real("the values", values)
    sides = [_real(str(name), knots) for name, knots in coords.items()]
    if found.shape != tuple(map(np.size, sides)) or any(side.ndim != 1 for side in sides):
        raise ValueError(f"the values have shape {found.shape}, which is not that of the coords")
    for axis, (name, knots) in enumerate(zip(names, sides, strict=True)):
        if not np.isfinite(knots).all():
            raise ValueError(f"a value of {name} is missing or infinite; leave that row out")
        if len(knots) < 2:
            raise ValueError(f"it has fewer than two values of {name}; leave that axis out")
        if (np.diff(knots) <= 0).any():
            rising = np.argsort(knots)
            sides[axis], found = knots[rising], found.take(rising, axis)
        if (k := _checks.first(np.diff(sides[axis]) == 0)) is not None:
            raise _twice(f"{name} = {sides[axis][k]:.12g}")
    if np.isinf(found).any() or np.isnan(found).all():
        raise ValueError("its values are infinite somewhere, or all missing")
    order = sorted(range(len(names)), key=lambda k: int(names[k][1:] or 0))
    return Gridded({names[k]: sides[k] for k in order}, found.transpose(order))


def _with_gaps(data: Any) -> Any:
    """NaN where NetCDF's conventions mark a gap and xarray does not."""
    if (values := data.values).dtype.kind not in "iuf":
        return values
    low, high = data.attrs.get("valid_min", -np.inf), data.attrs.get("valid_max", np.inf)
    limits = np.asarray(data.attrs.get("valid_range", [low, high]))
    if limits.shape != (2,) or limits.dtype.kind not in "iuf" or "dtype" not in data.encoding:
        limits = np.array([-np.inf, np.inf])  # after arithmetic the limits are stale
    elif np.dtype(data.encoding["dtype"]).kind in "iu" and all(
        np.asarray(each).dtype.kind in "iu" for name, each in data.attrs.items() if "valid_" in name
    ):  # those of packed values are packed too
        widened = (limits + np.array([-0.5, 0.5])) * data.encoding.get("scale_factor", 1)
        limits = np.sort(widened + data.encoding.get("add_offset", 0))
    is_gap = (values < limits[0]) | (values > limits[1]) | (values == _UNWRITTEN)
    return np.where(is_gap, np.nan, values) if is_gap.any() else values


def _from_file(path: Path, wanted: _Wanted) -> Gridded:
    with path.open("rb") as file:
        start = file.read(3)
        if start in _NETCDF:
            import xarray as xr

            file.seek(0)
            engine = "scipy" if start == b"CDF" else "h5netcdf"
            try:
                ds = xr.open_dataset(file, engine=engine, decode_timedelta=False)
            except Exception as error:  # each back end fails in its own ways
                raise ValueError(f"it is damaged, or is not NetCDF: {error}") from error
            with ds:
                return gridded(ds, wanted.name, is_asked=wanted.is_asked)
    if start.startswith((b"PK", b"\xd0\xcf", b"\x1f\x8b")):
        raise ValueError("it is a workbook or an archive; save the sheet as CSV")
    names, columns, _ = read_columns(path)
    if not names:
        raise ValueError(f"it has no header; add a line such as t,c to {_NAMES}")
    return _from_columns(names, list(columns), wanted)


def _from_columns(names: list[str], columns: Sequence[Array], wanted: _Wanted) -> Gridded:
    """A row for each knot. One that has no row is a gap."""
    others = [k for k, name in enumerate(names) if not axis_named(name)]
    if not others and names[-1] in ("y", "z"):  # as in a curve y(x)
        others = [len(names) - 1]
    if len(others) == len(names):
        raise ValueError(f"it has the columns {', '.join(names):.200}; {_NAMES}")
    values = columns[others[_chosen([names[k] for k in others], wanted)]]
    axes = [k for k in range(len(names)) if k not in others]
    named = _axes([names[k] for k in axes])
    knots, indices = zip(*(np.unique(columns[k], return_inverse=True) for k in axes), strict=True)
    if (size := math.prod(shape := tuple(map(len, knots)))) > 4 * len(values):
        raise ValueError(
            "its points lie on no grid; put them on one, as scipy.interpolate.griddata does"
        )
    flat, found = np.ravel_multi_index(indices, shape), np.full(size, np.nan)
    found[flat] = values
    is_same = (found[flat] == values) | (np.isnan(values) & np.isnan(found[flat]))
    if (row := _checks.first(~is_same)) is not None:
        pairs = zip(named, axes, strict=True)
        raise _twice(", ".join(f"{name} = {columns[k][row]:.12g}" for name, k in pairs))
    return from_axes(dict(zip(named, knots, strict=True)), found.reshape(shape))


def _axes(names: list[str]) -> list[str]:
    axes = [axis for name in names if (axis := axis_named(name))]
    if not names or len(set(axes)) < len(names):
        raise ValueError(
            f"it has the coordinates {', '.join(names) or 'none'}; {_NAMES}, each once"
        )
    if len(set(axes) - {"t"}) > 3:
        raise ValueError("it may have t and up to three other coordinates")
    return axes


def _chosen(names: list[str], wanted: _Wanted) -> int:
    if wanted.is_asked and plain_name(wanted.name) not in names:
        raise ValueError(f"it has no {wanted.name}, but {', '.join(names) or 'nothing':.200}")
    if len(names) == 1:
        return 0
    if names.count(name := plain_name(wanted.name)) != 1:
        raise ValueError(
            f"it must hold one quantity, and has {', '.join(names) or 'none':.200}. Select one "
            'with pandas or xarray, or in a problem file add variable = "…"'
        )
    return names.index(name)


def _real(name: str, given: Any) -> Array:
    """A copy, so that later changes to the user's array do not reach the table."""
    values = np.asarray(given)
    if values.dtype.kind in "mM" or (values.size and hasattr(values.flat[0], "timetuple")):
        raise _no_calendar(name)
    try:
        if values.dtype.kind in "biufO":
            return values.astype(float)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{name} must hold real numbers")


def _twice(place: str) -> ValueError:
    return ValueError(
        f'it has two values at {place}. Keep one; for steps, give interpolation="previous"'
    )


def _no_calendar(name: str) -> ValueError:
    return ValueError(
        f"{name} holds dates or durations. The equation has no calendar: give t as a number, "
        "as (dates - dates[0]) / pd.Timedelta(days=1) does"
    )

"""Values on a grid of knots, from long columns or from the arrays of pandas and xarray."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from fpde_dask import _checks
from fpde_dask._checks import Array
from fpde_dask.reading import netcdf
from fpde_dask.reading.columns import Column, from_frame, renamed
from fpde_dask.reading.headings import bare_name, units_in
from fpde_dask.reading.rows import NAMING, REGRIDDING, Wanted, chosen, columns_in, rows_of
from fpde_dask.reading.units import VALUES, Unit, stated_unit


class Gridded(NamedTuple):
    coords: dict[str, Array]
    """Rising knots; t comes first, and then the axes of x in their order."""
    values: Array
    units: dict[str, Unit]
    """Of the axes and the `VALUES` that state them."""
    single: dict[str, float]
    """Coordinates with one value. They say where it was measured, and are no axes."""
    variable: str | None = None
    """The name of the quantity."""


def gridded(data: Any, wanted: Wanted, names: Sequence[str] | None = None) -> Gridded:
    """`names` stand for the headings of the columns."""
    if isinstance(data, Path) and not netcdf.is_netcdf(data):
        return _from_columns(columns_in(data, wanted, names), wanted)
    if isinstance(data, pd.Series | pd.DataFrame):
        return _from_columns(renamed(from_frame(as_frame(data, "values")), names), wanted)
    if not isinstance(data, Path | xr.Dataset | xr.DataArray):
        raise TypeError(
            "data must be a DataArray, a Series, or the name of a CSV, .xlsx or NetCDF file, not "
            f"a {type(data).__name__}. From arrays, make xr.DataArray(values, {{'t': times}})"
        )
    if names is not None:
        raise ValueError("it has no columns to name; rename its coordinates with xarray")
    if isinstance(data, Path):
        with netcdf.opened(data) as ds:
            return gridded(ds, wanted)
    if isinstance(data, xr.Dataset):
        found = netcdf.quantities_in(data)
        name = list(found)[chosen(list(found), wanted)]
        return _from_array(found[name])._replace(variable=name)
    if wanted.is_asked:
        chosen([str(data.name or "one with no name")], wanted)
    return _from_array(data)


def as_frame(data: Any, name: str) -> pd.DataFrame:
    """A Series becomes the column `name`, with the units that its own name has."""
    if data.ndim > 1:
        return data
    if None in data.index.names and data.index.dtype.kind not in "mM" and len(data):
        raise ValueError("the index has no name; say what it is, as series.rename_axis('t') does")
    units = units_in(data.name or "")
    return data.to_frame(f"{name} [{units}]" if units else name)


def from_axes(coords: dict[str, Any], values: Any) -> Gridded:
    """From the knots of each axis of `values`, in any order."""
    found = netcdf.real("the values", values)
    sides = {name: np.asarray(knots) for name, knots in coords.items()}
    if found.shape != tuple(map(np.size, sides.values())) or {s.ndim for s in sides.values()} - {1}:
        raise ValueError(f"the values have shape {found.shape}, which is not that of the coords")
    return _from_array(xr.DataArray(found, sides, list(sides)))


def _from_array(given: xr.DataArray) -> Gridded:
    data, units = netcdf.labelled(given, needs_grid=True)
    axes = {str(name): each for name, each in data.coords.items() if netcdf.is_axis(name)}
    along = {each.dims[0]: name for name, each in axes.items() if each.ndim == 1}
    if len(along) < sum(each.ndim == 1 for each in axes.values()):
        raise ValueError(f"its points lie on no grid; {REGRIDDING}")
    for dim in (dim for dim in data.dims if dim not in along):
        if dim not in data.coords:
            raise ValueError(
                f"its dimension {dim} has no coordinates. Give it its knots, or take one of its "
                f"{data.sizes[dim]} entries, as xarray's isel({dim}=0) does"
            )
        raise ValueError(
            f"it has the coordinate {dim}; {NAMING}. With xarray, rename({dim}='z') keeps it and "
            f"isel({dim}=0) takes one entry"
        )
    coords = {along[dim]: axes[along[dim]].values for dim in data.dims}
    if any("dtype" in given[name].encoding for name in given.coords if given[name].ndim):
        _check_monotonic(coords)
    single = {name: float(each) for name, each in axes.items() if not each.ndim}
    return _sorted(coords, netcdf.real("the values", data.values), units, single)


def _check_monotonic(coords: dict[str, Array]) -> None:
    """In a file, an axis that turns back was wrapped round, joined wrongly or never written."""
    for name, knots in coords.items():
        steps = np.sign(np.diff(knots))
        if (k := _checks.first(steps * steps[0] < 0)) is not None:
            raise ValueError(
                f"its {name} neither rises nor falls throughout: it turns at {knots[k]:.12g}. If "
                "the values are right and only out of order, sort them with xarray's sortby"
            )


def _sorted(
    coords: dict[str, Array], values: Array, units: dict[str, Unit], single: dict[str, float]
) -> Gridded:
    if not coords or not values.size:
        raise ValueError(
            f"it has no coordinate with two or more values; {NAMING}, or give a plain number"
        )
    if len(set(coords) - {"t"}) > 3:
        raise ValueError("it may have t and up to three other coordinates")
    sides = {}
    for axis, (name, knots) in enumerate(coords.items()):
        if not np.isfinite(knots).all():
            raise ValueError(f"a value of {name} is missing or infinite; leave it out")
        if (np.diff(knots) <= 0).any():
            rising = np.argsort(knots)
            knots = knots[rising]
            values = values.take(rising, axis)
        if (k := _checks.first(np.diff(knots) == 0)) is not None:
            raise _twice(f"{name} = {knots[k]:.12g}")
        sides[name] = knots
    order = sorted(sides, key=lambda name: int(name[1:] or 0))
    values = values.transpose([list(sides).index(name) for name in order])
    return Gridded({name: sides[name] for name in order}, values, units, single)


def _from_columns(columns: list[Column], wanted: Wanted) -> Gridded:
    """A row for each knot. One that has no row is a gap."""
    rows = rows_of(columns, wanted)
    is_placed = ~np.isnan(list(rows.axes.values())).any(axis=0)
    values = rows.values[is_placed]
    sides = {name: np.unique(c[is_placed], return_inverse=True) for name, c in rows.axes.items()}
    shape = [len(knots) for knots, _ in sides.values()]
    if (size := math.prod(shape)) > 4 * len(values):
        raise ValueError(
            "its points lie on no grid; put them on one, as scipy.interpolate.griddata does"
        )
    flat = np.ravel_multi_index([indices for _, indices in sides.values()], shape)
    found = np.full(size, np.nan)
    found[flat] = values
    is_same = (found[flat] == values) | (np.isnan(values) & np.isnan(found[flat]))
    if (row := _checks.first(~is_same)) is not None:
        lines = rows.quantity.cells.index[is_placed][flat == flat[row]]
        where = f"in {rows.quantity.where}s {lines[0]} and {lines[-1]}"
        if "t" in rows.units and rows.units["t"].is_counted:
            raise _twice(f"one time, {where}. If the clock was put back, give the dates their zone")
        place = ", ".join(f"{name} = {knots[at[row]]:.12g}" for name, (knots, at) in sides.items())
        raise _twice(f"{place}, {where}")
    coords = {name: knots for name, (knots, _) in sides.items() if len(knots) != 1}
    single = {name: float(knots[0]) for name, (knots, _) in sides.items() if len(knots) == 1}
    unit = stated_unit(rows.quantity.units)
    units = rows.units | ({VALUES: unit} if unit else {})
    found = found.reshape([len(each) for each in coords.values()])
    return _sorted(coords, found, units, single)._replace(variable=bare_name(rows.quantity.heading))


def _twice(place: str) -> ValueError:
    return ValueError(
        f'it has two values at {place}. Keep one; for steps, give interpolation="previous"'
    )

"""A fit's data, from any of their forms, as one labelled array in the problem's units."""

import os
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from fpde_dask import _files
from fpde_dask._checks import Array
from fpde_dask.reading import netcdf
from fpde_dask.reading.columns import SHARE, Column, from_frame, renamed
from fpde_dask.reading.gaps import checked_marks, without_marks
from fpde_dask.reading.gridded import as_frame
from fpde_dask.reading.rows import Wanted, columns_in, roles, rows_of
from fpde_dask.reading.table import Table, contents_of
from fpde_dask.reading.units import (
    VALUES,
    Stated,
    Unit,
    check_agreement,
    conversion,
    ratio_of,
    stated_unit,
)

SIGMA = "_sigma"
"""The coordinate in which the errors go along."""

_PERCENT = "%", "percent", "pct"


class Selection(NamedTuple):
    """Data, with the options that `Table` has for reading them."""

    data: Any
    variable: str | None = None
    missing: Any = None
    columns: Sequence[str] | None = None


class _Read(NamedTuple):
    data: xr.DataArray
    units: dict[str, Unit]
    """Of the axes, the `VALUES` and `SIGMA`, where they are stated."""


def measurements(
    observed: Any, sigma: Any, units: Any, beside: Iterable[Stated], *, log: bool
) -> xr.DataArray:
    """Over t, x1, x2, …. `beside` are the units that the problem's other data state."""
    selection = observed if isinstance(observed, Selection) else Selection(observed)
    owner = str(selection.data) if isinstance(selection.data, str | os.PathLike) else "observed"
    try:
        data, own = _read(selection, sigma)
        if SIGMA in own:
            data = _with_plain_errors(data, own.pop(SIGMA).text, own.get(VALUES), log)
        data, own = _in_units(data, own, units or {}, log)
    except ValueError as error:
        if str(error).startswith(("observed", "sigma")) and owner == "observed":
            raise
        raise ValueError(f"{owner}: {error}") from error
    check_agreement([*beside, *(Stated(owner, *each) for each in own.items())], units or {})
    return data


def _read(selection: Selection, sigma: Any) -> _Read:
    given, variable, marks, names = selection
    wanted = Wanted(variable or "observed", bool(variable))
    missing = checked_marks(marks)
    path = _files.real_path(given) if isinstance(given, str | os.PathLike) else None
    if path and not netcdf.is_netcdf(path):
        return _from_columns(columns_in(path, wanted, names), wanted, sigma, missing)
    if isinstance(given, pd.Series | pd.DataFrame):
        columns = renamed(from_frame(as_frame(given, variable or "observed")), names)
        return _from_columns(columns, wanted, _along_rows(sigma, given.index), missing)
    if names is not None:
        raise ValueError("it has no columns to name; rename its coordinates with xarray")
    if path:
        with netcdf.opened(path) as ds:
            found = _from_dataset(ds, wanted, sigma, missing)
            return found._replace(data=found.data.load())
    if isinstance(given, xr.Dataset):
        return _from_dataset(given, wanted, sigma, missing)
    if isinstance(given, xr.DataArray):
        return _from_array(given, sigma, missing)
    if isinstance(given, Table):
        coords, values, units, single, _ = contents_of(given)
        data = xr.DataArray(without_marks(values, missing or ()), coords | single, list(coords))
        return _Read(_with_errors(data, sigma), dict(units))
    raise TypeError(
        "observed must be a DataArray, a pandas Series, a Table, or a CSV, .xlsx or NetCDF file, "
        f"not a {type(given).__name__}. From arrays, make xr.DataArray(values, {{'t': times}})"
    )


def _from_dataset(ds: xr.Dataset, wanted: Wanted, sigma: Any, missing: Any) -> _Read:
    quantities = netcdf.quantities_in(ds)
    value, error = roles(list(quantities), wanted)
    arrays = list(quantities.values())
    if error is None or sigma is not None:
        return _from_array(arrays[value], sigma, missing)
    errors = arrays[error].copy(data=without_marks(netcdf.with_gaps(arrays[error]), missing))
    data, units = _from_array(arrays[value], errors, missing)
    unit = stated_unit(errors.attrs.get("units", ""))
    return _Read(data, units | ({SIGMA: unit} if unit else {}))


def _from_array(given: xr.DataArray, sigma: Any, missing: Any) -> _Read:
    data, units = netcdf.labelled(_with_errors(given, sigma), needs_grid=False)
    data = data.copy(data=without_marks(netcdf.real("observed", data.values), missing))
    rows = {str(n): c.values for n, c in data.coords.items() if netcdf.is_axis(n) and c.ndim}
    if data.ndim != 1 or "t" not in rows or (list(rows) == ["t"] and data.dims == ("t",)):
        return _Read(data, units)
    # Each has a time and a place of its own.
    errors = np.broadcast_to(data[SIGMA].values, data.shape) if SIGMA in data.coords else None
    single = {n: c.item() for n, c in data.coords.items() if netcdf.is_axis(n) and not c.ndim}
    placed = _placed(rows, data.values, errors).assign_coords(single)
    return _Read(placed.assign_attrs(data.attrs), units)


def _with_errors(data: xr.DataArray, sigma: Any) -> xr.DataArray:
    if isinstance(sigma, pd.Series):
        is_labelled = set(sigma.index.names) <= set(data.dims)
        sigma = sigma.to_xarray() if is_labelled else sigma.to_numpy()
    if isinstance(sigma, xr.DataArray):
        return data.assign_coords({SIGMA: sigma.reindex_like(data).variable})
    if sigma is None:
        return data
    given = _shaped(sigma, data.shape)
    return data.assign_coords({SIGMA: (data.dims if given.ndim else (), given)})


def _shaped(sigma: Any, shape: tuple[int, ...]) -> Array:
    given = netcdf.real("sigma", sigma)
    if given.ndim and given.shape != shape:
        raise ValueError(f"sigma has shape {given.shape}; give one number, or shape {shape}")
    return given


def _along_rows(sigma: Any, index: pd.Index) -> Any:
    if isinstance(sigma, xr.DataArray):
        sigma = sigma.to_series()
    if not isinstance(sigma, pd.Series) or sigma.index.equals(index):
        return sigma
    if sigma.index.names != index.names:
        raise ValueError("sigma has another index than observed; give it as a column, sigma")
    return sigma.reindex(index)


def _from_columns(columns: list[Column], wanted: Wanted, sigma: Any, missing: Any) -> _Read:
    rows = rows_of(columns, wanted, with_errors=True)
    written = {VALUES: rows.quantity.units}
    errors = None
    if sigma is not None:
        errors = np.broadcast_to(_shaped(sigma, rows.values.shape), rows.values.shape)
    elif rows.error:
        errors = rows.error.numbers()
        errors = without_marks(np.where(np.isnan(rows.values), np.nan, errors), missing)
        written[SIGMA] = rows.error.units
    units = {name: unit for name, text in written.items() if (unit := stated_unit(text))}
    values = without_marks(rows.values, missing)
    # A place may be marked as unknown too.
    axes = {
        name: side
        if name == "t"
        else without_marks(np.where(np.isnan(values), np.nan, side), missing)
        for name, side in rows.axes.items()
    }
    return _Read(_placed(axes, values, errors), rows.units | units)


def _placed(axes: dict[str, Array], values: Array, errors: Array | None) -> xr.DataArray:
    """From a row for each measurement. Wells need not share their times."""
    is_measured = ~np.isnan(values)
    if not is_measured.any():
        raise ValueError("its values are all missing")
    axes = {name: side[is_measured] for name, side in axes.items()}
    if any(np.isnan(side).any() for side in axes.values()):
        raise ValueError("each measurement needs its coordinates, t, x or x1, x2, …")
    places = [name for name in axes if name != "t"]
    coords: dict[str, Any] = {}
    indices = []
    if "t" in axes:
        coords["t"], index = np.unique(axes["t"], return_inverse=True)
        indices.append(index)
    dims = [*coords, *(places if len(places) < 2 else ["point"])]
    if places:
        points, index = np.unique([axes[name] for name in places], axis=1, return_inverse=True)
        coords |= {name: (dims[-1], each) for name, each in zip(places, points, strict=True)}
        indices.append(index.ravel())
    if np.unique(indices, axis=1).shape[1] < is_measured.sum():
        raise ValueError("it has two values for one time and place; give their mean, and its sigma")

    def placed(column: Array) -> Array:
        found = np.full([index.max() + 1 for index in indices], np.nan)
        found[tuple(indices)] = column[is_measured]
        return found

    coords |= {} if errors is None else {SIGMA: (dims, placed(errors))}
    return xr.DataArray(placed(values), coords, dims)


def _with_plain_errors(data: xr.DataArray, text: str, own: Unit | None, log: bool) -> xr.DataArray:
    """As the argument `sigma` is: in the values' units, or with `log` a share of each value."""
    errors = data[SIGMA].variable
    sizes = abs(data.variable)
    is_percent = text.lower() in _PERCENT
    if is_percent or text == SHARE:
        if own and own.text.lower() in (*_PERCENT, SHARE):
            raise ValueError(
                "its values are in %, so an error in % may be absolute or a share of the value. "
                "Give the errors in the values' own numbers, under a heading with no units"
            )
        shares = errors / 100 if is_percent else errors
        if not log and ((sizes == 0) & (shares > 0)).any():
            raise ValueError(
                "its errors are shares of the values, and a value of 0 would have none. Give "
                "absolute errors, or leave the zeros out"
            )
        return data.assign_coords({SIGMA: shares if log else shares * sizes})
    try:
        ratio = ratio_of(text, own.text) if own else None
    except ValueError as error:
        raise ValueError(f"its errors cannot be those of its values: {error}") from error
    if ratio is None:  # the brackets hold a remark, such as (1 sd)
        return data
    errors = errors * ratio
    return data.assign_coords({SIGMA: errors / sizes.where(sizes > 0, 1) if log else errors})


def _in_units(data: xr.DataArray, own: dict[str, Unit], units: Any, log: bool) -> _Read:
    """The attribute `units` then labels what the problem's own units do not."""
    converted = {}
    for name, unit in own.items():
        change = conversion(name, unit, units)
        converted[name] = change.unit
        if name != VALUES:
            label = {} if name[0] in units else {"units": unit.text}
            attrs = {k: v for k, v in data[name].attrs.items() if k == "long_name"} | label
            data = data.assign_coords({name: (data[name].dims, change(data[name].values), attrs)})
        elif not change.is_idle:
            data = data.copy(data=change(data.values)).assign_attrs(units=change.unit.text)
            if SIGMA in data.coords and not log:
                data = data.assign_coords({SIGMA: change(data[SIGMA].variable)})
    return _Read(data, converted)

"""The measured values, and the grid on which they lie."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from fpde_dask import _checks, _files
from fpde_dask._checks import Array
from fpde_dask.reading.columns import axis_named, plain_name, read_columns, units_in

_ERRORS = "sigma", "σ", "stderr", "error", "err", "sd", "std", "uncertainty"


class Observations(NamedTuple):
    t: Array
    x: Any
    """As `solve` takes it."""
    values: Array
    """With the shape of u, and NaN where nothing was measured."""
    sigma: Array | None
    labels: dict[str, list[str]]
    """The names and units that the data came with."""


def observations(
    observed: Any, sigma: Any, dim: int, t: Any, x: Any, *, is_forward: bool = False
) -> Observations:
    """`t` and `x` stand in for coordinates that the data lack."""
    if isinstance(observed, str | os.PathLike):
        try:
            data = _from_file(_files.real_path(observed), sigma)
        except ValueError as error:
            raise ValueError(f"{observed}: {error}") from error
    elif isinstance(observed, pd.Series | pd.DataFrame):
        data = _from_frame(observed, sigma)
    elif isinstance(observed, xr.DataArray):
        data = _with_errors(observed, sigma)
    else:
        raise TypeError(
            "observed must be a DataArray, a pandas Series, or a CSV or NetCDF file, not a "
            f"{type(observed).__name__}. From arrays, make xr.DataArray(values, {{'t': times}})"
        )
    data, places = _on_grid(_named(data), dim, t, x, is_forward)
    values = _real("observed", data.values)
    if np.isinf(values).any() or np.isnan(values).all():
        raise ValueError("observed is infinite somewhere, or all missing")
    spreads = None
    if "_sigma" in data.coords:
        spreads = data["_sigma"].variable.set_dims(dict(data.sizes)).values
        if not (np.isfinite(spreads) & (spreads > 0))[~np.isnan(values)].all():
            raise ValueError("sigma must be positive and finite wherever a value was observed")
    named = {"u": data, **{str(name): data[name] for name in data.dims if name != "point"}}
    labels = {
        name: [str(each.attrs.get(key, "")) for key in ("long_name", "units")]
        for name, each in named.items()
        if "units" in each.attrs
    }
    return Observations(_real("t", data["t"].values), places, values, spreads, labels)


def _real(name: str, values: Any) -> Array:
    if np.asarray(values).dtype.kind not in "biufO":
        raise ValueError(f"{name} must hold real numbers; give dates as the time since the start")
    return np.asarray(values, dtype=float)


def _with_errors(data: xr.DataArray, sigma: Any) -> xr.DataArray:
    """They go along as the coordinate _sigma."""
    if isinstance(sigma, pd.Series):
        is_labelled = set(sigma.index.names) <= set(data.dims)
        sigma = sigma.to_xarray() if is_labelled else sigma.to_numpy()
    if isinstance(sigma, xr.DataArray):
        data = data.assign_coords(_sigma=sigma.reindex_like(data).variable)
    elif sigma is not None:
        given = _shaped(sigma, data.shape)
        data = data.assign_coords(_sigma=(data.dims if given.ndim else (), given))
    rows = {name: each for name, each in data.coords.items() if each.ndim == data.ndim == 1}
    axes = {axis_named(plain_name(name)): each.values for name, each in rows.items()}
    if "t" in axes and len(set(axes) - {None, ""}) > 1:  # each has a time and a place of its own
        errors = data["_sigma"].values if "_sigma" in data.coords else None
        columns = {name: each for name, each in axes.items() if name} | {"observed": data.values}
        return _from_columns(list(columns), columns.values(), errors)
    return data


def _shaped(sigma: Any, shape: tuple[int, ...]) -> Array:
    given = _real("sigma", sigma)
    if given.ndim and given.shape != shape:
        raise ValueError(f"sigma has shape {given.shape}; give one number, or shape {shape}")
    return given


def _named(data: xr.DataArray) -> xr.DataArray:
    """With t, x1, x2, … for what stands for them."""
    names = {name: axis_named(plain_name(name)) for name in (*data.dims, *data.coords)}
    kept = {old: new for old, new in names.items() if new and data[old].ndim < 2}
    if len(set(kept.values())) < len(kept):
        raise ValueError(f"observed has one coordinate twice, among {', '.join(map(str, kept))}")
    data = data.rename({old: new for old, new in kept.items() if old != new})
    for name in data.dims:
        if name not in kept.values() and not _holds_places(data, name):
            raise ValueError(
                f"observed has the dimension {name}; name its dimensions t and x (or x1, x2, …), "
                "or give that one coordinates of those names"
            )
        if name in kept.values() and name not in data.coords:
            raise ValueError(f"the dimension {name} of observed has no coordinates; give them")
    return data


def _holds_places(data: xr.DataArray, name: Any) -> bool:
    return any(str(n)[0] == "x" and name in c.dims for n, c in data.coords.items())


def _on_grid(
    data: xr.DataArray, dim: int, t: Any, x: Any, is_forward: bool
) -> tuple[xr.DataArray, Any]:
    """With the dimensions of u, and its places."""
    if "t" not in data.coords:
        data = data.assign_coords(t=_lone("t", t, 1).item())
    data = data if "t" in data.dims else data.expand_dims("t")
    axes = sorted(
        (str(n) for n in data.coords if axis_named(str(n)) and n not in ("t", "x")), key=_axis
    )
    if axes and _axis(axes[-1]) > dim:
        raise ValueError(f"observed has the coordinate {axes[-1]}, but dim is {dim}")
    if wells := [name for name in data.dims if name != "t" and name not in axes]:
        data = data.transpose("t", *wells)
        if "x" in data.coords:
            return data, data["x"].transpose(*wells, ...).values
        points = np.zeros((data.shape[1], dim))
        for name, side in _others(x, axes, dim).items():
            points[:, _axis(name) - 1] = side
        for name in axes:
            points[:, _axis(name) - 1] = _real(name, data[name].values)
        return data, points
    if not axes:
        if isinstance(x, Mapping):
            sides = {name: _lone(name, side, 1) for name, side in x.items()}
            return data.expand_dims(sides).transpose("t", *sides), sides
        return data.expand_dims("point").transpose("t", "point"), _lone("x", x, dim)[None]
    held = _others(x, axes, dim)
    if not (is_forward or isinstance(x, Mapping)):  # only cells are integrated over a lacking axis
        held = {name: side for name, side in held.items() if side.any()}
    data = data.expand_dims([name for name in axes if name not in data.dims]).expand_dims(held)
    axes = sorted([*axes, *held], key=_axis)
    return data.transpose("t", *axes), {name: _real(name, data[name].values) for name in axes}


def _others(x: Any, axes: list[str], dim: int) -> dict[str, Array]:
    """What `x` says of the axes that the data lack."""
    if x is None or len(axes) == dim:
        return {}
    if not isinstance(x, Mapping):
        points = np.atleast_2d(_checks.array("x", x))
        if points.shape[1:] != (dim,):
            raise ValueError(f"x must be a point of {dim} coordinates, or a mapping of axes")
        x = {f"x{j + 1}": np.unique(side) for j, side in enumerate(points.T)}
    if wrong := [n for n in x if not re.fullmatch("x[1-9][0-9]*", str(n)) or _axis(n) > dim]:
        raise ValueError(f"x has the axis {wrong[0]!r} but dim is {dim}; use x1 … x{dim}")
    return {name: _lone(name, side, 1) for name, side in x.items() if name not in axes}


def _axis(name: str) -> int:
    return int(name[1:] or 1)


def _lone(name: str, given: Any, size: int) -> Array:
    if given is None or np.size(given) != size:
        raise ValueError(
            f"observed does not say at which {name} it was measured. Give it a coordinate or a "
            f"column {name}, or give {name} one value (in a problem file, under [grid])"
        )
    return _checks.vector(name, np.ravel(given), infinite=True)


def _from_file(path: Path, sigma: Any) -> xr.DataArray:
    with path.open("rb") as file:
        if (start := file.read(3)) in (b"CDF", b"\x89HD"):
            file.seek(0)
            engine = "scipy" if start == b"CDF" else "h5netcdf"
            ds = xr.load_dataset(file, engine=engine, decode_timedelta=False)
            value, error = _roles([str(name) for name, each in ds.data_vars.items() if each.ndim])
            return _with_errors(ds[value], ds[error] if error and sigma is None else sigma)
    names, columns, headings = read_columns(path)
    if not names:
        raise ValueError("it has no header; add a line such as t,c")
    return _with_units(_from_columns(names, columns, sigma), headings)


def _from_frame(observed: Any, sigma: Any) -> xr.DataArray:
    """A column of text, such as the wells' names, is passed over."""
    if isinstance(sigma, xr.DataArray):
        sigma = sigma.to_series()
    if isinstance(sigma, pd.Series) and not sigma.index.equals(observed.index):
        if sigma.index.names != observed.index.names:
            raise ValueError("sigma has another index than observed; give it as a column, sigma")
        sigma = sigma.reindex(observed.index)
    frame = observed.to_frame("observed") if observed.ndim == 1 else observed
    frame = frame.reset_index(drop=None in frame.index.names).convert_dtypes()
    columns = [
        (plain_name(name), each.to_numpy(float, na_value=np.nan) if is_number else each.to_numpy())
        for name, each in frame.items()
        if (is_number := pd.api.types.is_numeric_dtype(each))
        or axis_named(plain_name(name))
        or plain_name(name).lower() in ("observed", *_ERRORS)
    ]
    data = _from_columns([name for name, _ in columns], [each for _, each in columns], sigma)
    return _with_units(data, frame.columns)


def _with_units(data: xr.DataArray, headings: Any) -> xr.DataArray:
    for heading in headings:
        if (axis := axis_named(plain_name(heading))) in data.coords and units_in(heading):
            data[axis].attrs["units"] = units_in(heading)
    return data


def _roles(names: list[str]) -> tuple[str, str | None]:
    """Which holds the values, and which their errors."""
    errors = [name for name in names if name.lower() in _ERRORS]
    values = ["observed"] if "observed" in names else [n for n in names if n not in errors]
    if len(values) != 1:
        raise ValueError(
            "it must hold one measured quantity, and may hold its sigma, but it has "
            f"{', '.join(names) or 'none':.200}. Call the one to fit observed"
        )
    return values[0], errors[0] if errors and "u" not in set(names) - set(values) else None


def _from_columns(names: list[str], columns: Any, sigma: Any) -> xr.DataArray:
    """A row for each measurement. Wells need not share their times."""
    given = {
        axis_named(name) or name: _real(name, each)
        for name, each in zip(names, columns, strict=True)
    }
    if len(given) < len(names):
        raise ValueError(f"it has a column twice, among {', '.join(names):.200}")
    value, error = _roles([name for name in given if not axis_named(name)])
    if sigma is not None:  # before the rows are sorted
        error, rows = "_sigma", given[value].shape
        given[error] = np.broadcast_to(_shaped(sigma, rows), rows)
    given = {name: each[~np.isnan(given[value])] for name, each in given.items()}
    axes = [name for name in given if axis_named(name) and name != "t"]
    if not (axes or "t" in given) or any(np.isnan(given[n]).any() for n in given if axis_named(n)):
        raise ValueError(
            "each measurement needs its coordinates, in columns named t, x or x1, x2, …"
        )
    coords, indices = dict[str, Any](), []
    if "t" in given:
        coords["t"], index = np.unique(given["t"], return_inverse=True)
        indices.append(index)
    dims = [*coords, *(axes if len(axes) < 2 else ["point"])]
    if axes:
        points, index = np.unique([given[name] for name in axes], axis=1, return_inverse=True)
        coords |= {name: (dims[-1], each) for name, each in zip(axes, points, strict=True)}
        indices.append(index.ravel())
    if np.unique(indices, axis=1).shape[1] < len(given[value]):
        raise ValueError("it has two values for one time and place; give their mean, and its sigma")

    def placed(name: str) -> xr.DataArray:
        found = np.full([index.max(initial=0) + 1 for index in indices], np.nan)
        found[tuple(indices)] = given[name]
        return xr.DataArray(found, coords, dims)

    return placed(value).assign_coords(_sigma=placed(error).variable) if error else placed(value)

"""The measured values, and the grid on which they lie."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from fpde_dask import _checks, _files
from fpde_dask._checks import Array
from fpde_dask.reading.columns import axis_named, plain_name, read_columns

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


def observations(observed: Any, sigma: Any, dim: int, t: Any, x: Any) -> Observations:
    """`t` and `x` stand in for coordinates that the data lack."""
    if isinstance(observed, str | os.PathLike):
        try:
            data, errors = _from_file(_files.real_path(observed))
        except ValueError as error:
            raise ValueError(f"{observed}: {error}") from error
    elif hasattr(observed, "reset_index") and not hasattr(observed, "dims"):
        frame = observed.to_frame("observed") if observed.ndim == 1 else observed
        frame = frame.reset_index(drop=None in frame.index.names)
        data, errors = _from_columns(list(map(plain_name, frame)), frame.to_numpy().T)
    elif isinstance(observed, xr.DataArray):
        data, errors = observed, None
    else:
        raise TypeError(
            "observed must be a DataArray, a pandas Series, or a CSV or NetCDF file, not a "
            f"{type(observed).__name__}. From arrays, make xr.DataArray(values, {{'t': times}})"
        )
    data = data.assign_coords(_sigma=_errors(errors if sigma is None else sigma, data))
    data, places = _on_grid(_named(data), dim, t, x)
    values = _real("observed", data.values)
    if np.isinf(values).any() or np.isnan(values).all():
        raise ValueError("observed is infinite somewhere, or all missing")
    spreads = None
    if sigma is not None or errors is not None:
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


def _errors(sigma: Any, data: xr.DataArray) -> Any:
    if sigma is None or isinstance(sigma, xr.DataArray):
        return np.nan if sigma is None else sigma.reindex_like(data).variable
    given = _real("sigma", sigma)
    if given.ndim and given.shape != data.shape:
        raise ValueError(f"sigma has shape {given.shape}; give one number, or shape {data.shape}")
    return (data.dims, given) if given.ndim else given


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


def _on_grid(data: xr.DataArray, dim: int, t: Any, x: Any) -> tuple[xr.DataArray, Any]:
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
        for name in axes:
            points[:, _axis(name) - 1] = _real(name, data[name].values)
        return data, points
    if not axes:
        if isinstance(x, Mapping):
            sides = {name: _lone(name, side, 1) for name, side in x.items()}
            return data.expand_dims(sides).transpose("t", *sides), sides
        return data.expand_dims("point").transpose("t", "point"), _lone("x", x, dim)[None]
    held = (
        {n: _lone(n, side, 1) for n, side in x.items()}
        if isinstance(x, Mapping) and not set(axes) & set(x) and dim > 1
        else {}
    )
    data = data.expand_dims([name for name in axes if name not in data.dims]).expand_dims(held)
    axes = sorted([*axes, *held], key=_axis)
    return data.transpose("t", *axes), {name: _real(name, data[name].values) for name in axes}


def _axis(name: str) -> int:
    return int(name[1:] or 1)


def _lone(name: str, given: Any, size: int) -> Array:
    if given is None or np.size(given) != size:
        raise ValueError(
            f"observed does not say at which {name} it was measured. Give it a coordinate or a "
            f"column {name}, or give {name} one value (in a problem file, under [grid])"
        )
    return _checks.vector(name, np.ravel(given), infinite=True)


def _from_file(path: Path) -> tuple[xr.DataArray, xr.DataArray | None]:
    with path.open("rb") as file:
        if (start := file.read(3)) in (b"CDF", b"\x89HD"):
            file.seek(0)
            engine = "scipy" if start == b"CDF" else "h5netcdf"
            ds = xr.load_dataset(file, engine=engine, decode_timedelta=False)
            value, error = _roles([str(name) for name, each in ds.data_vars.items() if each.ndim])
            return ds[value], ds[error] if error else None
    names, columns = read_columns(path)
    if not names:
        raise ValueError("it has no header; add a line such as t,c")
    return _from_columns(names, columns)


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


def _from_columns(names: list[str], columns: Any) -> tuple[xr.DataArray, xr.DataArray | None]:
    """A row for each measurement. Wells need not share their times."""
    given = {
        axis_named(name) or name: _real(name, each)
        for name, each in zip(names, columns, strict=True)
    }
    if len(given) < len(names):
        raise ValueError(f"it has a column twice, among {', '.join(names):.200}")
    value, error = _roles([name for name in given if not axis_named(name)])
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

    return placed(value), placed(error) if error else None

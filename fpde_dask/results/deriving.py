"""Error bars for any function of u, from a result's replicates."""

import json
import math
import textwrap
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from fpde_dask import _checks
from fpde_dask._checks import Array
from fpde_dask._warnings import AccuracyWarning
from fpde_dask.estimation.points import SCRAMBLES
from fpde_dask.intervals.statistics import normal_quantile
from fpde_dask.results.dataset import LONG_NAMES, TOTALS, total_as_u

_PATTERNS = 4  # of random signs
_BEND_FACTOR = 2.5  # u's own noise has rounded a peak off, so more noise adds less than it did
_MOST_BEND = 0.75  # of the standard error


def derive(
    ds: xr.Dataset, function: Callable[[xr.DataArray], Any], *, variable: str = "u"
) -> xr.Dataset:
    """A result for `function(u)`: a slope, an integral, a ratio, a fitted rate, or anything else.

    `ds` must come from a run with `replicates`. The function gets u as a `DataArray`, and returns
    one, or a number. It is called again for each replicate, with u moved by one standard error
    the way that replicate's paths would move it. So the correlation between points, and between
    the slices of a scan, is allowed for. The interval is Student's t, widened by any bias.

    The new result calls the value `u`, and has `stderr`, `clt_lower` and `clt_upper`. The error
    of a finite difference or a quadrature is yours, and is not included. For a `ForwardProblem`,
    `variable` may also be "mass" or "absorbed".

    >>> ds = fd.solve(problem, t=1, x=np.linspace(0, 3, 31), replicates=32, seed=1)
    >>> slope = fd.derive(ds, lambda u: u.differentiate("x"))
    >>> area = fd.derive(ds, lambda u: u.integrate("x"))
    """
    ds = _checked(ds, function, variable)
    u, confidence = ds["u"], float(ds.attrs.get("confidence", 0.95))
    value = _called(function, u, u.values)

    def moved(change: Array) -> Array:
        found = _called(function, u, u.values + change)
        if found.sizes != value.sizes:
            raise ValueError(
                "function must return the same shape whatever the values of u; "
                "select by coordinates, and use where without drop"
            )
        return found.transpose(*value.dims).values - value.values

    with np.errstate(invalid="ignore"):
        apart = np.nan_to_num((ds["u_replicates"] - u).transpose("replicate", *u.dims).values)
        count = len(apart)
        shifts = np.array([moved(each / math.sqrt(count)) for each in apart])
        stderr, parts = shifts.std(axis=0, ddof=1), {"u": value.values}
        half = -special.stdtrit(count - 1, (1 - confidence) / 2) * stderr
        if "u_level_change" in ds:
            parts["u_level_change"] = -moved(-_like(ds["u_level_change"], u))
            parts["bias_estimate"] = np.abs(parts["u_level_change"])
            half = half + parts["bias_estimate"]
        # The mean shift is what noise adds to a function that is not linear, such as a maximum.
        bend = np.abs(shifts.mean(axis=0))
        is_bent = bend > _MOST_BEND * stderr + 1e-12 * np.abs(value.values)
        half = half + _BEND_FACTOR * bend
        half = half + _carried(moved, _unexplained(ds, apart, confidence), u.values)
        parts |= {
            "stderr": stderr,
            "clt_lower": value.values - half,
            "clt_upper": value.values + half,
        }
        replicates = value.values + math.sqrt(count) * (shifts - shifts.mean(axis=0))

    variables: dict[str, Any] = {
        name: (value.dims, each, {"long_name": LONG_NAMES[name]}) for name, each in parts.items()
    }
    variables["u_replicates"] = ((*value.dims, "replicate"), np.moveaxis(replicates, 0, -1))
    result = xr.Dataset(variables, value.coords, ds.attrs | {"derived": _name_of(function)})
    result.attrs.pop("labels", None)
    _label(result, value, u)
    if "notes" in ds.attrs and "derived" not in ds.attrs:
        result.attrs["notes"] = textwrap.indent(ds.attrs["notes"], "Of the run: ")
    doubts = result.attrs.get("warnings", "").splitlines()
    if (lost := np.isfinite(value.values) & ~np.isfinite(half)).any():
        doubts.append(
            f"No interval for {lost.sum():,} of {lost.size:,} derived values: they rest on points "
            "that have none, or the function is undefined within u's error. Use more paths."
        )
    if is_bent.any():
        doubts.append(
            f"The noise of u biases {is_bent.sum():,} of {is_bent.size:,} derived values, as it "
            "does a maximum or a distance. The interval is widened, but may miss. Use more paths "
            "or wider cells, or smooth u in the function."
        )
    if doubts:
        result.attrs["warnings"] = "\n".join(doubts)
    for message in doubts:
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return result


def _checked(ds: Any, function: Any, variable: str) -> xr.Dataset:
    if not isinstance(ds, xr.Dataset) or "u" not in ds or not callable(function):
        raise TypeError("derive takes a result, as solve returns it, and then a function of its u")
    variable = _checks.choice("variable", variable, [n for n in ("u", *TOTALS) if n in ds])
    if f"{variable}_replicates" not in ds or ds.sizes.get("replicate", 0) < 2:
        raise ValueError(
            "this result has no replicates, so the correlation between its points is unknown; "
            "solve again with replicates=32 (in a file, under [run])"
        )
    ds = ds if variable == "u" else total_as_u(ds, variable)
    if lacking := [name for name in ("stderr", "clt_upper") if name not in ds]:
        raise ValueError(f"this result lacks {lacking[0]}; give derive all of its variables")
    apart = ds["u_replicates"] - ds["u"]
    rounding = 1e-2 * abs(apart).max("replicate") + 1e-6 * abs(ds["u"])
    if (abs(apart.mean("replicate")) > rounding).any():
        raise ValueError(
            "u is not the mean of its replicates, so it was changed after the run; "
            "make that change in the function"
        )
    return ds


def _called(
    function: Callable[[xr.DataArray], Any], u: xr.DataArray, values: Array
) -> xr.DataArray:
    # xarray would hand names and units on to a slope or a product, for which they are wrong.
    found = function(u.copy(data=np.array(values)).drop_attrs())
    if isinstance(found, xr.Dataset):
        names = ", ".join(map(str, found.data_vars))
        raise TypeError(f"function returned a Dataset; return one of its variables: {names}")
    found = found if isinstance(found, xr.DataArray) else xr.DataArray(found)
    if found.dtype.kind not in "biuf":
        raise TypeError(f"function must return real numbers, not values of the type {found.dtype}")
    return _plainly_indexed(found.astype(float))


def _plainly_indexed(values: xr.DataArray) -> xr.DataArray:
    """No file holds the index that `stack` makes, or that of `groupby_bins`."""
    for dim in set(values.dims) & set(values.indexes):
        if isinstance(index := values.indexes[dim], pd.MultiIndex):
            values = values.reset_index(dim)
        elif isinstance(index, pd.IntervalIndex):
            parts = {dim: index.mid, f"{dim}_left": index.left, f"{dim}_right": index.right}
            values = values.assign_coords({n: (dim, own.to_numpy()) for n, own in parts.items()})
    return values


def _like(values: xr.DataArray, u: xr.DataArray) -> Array:
    return values.variable.set_dims(dict(u.sizes)).values


def _unexplained(ds: xr.Dataset, apart: Array, confidence: float) -> Array:
    """The part of each interval that neither the replicates nor the bias account for.

    That is the allowance for what the paths may have missed. It is NaN where u has no interval.
    """
    u, count = ds["u"], len(apart)
    spread, stderr = apart.std(axis=0, ddof=1) / math.sqrt(count), _like(ds["stderr"], u)
    is_even = json.loads(ds.attrs.get("method", "{}")).get("kind") == "QuasiMonteCarlo"
    quantile = normal_quantile(confidence)
    if is_even or "derived" in ds.attrs:
        quantile = -special.stdtrit((SCRAMBLES if is_even else count) - 1, (1 - confidence) / 2)
    seen = np.where((is_even and count == SCRAMBLES) | (spread < 1e-3 * stderr), spread, stderr)
    bias = ds.get("bias_estimate", ds.get("u_level_change", 0 * u))
    width = _like(ds["clt_upper"] - u - abs(bias), u)
    return np.where(np.isfinite(u.values), np.maximum(width - quantile * seen, 0.0), 0.0)


def _carried(moved: Callable[[Array], Array], widths: Array, u: Array) -> Array:
    """What these widths of single points make of the function."""
    is_open, total = np.isnan(widths), np.zeros(())
    widths = np.where(is_open | (widths < 1e-13 * np.abs(u)), 0.0, widths)
    rng = np.random.default_rng(0)
    for _ in range(_PATTERNS if widths.any() else 0):
        change = widths * rng.choice([-1.0, 1.0], u.shape)
        if not np.isfinite(effect := moved(change)).all():  # as a logarithm across 0
            safe = moved(np.where((u + change) * u < 0, -change, change))
            effect = np.where(np.isfinite(effect), effect, safe)
        total = total + effect**2 / _PATTERNS
    total = np.sqrt(total)
    if is_open.any():
        size = np.abs(np.nan_to_num(u, posinf=0.0, neginf=0.0)).max() or 1.0
        return np.where(moved(is_open * size * rng.random(u.shape)) != 0, np.nan, total)
    return total


def _name_of(function: Any) -> str:
    return str(getattr(function, "__qualname__", type(function).__name__))


def _label(result: xr.Dataset, value: xr.DataArray, u: xr.DataArray) -> None:
    """With what the function gave. A coordinate keeps its own, unless it became another."""
    is_renamed = isinstance(value.name, str) and value.name not in (u.name, *u.coords)
    result["u"].attrs = {"long_name": value.name if is_renamed else "derived value"}
    result["u"].attrs |= {k: v for k, v in value.attrs.items() if k in ("long_name", "units")}
    for name in set(result.coords) & set(u.coords):
        new, old = result[name].values, u[name].values
        are_numbers = new.dtype.kind in "iuf" and old.dtype.kind in "iuf"
        if not are_numbers or ((old.min() <= new) & (new <= old.max())).all():
            result[name].attrs = result[name].attrs or dict(u[name].attrs)

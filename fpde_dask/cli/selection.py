"""`plot --at NAME=VALUE`: the part of a result at the nearest value of the grid."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from fpde_dask import _checks
from fpde_dask.problem_files import values
from fpde_dask.results import labels


def selected(ds: xr.Dataset, settings: Iterable[str]) -> xr.Dataset:
    dims = {str(dim): str(dim) for dim in ds["u"].dims}
    dims |= {"x": "point"} if "point" in dims and "x" in ds.coords else {}
    picks: dict[str, int] = {}
    for setting in settings:
        name, _, text = (part.strip() for part in setting.partition("="))
        try:
            if not text:
                raise ValueError("write NAME=VALUE, as in t=5")
            name = name if name in dims else _checks.choice("dimension", name, dims)
            if dims[name] in picks:
                raise ValueError(f"{dims[name]} is chosen twice; leave it out to see all of it")
            picks[dims[name]] = _nearest(name, ds[name].transpose(dims[name], ...).values, text)
        except ValueError as error:
            raise ValueError(f"--at {setting}: {error}") from error
    return ds.isel(picks)


def _nearest(name: str, side: Any, text: str) -> int:
    """A side of two dimensions holds a point in each row."""
    if side.dtype.kind not in "iuf":
        names = list(map(str, side))
        return names.index(text if text in names else _checks.choice(name, text, names))
    parts = text.strip("()[]").split(",") if side.ndim == 2 else [text]
    side = side.reshape(len(side), -1).astype(float)
    try:
        wanted = np.array([values.numbers(name, part) for part in parts], dtype=float)
    except ValueError:
        raise ValueError("write a number, with a point for its decimals") from None
    if len(wanted) != side.shape[1]:
        raise ValueError(f"give the {side.shape[1]} coordinates of a point, with commas between")
    if (equal := (side == wanted).all(axis=1)).any():
        return int(equal.argmax())
    finite = side[np.isfinite(side).all(axis=1)]  # no finite time is near t = ∞
    ends = (finite.min(axis=0), finite.max(axis=0)) if finite.size else (side[0], side[0])
    if not all(map(math.isclose, wanted, wanted.clip(*ends))):
        shown = " to ".join(labels.of(name, ends if len(wanted) > 1 else np.ravel(ends)))
        raise ValueError(f"that is off the grid, which has {shown}")
    return int(np.nanargmin(np.linalg.norm(side - wanted, axis=1)))

"""Whether a Python function rests on what a SciPy interpolant does beyond its data."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.formulas.tracing.stand_ins import StandIns

Call = Callable[[Any], Array]
"""Of the function or its copy: the values at some points, along the last axis."""


def extrapolated_range(function: Any, call: Call) -> Array | None:
    """The range of the data, with a row for each axis, if the values change with what lies beyond.

    A constant on each side was chosen, and does not count.
    """
    left: list[Array] = []

    def raised_beyond(interpolant: Any, at: Any, *others: Any, **options: Any) -> Any:
        values = interpolant(at, *others, **options)
        ends = _range_of(interpolant)
        if ends is None or others or not np.ptp(at):  # one number is the time
            return values
        points = np.stack(at, axis=-1) if isinstance(at, tuple) else np.asarray(at)
        points = points.reshape(*np.shape(values), len(ends))
        is_beyond = ((points < ends[:, 0]) | (points > ends[:, 1])).any(axis=-1)
        if len(np.unique(values[is_beyond])) <= 2:
            return values
        left.append(ends)
        return np.where(is_beyond, 2 * values + 1, values)

    stand_ins = StandIns(makes_symbols=False, interpolated=raised_beyond)
    copy = stand_ins(function)
    with np.errstate(all="ignore"), contextlib.suppress(Exception):  # a run will say what it was
        if stand_ins.has_interpolants and (changed := call(copy)).size and left:
            own = call(function)
            return left[0] if len(np.unique(own[np.isfinite(own) & (own != changed)])) > 2 else None
    return None


def _range_of(interpolant: Any) -> Array | None:
    if hasattr(interpolant, "get_knots"):
        knots = interpolant.get_knots()
    else:
        names = (name for name in ("grid", "x", "t") if hasattr(interpolant, name))
        knots = next((getattr(interpolant, name) for name in names), None)
    if knots is None or str(getattr(interpolant, "extrapolate", "")) == "periodic":
        return None
    sides = knots if isinstance(knots, tuple) else (knots,)
    return np.array([(np.min(side), np.max(side)) for side in sides], dtype=float)

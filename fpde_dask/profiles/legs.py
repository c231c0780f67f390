"""An opaque function, sampled along the legs of trial paths: its thin bumps and its edges."""

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.equation.function import Function
from fpde_dask.profiles.search import Heights

_SAMPLES, _MOST_NUMBERS = 2**10, 2**19  # along a leg of a path, and in all
_THIN = 1 / 32  # of the distance that paths cover
_SEEN = 0.25  # of a function's size
_RIPPLING = 0.15  # of the way; bumps that fill more are sampled by any steps


def sampled_bumps(heights: Heights, lines: Array, length: float) -> tuple[Array, Array, Array]:
    """Where it differs from both sides in the same sense, the half-widths, and the directions."""
    dim = len(lines)
    starts, moves = lines[:, :-1].reshape(dim, -1), np.diff(lines, axis=1).reshape(dim, -1)
    sizes = np.linalg.norm(moves, axis=0)
    legs = np.flatnonzero((sizes > _THIN * length) & (sizes < 8 * length))
    legs = np.random.default_rng(0).permutation(legs)[: _MOST_NUMBERS // _SAMPLES // dim]
    if not legs.size:
        return np.empty((dim, 0)), np.empty(0), np.empty((dim, 0))
    points = starts[:, legs, None] + moves[:, legs, None] * np.linspace(0, 1, _SAMPLES)
    with np.errstate(all="ignore"):
        values = heights(points.reshape(dim, -1)).reshape(len(legs), -1)
        least = _SEEN * float(np.median(np.abs(np.nan_to_num(values))))
        least = max(
            least, 0.05 * float(np.ptp(np.nan_to_num(values, nan=np.nanmedian(values)))), 1e-300
        )
        spacings = sizes[legs, None] / _SAMPLES
        widths = np.full(values.shape, np.inf)
        for k in 2 ** np.arange(8)[::-1]:
            before = values[:, k:-k] - values[:, : -2 * k]
            after = values[:, k:-k] - values[:, 2 * k :]
            is_bump = (before * after > 0) & (np.minimum(np.abs(before), np.abs(after)) > least)
            widths[:, k:-k] = np.where(is_bump, k * spacings, widths[:, k:-k])
    is_thin = widths < _THIN * length
    leg, sample = np.nonzero(is_thin & (np.isfinite(widths).mean() < _RIPPLING))
    return points[:, leg, sample], widths[leg, sample], (moves / sizes.clip(1e-300))[:, legs[leg]]


def abrupt_change(function: Function, legs: Array) -> Array | None:
    """A point at which it changes by much from one sample to the next.

    `legs` has shape (dim, legs, samples), and NaN where one is broken.
    """
    is_known = np.isfinite(legs[0])
    values = np.full(is_known.shape, np.nan)
    values[is_known] = function.trial(np.ascontiguousarray(legs[:, is_known]))
    if not (finite := values[np.isfinite(values)]).size:
        return None
    changes = np.nan_to_num(np.abs(np.diff(values)), posinf=0.0)
    if changes.max() <= _SEEN * max(np.ptp(finite), 0.1 * np.abs(finite).max()):
        return None
    leg, sample = np.unravel_index(changes.argmax(), changes.shape)
    return legs[:, leg, sample]

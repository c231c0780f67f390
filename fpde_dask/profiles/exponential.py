"""Exponential growth in the coordinates or their logarithms, as a payoff has."""

import itertools

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.equation.function import Function

_REACHES = 20.0, 40.0, 60.0  # in y
_BENDING, _NEW = 0.1, 0.05  # changes of a slope that count


def moved(start: Array, logged: Array, shifts: Array) -> Array:
    """The points at these shifts of y, where yⱼ is log xⱼ if it is `logged`, and else xⱼ."""
    return np.where(logged[:, None], start[:, None] * np.exp(shifts), start[:, None] + shifts)


def exponential_rates(function: Function, start: Array, logged: Array, t: float) -> Array | None:
    """As columns, vectors k such that the function is below a sum of exp(k·y); None if not."""
    signs = np.array(list(itertools.product((-1.0, 0.0, 1.0), repeat=len(start)))).T
    values = [function.trial(moved(start, logged, reach * signs), t) for reach in _REACHES]
    logs = np.log1p(np.abs(np.nan_to_num(values, posinf=np.inf)))
    nearer, slopes = np.diff(logs, axis=0) / np.diff(_REACHES)[:, None]
    slopes = np.maximum(slopes, 0.0)
    if not np.isfinite(logs).all() or (slopes > nearer + _BENDING).any():
        return None
    # Along a diagonal only what the axes do not explain is new; it is charged to each of them.
    alone = np.abs(signs).sum(axis=0) == 1
    explained = ((signs[:, alone].T @ signs > 0) * slopes[alone, None]).max(axis=0)
    return (signs * slopes)[:, alone | (slopes > explained + _NEW)]

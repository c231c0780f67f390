"""Smooth functions of one variable, tabled as Chebyshev panels that split until they fit."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from fpde_dask._checks import Array
from fpde_dask.sampling.jit import kernel

_TERMS, _MOST_SPLITS, _MOST_PANELS = 12, 40, 256
_NODES = chebyshev.chebpts1(_TERMS)
_TO_TERMS = np.linalg.inv(chebyshev.chebvander(_NODES, _TERMS - 1))


class Curve(NamedTuple):
    """Beyond its ends it goes on straight, with these slopes; an infinite one leads to −∞."""

    edges: Array
    terms: Array
    slope_below: float
    slope_above: float

    def __call__(self, x: Array) -> Array:
        return _evaluate(*self, x.reshape(-1)).reshape(x.shape)


def fitted(
    function: Callable[[Array], Array], edges: Array, error: float, below: float, above: float
) -> Curve:
    """To an absolute `error`, or to the rounding of values that are large."""
    pending, panels, terms = np.column_stack([edges[:-1], edges[1:]]), [], []
    for split in range(_MOST_SPLITS):
        middle, half = pending.mean(axis=1), np.diff(pending) / 2
        values = function((middle[:, None] + half * _NODES).ravel()).reshape(-1, _TERMS)
        found = (values[:, None] * _TO_TERMS).sum(axis=2)
        fits = np.abs(found[:, -2:]).max(axis=1) <= error * (1 + 1e-4 * np.abs(values).min(axis=1))
        fits |= split == _MOST_SPLITS - 1 or len(pending) > _MOST_PANELS
        panels.append(pending[fits, 0])
        terms.append(found[fits])
        if fits.all():
            break
        low, high, middle = pending[~fits, 0], pending[~fits, 1], middle[~fits]
        pending = np.column_stack([np.append(low, middle), np.append(middle, high)])
    starts = np.concatenate(panels)
    order = np.argsort(starts)
    return Curve(np.append(starts[order], edges[-1]), np.concatenate(terms)[order], below, above)


@kernel
def _evaluate(edges: Array, terms: Array, below: float, above: float, x: Array) -> Array:
    out = np.empty(x.size)
    for i in range(x.size):
        at = min(max(x[i], edges[0]), edges[-1])
        panel, width = 0, edges.size - 1
        while width > 1:
            half = width >> 1
            panel += half * (edges[panel + half] <= at)
            width -= half
        y = (2.0 * at - edges[panel] - edges[panel + 1]) / (edges[panel + 1] - edges[panel])
        later = latest = 0.0
        for k in range(_TERMS - 1, 0, -1):
            later, latest = 2.0 * y * later + (terms[panel, k] - latest), later
        out[i] = y * later + terms[panel, 0] - latest
        if x[i] != at:
            out[i] += (x[i] - at) * (below if x[i] < at else above)
    return out

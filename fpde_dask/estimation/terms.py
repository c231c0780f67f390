"""Y as a sum of terms, a·(f₀ + w·(f(t, x + X) − f₀)), and its sums through NumPy."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.estimation.stencil import Stencil, tiles
from fpde_dask.estimation.sums import Edges, power_sums
from fpde_dask.sampling.jit import kernel

ABSENT = np.empty(0)


class Term(NamedTuple):
    """One term for a block of paths at one time. A part that is not needed is `ABSENT`."""

    reduced: Array  # X, as `Stencil.reduce` gives it
    times: Array  # t, for each path
    factor: Array  # a, for each path
    weight: Array  # w, for each path
    baseline: Array  # f₀, for each place: only the change from it is weighted


def block_sums(
    stencils: Sequence[Stencil],
    terms: Sequence[Term],
    centre: Array,
    edges: Edges,
    more: Callable[[slice], Array] | None = None,
) -> Array:
    """The sums at every place, with shape (groups + 2, places). `more` adds to a tile's samples."""
    grid, paths = stencils[0].grid, terms[0].reduced.shape[1]
    out = np.empty((len(edges) + 1, grid.places))
    for tile in tiles(grid, paths * (grid.dim if more else 1), *stencils):
        samples = np.zeros((len(centre[tile]), paths))
        if more:
            samples += more(tile)
        for stencil, term in zip(stencils, terms, strict=True):
            if stencil.function.constant == 0:
                continue
            values = stencil.values(tile, term.reduced, term.times)
            _add_term(samples, values, term.factor, term.weight, term.baseline[tile])
        power_sums(samples, centre, edges, tile.start, out)
    return out


@kernel
def _add_term(samples: Array, values: Array, factor: Array, weight: Array, baseline: Array) -> None:
    for p in range(samples.shape[0]):
        base = baseline[p] if weight.size else 0.0
        for i in range(samples.shape[1]):
            value = values[p, i]
            if weight.size:
                value = base + weight[i] * (value - base)
            if factor.size:
                value *= factor[i]
            samples[p, i] += value

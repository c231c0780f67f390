"""Finding the cells of particles, and adding into those alone."""

import numpy as np
from numpy.typing import NDArray

from fpde_dask._checks import Array
from fpde_dask.sampling.jit import inline, uncounted
from fpde_dask.sampling.walkers import Indices


@uncounted
def locate(x: Array, lower: Array, upper: Array, offsets: Indices, cells: Indices) -> None:
    """Add the offset of the cell that holds each x, or write −1. The cells rise, and are apart."""
    first, last = lower[0], len(lower) - 1
    scale = last / (lower[last] - first) if last else 0.0
    for i in range(len(x)):
        if cells[i] < 0 or not first <= x[i] < upper[last]:
            cells[i] = -1
            continue
        k = min(np.intp((x[i] - first) * scale), last)  # right, if they are evenly spaced
        if x[i] < lower[k] or (k < last and lower[k + 1] <= x[i]):
            k, above = 0, last + 1
            while above - k > 1:
                middle = (k + above) // 2
                k, above = (middle, above) if lower[middle] <= x[i] else (k, middle)
        cells[i] = cells[i] + offsets[k] if x[i] < upper[k] else -1


@uncounted
def confirm(x: Array, lower: Array, upper: Array, cells: Indices) -> None:
    """Write −1 where x is not between the edges of its cell."""
    for i in range(len(x)):
        if cells[i] >= 0 and not lower[cells[i]] <= x[i] < upper[cells[i]]:
            cells[i] = -1


@inline
def _add(powers: Array, group: int, row: int, cell: int, value: float) -> None:
    powers[group, row, cell] += value
    powers[-2, row, cell] += value * value
    powers[-1, row, cell] += value * value * abs(value)


@uncounted
def add(
    cells: Indices,
    masses: Array,
    densities: Array,
    group: int,
    edges: NDArray[np.uint64],
    row: int,
    powers: Array,
) -> None:
    """To sums about 0, laid out as in `Sums`. `densities` are those of a unit mass in each cell."""
    for own in range(len(edges) - 1):
        for i in range(edges[own], edges[own + 1]):
            if cells[i] >= 0:
                _add(powers, group + own, row, cells[i], masses[i] * densities[cells[i]])


@uncounted
def add_differences(
    cells: Indices,
    masses: Array,
    other_cells: Indices,
    other_masses: Array,
    densities: Array,
    row: int,
    powers: Array,
) -> None:
    """The same in one group, for each particle less its copy."""
    for i in range(len(cells)):
        one, other = cells[i], other_cells[i]
        if one >= 0:
            shared = other_masses[i] if one == other else 0.0
            _add(powers, 0, row, one, (masses[i] - shared) * densities[one])
        if other >= 0 and other != one:
            _add(powers, 0, row, other, -other_masses[i] * densities[other])

"""Finding the cells of particles, and adding into those alone."""

import numpy as np
from numpy.typing import NDArray

from fpde_dask._checks import Array
from fpde_dask.sampling.intrinsics import select
from fpde_dask.sampling.jit import inline, kernel, uncounted
from fpde_dask.sampling.walkers import Indices


@kernel
def locate(x: Array, lower: Array, upper: Array, offsets: Indices, cells: Indices) -> None:
    """Add the offset of the cell that holds each x, or write −1. The cells rise, and are apart."""
    first, last = lower[0], len(lower) - 1.0
    scale = last / (lower[-1] - first) if last else 0.0
    for i in range(len(x)):
        at = select(x[i] > first, x[i], first)
        k = np.uintp(min((at - first) * scale, last))  # right, if they are evenly spaced
        if at < lower[k] or (at >= upper[k] and k < last):
            k = np.uintp(np.searchsorted(lower, at, side="right") - 1)
        is_in = (cells[i] >= 0) & (lower[k] <= x[i]) & (x[i] < upper[k])
        cells[i] = (cells[i] + offsets[k] + 1) * is_in - 1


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

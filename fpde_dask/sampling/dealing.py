"""Adding samples to their replicates, to which they are dealt in turn."""

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.sampling.jit import inline, kernel
from fpde_dask.sampling.walkers import Indices


@inline
def deal(samples: Array, centre: float, first: int, totals: Array) -> None:
    """The first sample goes to the replicate `first`."""
    replicate, done, replicates = np.uintp(first), np.uintp(0), np.uintp(totals.size)
    while done < samples.size:
        count = min(replicates - replicate, np.uintp(samples.size) - done)
        for i in range(count):
            totals[replicate + i] += samples[done + i] - centre
        replicate, done = np.uintp(0), done + count


@kernel
def deal_rows(samples: Array, centre: Array, first: int, totals: Array) -> None:
    for p in range(len(samples)):
        deal(samples[p], centre[p], first, totals[p])


@kernel
def deal_to_cells(
    cells: Indices, masses: Array, densities: Array, replicates: Indices, row: int, totals: Array
) -> None:
    for i in range(len(cells)):
        if cells[i] >= 0:
            totals[replicates[i], row, cells[i]] += masses[i] * densities[cells[i]]

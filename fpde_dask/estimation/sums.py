"""Partial sums: all that is kept of the samples."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fpde_dask._checks import Array
from fpde_dask.sampling.intrinsics import accumulate
from fpde_dask.sampling.jit import kernel


@dataclass(frozen=True)
class Sums:
    """Sums of powers of Y − c, where the centre c is fixed for the run. Merging is addition.

    `powers` has shape (groups + 2, times, places): Σ(Y − c) for each group of paths, then
    Σ(Y − c)² and Σ|Y − c|³ over all. Independent paths form one group; each scramble is one.
    """

    counts: NDArray[np.int64]
    powers: Array

    @classmethod
    def empty(cls, groups: int, shape: tuple[int, ...]) -> "Sums":
        return cls(np.zeros(groups, dtype=np.int64), np.zeros((groups + 2, *shape)))

    @property
    def paths(self) -> int:
        return int(self.counts.sum())

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(self.counts + other.counts, self.powers + other.powers)

    def absorb(self, other: "Sums") -> None:
        """Add in place, which spares a copy of a large grid; only for sums held nowhere else."""
        np.add(self.counts, other.counts, out=self.counts)
        np.add(self.powers, other.powers, out=self.powers)


@kernel
def power_sums(samples: Array, centre: Array, out: Array) -> None:
    """Write the three sums of each row of `samples` to that row of `out`."""
    for p in range(samples.shape[0]):
        first = second = third = 0.0
        c = centre[p]
        for i in range(samples.shape[1]):
            d = samples[p, i] - c
            first = accumulate(first, d)
            second = accumulate(second, d * d)
            third = accumulate(third, d * d * abs(d))
        out[p, 0], out[p, 1], out[p, 2] = first, second, third


@kernel
def add_row(powers: Array, group: int, row: int, block: Array) -> None:
    """Add the output of `power_sums` for every place to one time of `Sums.powers`."""
    for p in range(block.shape[0]):
        powers[group, row, p] += block[p, 0]
        powers[-2, row, p] += block[p, 1]
        powers[-1, row, p] += block[p, 2]

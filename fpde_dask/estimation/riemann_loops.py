"""Loops over a chunk of the stream of Riemann steps.

`cuts[e]` steps of the chunk come before stop e, and `closes[e]` says that a new path follows it.
"""

import numpy as np
from numpy.typing import NDArray

from fpde_dask._checks import Array
from fpde_dask.sampling.intrinsics import accumulate
from fpde_dask.sampling.jit import kernel


@kernel
def walk(
    jumps: Array, cuts: NDArray[np.int64], closes: NDArray[np.bool_], left: bool, position: Array
) -> tuple[Array, Array]:
    """The position at one end of each step, and at each stop. `position` is carried on."""
    visited, reached = np.empty(jumps.shape), np.empty((jumps.shape[0], cuts.size))
    for j in range(jumps.shape[0]):
        here, start = position[j], 0
        for e in range(cuts.size + 1):
            end = cuts[e] if e < cuts.size else jumps.shape[1]
            steps, trail = jumps[j, start:end], visited[j, start:end]
            for i in range(steps.size):
                trail[i] = here if left else here + steps[i]
                here += steps[i]
            if e < cuts.size:
                reached[j, e] = here
                here = 0.0 if closes[e] else here
            start = end
        position[j] = here
    return visited, reached


@kernel
def integrate(
    values: Array,
    weights: Array,
    cuts: NDArray[np.int64],
    closes: NDArray[np.bool_],
    running: Array,
    samples: Array,
) -> None:
    """Add each path's weighted sum so far to its sample at each stop. `running` is carried on."""
    for p in range(values.shape[0]):
        total, start = running[p], 0
        for e in range(cuts.size + 1):
            end = cuts[e] if e < cuts.size else values.shape[1]
            part, scale, piece = values[p, start:end], weights[start:end], 0.0
            for i in range(part.size):
                piece = accumulate(piece, part[i] * scale[i])
            total += piece
            if e < cuts.size:
                samples[p, e] += total
                total = 0.0 if closes[e] else total
            start = end
        running[p] = total


@kernel
def add_stops(
    samples: Array, rows: NDArray[np.int64], first: int, centre: Array, out: Array
) -> None:
    """Add the samples of places `first`, `first` + 1, … to the three sums of each stop's time."""
    for e in range(rows.size):
        for p in range(samples.shape[0]):
            d = samples[p, e] - centre[rows[e], first + p]
            out[0, rows[e], first + p] += d
            out[1, rows[e], first + p] += d * d
            out[2, rows[e], first + p] += d * d * abs(d)


@kernel
def deal_stops(
    samples: Array,
    rows: NDArray[np.int64],
    first: int,
    centre: Array,
    replicates: NDArray[np.int64],
    out: Array,
) -> None:
    """The same for the sum of each stop's replicate."""
    for e in range(rows.size):
        for p in range(samples.shape[0]):
            out[replicates[e], rows[e], first + p] += samples[p, e] - centre[rows[e], first + p]

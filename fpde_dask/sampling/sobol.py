"""Scrambled Sobol' points from SciPy, at any position in the sequence at once."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fpde_dask._checks import Array
from fpde_dask.sampling.jit import kernel
from fpde_dask.sampling.uniforms import folded

_BITS = 53

Integers = NDArray[np.int64]


class Scrambles:
    """Independent scrambles of one Sobol' sequence.

    SciPy reaches point n by stepping through all before it, which a batch far into a run cannot
    afford. A point is the XOR of the generator columns that its index selects, so this takes
    SciPy's scrambled columns and shift. Those two attributes are private; a test compares the
    points with SciPy's own.
    """

    def __init__(self, dim: int, streams: Sequence[np.random.Generator]) -> None:
        from scipy.stats import qmc  # slow to import, and only this method needs it

        engines = [qmc.Sobol(max(dim, 1), bits=_BITS, rng=stream) for stream in streams]
        self._columns = np.array([engine._sv[:dim] for engine in engines], dtype=np.int64)
        self._shifts = np.array([engine._shift[:dim] for engine in engines], dtype=np.int64)

    def points(self, scramble: int, first: int, counts: Integers) -> Array:
        """Folded uniforms, a coordinate to a row: `counts[j]` points of scramble `scramble + j`.

        They start at point `first`, a multiple of a power of two that no count exceeds.
        """
        return _points(self._columns[scramble:], self._shifts[scramble:], first, counts)


@kernel
def _points(columns: Integers, shifts: Integers, first: int, counts: Integers) -> Array:
    out, start = np.empty((shifts.shape[1], counts.sum())), 0
    digits = np.empty(counts.max() + 1, dtype=np.int64)
    for j in range(counts.size):
        for row in range(out.shape[0]):
            digits[0] = shifts[j, row]
            for bit in range(_BITS):
                if (first >> bit) & 1:
                    digits[0] ^= columns[j, row, bit]
            done, bit = 1, 0
            while done < counts[j]:
                column, upper = columns[j, row, bit], digits[done : 2 * done]
                for i in range(upper.size):
                    upper[i] = digits[i] ^ column
                done, bit = 2 * done, bit + 1
            target = out[row, start : start + counts[j]]
            for i in range(target.size):
                target[i] = folded(digits[i] * 2.0**-_BITS)
        start += counts[j]
    return out

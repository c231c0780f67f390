"""Scrambled Sobol' points from SciPy, at any position in the sequence at once."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fpde_dask._checks import Array
from fpde_dask.sampling.jit import kernel
from fpde_dask.sampling.uniforms import folded

_BITS = 53


class Scrambles:
    """Independent scrambles of one Sobol' sequence.

    SciPy reaches point n by stepping through all before it, which a batch far into a run cannot
    afford. A point is the XOR of the generator columns that its index selects, so this takes
    SciPy's scrambled columns and shift. Those two attributes are private; a test compares the
    points with SciPy's own.
    """

    def __init__(self, dim: int, streams: Sequence[np.random.Generator]) -> None:
        from scipy.stats import qmc  # slow to import, and only this method needs it

        engines = [qmc.Sobol(dim, bits=_BITS, rng=stream) for stream in streams]
        self._columns = np.array([engine._sv for engine in engines], dtype=np.int64)
        self._shifts = np.array([engine._shift for engine in engines], dtype=np.int64)

    def fill(self, scramble: int, first: int, out: Array) -> None:
        """Write points first, first + 1, … as folded uniforms, one coordinate to a row.

        `first` must be a multiple of a power of two that is at least the number of points.
        """
        _points(self._columns[scramble], self._shifts[scramble], first, out)


@kernel
def _points(columns: NDArray[np.int64], shift: NDArray[np.int64], first: int, out: Array) -> None:
    count = out.shape[1]
    digits = np.empty(count, dtype=np.int64)
    for row in range(out.shape[0]):
        digits[0] = shift[row]
        for bit in range(_BITS):
            if (first >> bit) & 1:
                digits[0] ^= columns[row, bit]
        done, bit = 1, 0
        while done < count:
            column, upper = columns[row, bit], digits[done : 2 * done]
            for i in range(upper.size):
                upper[i] = digits[i] ^ column
            done, bit = 2 * done, bit + 1
        for i in range(count):
            out[row, i] = folded(digits[i] * 2.0**-_BITS)

"""Elementwise work on a large grid, a piece at a time, so that temporaries stay small."""

from collections.abc import Callable, Sequence

import numpy as np

from fpde_dask._checks import Array

_TILE = 2**15


def tiled(work: Callable[[slice], Sequence[Array]], shape: tuple[int, ...]) -> list[Array]:
    """`work` gives its arrays for a slice of the flattened grid."""
    size = int(np.prod(shape))
    outputs = list[Array]()
    for start in range(0, size, _TILE):
        tile = slice(start, start + _TILE)
        parts = work(tile)
        outputs = outputs or [np.empty(size) for _ in parts]
        for output, part in zip(outputs, parts, strict=True):
            output[tile] = part
    return [output.reshape(shape) for output in outputs]

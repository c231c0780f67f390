"""A linear table on even knots as plain arithmetic, so that a tape reads it without Python.

Its value and its slopes then share their corners, and tables on one mesh share their cells.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from fpde_dask.formulas.lookup import Lookup
from fpde_dask.formulas.nodes import Value, apply, below, gathered, least, most, where
from fpde_dask.sampling.tape import FIRST_INDEX

_MOST_VALUES = 2**19  # each block of walkers gets a copy


def can_gather(table: Lookup) -> bool:
    is_small = table.values.size <= _MOST_VALUES
    return is_small and table.interpolation == "linear" and table.is_even_and_whole


def interpolated(table: Lookup, coordinates: Sequence[Value], slope: int | None = None) -> Value:
    """Its value, or its derivative along the axis `slope`."""
    strides = np.cumprod([1, *table.values.shape[:0:-1]])[::-1].tolist()
    shares = []
    index = FIRST_INDEX
    beyond = []
    factor = 1.0
    for axis, (x, knots) in enumerate(zip(coordinates, table.coords.values(), strict=True)):
        cells = len(knots) - 1
        scale = (len(knots) - 1) / float(np.ptp(knots))
        place = (x - float(knots[0])) * scale
        if table.outside == "periodic":
            place = place - cells * apply("floor", place / cells)
        held = least(most(place, 0.0), float(cells))
        cell = least(apply("floor", held), cells - 1.0)
        shares.append(held - cell)
        index = index + cell * strides[axis]
        is_out = below(table.slack(axis) * scale, abs(place - held))
        if table.outside not in ("hold", "periodic"):
            beyond.append(is_out)
        factor = where(is_out, 0.0, scale) if axis == slope else factor
    corners = itertools.product((0, 1), repeat=len(shares))
    values = [gathered(table, int(np.dot(corner, strides)), index) for corner in corners]
    for axis in reversed(range(len(shares))):
        pairs = zip(values[::2], values[1::2], strict=True)
        values = [b - a if axis == slope else a + shares[axis] * (b - a) for a, b in pairs]
    fill = table.outside if isinstance(table.outside, float) else np.nan
    fill = fill if slope is None else 0.0
    return where(most(*beyond), fill, values[0] * factor) if beyond else values[0] * factor

"""Values between the knots of a table. A chunk of points goes through each stage in turn."""

import numpy as np
from numpy.typing import NDArray

from fpde_dask._checks import Array
from fpde_dask.sampling.intrinsics import select
from fpde_dask.sampling.jit import inline, kernel

Whole = NDArray[np.intp]
FIRST_KNOT, FIRST_GUIDE, GUIDES, DEGREE, STRIDE = range(5)
"""The columns of a layout, which has a row for each axis."""
LOW, HIGH, SLACK = range(3)
"""Those of the limits. A point within the slack of an end counts as on it."""
FILL, HOLD, PERIODIC = range(3)
_CHUNK = 256


@kernel
def interpolate(
    points: Array,
    layout: Whole,
    limits: Array,
    knots: Array,
    guides: NDArray[np.int32],
    coefficients: Array,
    beyond: int,
    fill: float,
) -> Array:
    """A tensor product of B-splines, at the columns of `points`.

    An axis has its degree's number of spare knots at each end. For even parts of its range, the
    guides hold the first cell that reaches into each.
    """
    axes, total = points.shape
    out, terms = np.zeros(total), int(np.prod(layout[:, DEGREE] + 1))
    weights, product, at = np.empty((axes, 4, _CHUNK)), np.empty(_CHUNK), np.empty(_CHUNK)
    cells, offsets = np.empty(_CHUNK, np.uintp), np.empty(_CHUNK, np.uintp)
    lost = np.empty(_CHUNK)  # 1 beyond the data, and NaN where the point is NaN
    for start in range(0, total, _CHUNK):
        count, values = min(_CHUNK, total - start), out[start:]
        offsets[:], lost[:] = 0, 0.0
        for j in range(axes):
            own, degree = knots[layout[j, FIRST_KNOT] :], layout[j, DEGREE]
            _bring_in(points[j, start : start + count], limits[j], beyond, at, lost)
            _locate(at[:count], own[degree:], guides, layout[j], limits[j], cells)
            _weigh(at[:count], own, cells, degree, weights[j])
            for i in range(count):
                offsets[i] += cells[i] * np.uintp(layout[j, STRIDE])
        for term in range(terms):
            product[:], shift, rest = 1.0, 0, term
            for j in range(axes):
                rest, k = divmod(rest, layout[j, DEGREE] + 1)
                shift += k * layout[j, STRIDE]
                row = weights[j, k]
                for i in range(count):
                    product[i] *= row[i]
            shifted = coefficients[shift:]
            for i in range(count):  # a gap in the data does not spoil the knot beside it
                values[i] += select(product[i] == 0.0, 0.0, product[i] * shifted[offsets[i]])
        for i in range(count):
            values[i] = select(lost[i] >= 1.0, fill, values[i] + lost[i])
    return out


@inline
def _bring_in(given: Array, limits: Array, beyond: int, at: Array, lost: Array) -> None:
    low, high, slack = limits[LOW], limits[HIGH], limits[SLACK]
    for i in range(given.size):
        x = given[i]
        if beyond == PERIODIC:
            x -= np.floor((x - low) / (high - low)) * (high - low)
        is_out = (beyond == FILL) & ((x < low - slack) | (x > high + slack))
        lost[i] += select(x != x, x, select(is_out, 1.0, 0.0))
        at[i] = select(x > low, select(x < high, x, high), low)


@inline
def _locate(
    at: Array, edges: Array, guides: NDArray[np.int32], layout: Whole, limits: Array, cells: Whole
) -> None:
    own, low = guides[layout[FIRST_GUIDE] :], limits[LOW]
    scale = layout[GUIDES] / (limits[HIGH] - low)
    for i in range(at.size):
        part = np.uintp((at[i] - low) * scale)
        first, last = np.uintp(own[part]), np.uintp(own[part + np.uintp(1)])
        while last > first + np.uintp(1):
            middle = (first + last) >> np.uintp(1)
            if edges[middle] <= at[i]:
                first = middle
            else:
                last = middle - np.uintp(1)
        cells[i] = first + np.uintp((last > first) & (edges[last] <= at[i]))


@inline
def _weigh(at: Array, knots: Array, cells: Whole, degree: int, weights: Array) -> None:
    """By the recurrence of Cox and de Boor."""
    weights[0, :] = 1.0
    for order in range(1, degree + 1):
        weights[order, :] = 0.0
        for k in range(order - 1, -1, -1):
            lefts, rights = knots[degree + k + 1 - order :], knots[degree + k + 1 :]
            lower, upper = weights[k], weights[k + 1]
            for i in range(at.size):
                left = lefts[cells[i]]
                risen = lower[i] * ((at[i] - left) / (rights[cells[i]] - left))
                upper[i] += risen
                lower[i] -= risen

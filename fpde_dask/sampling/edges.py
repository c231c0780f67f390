"""A polygon's edges, as paths that they turn back see them. Points are columns."""

import math

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.sampling.distances import polygon
from fpde_dask.sampling.elementary import at_least, at_most
from fpde_dask.sampling.intrinsics import select
from fpde_dask.sampling.jit import kernel


@kernel
def nearest_two(points: Array, corners: Array, parallel: float, side: float) -> Array:
    """Rows of the depth and the inward normal, for the nearest edge and then for the next.

    The `corners` run anticlockwise. The next edge is the nearest that does not run along the first
    or lie parallel behind it, as a path inside (`side` 1) or outside (−1) sees them. Edges are
    parallel if their cosine exceeds `parallel`; at 1 the next is not sought.
    """
    x, y, out = points[0], points[1], np.zeros((6, points.shape[1]))
    signs, least = np.sign(-polygon(points, corners)), np.full(x.size, np.inf)
    for k in range(len(corners)):
        ax, ay = corners[k - 1, 0], corners[k - 1, 1]
        length = math.hypot(corners[k, 0] - ax, corners[k, 1] - ay)
        tx, ty = (corners[k, 0] - ax) / length, (corners[k, 1] - ay) / length
        for i in range(x.size):
            along, across = (x[i] - ax) * tx + (y[i] - ay) * ty, (y[i] - ay) * tx - (x[i] - ax) * ty
            beyond = along - at_most(at_least(along, 0.0), length)
            squared = beyond * beyond + across * across
            if squared < least[i]:
                least[i], out[0, i], out[1, i], out[2, i] = squared, across, -ty, tx
                if abs(beyond) > 1e-14 * (length + abs(ax) + abs(ay)):  # a corner is nearest
                    out[0, i] = signs[i] * math.sqrt(squared)
                    out[1, i] = (beyond * tx - across * ty) / out[0, i]
                    out[2, i] = (beyond * ty + across * tx) / out[0, i]
    least[:] = np.inf
    for k in range(len(corners) if parallel < 1.0 else 0):
        ax, ay = corners[k - 1, 0], corners[k - 1, 1]
        length = math.hypot(corners[k, 0] - ax, corners[k, 1] - ay)
        tx, ty = (corners[k, 0] - ax) / length, (corners[k, 1] - ay) / length
        for i in range(x.size):
            along, across = (x[i] - ax) * tx + (y[i] - ay) * ty, (y[i] - ay) * tx - (x[i] - ax) * ty
            beyond = along - at_most(at_least(along, 0.0), length)
            squared, cosine = beyond * beyond + across * across, tx * out[2, i] - ty * out[1, i]
            is_idle = (cosine > parallel) | ((cosine < -parallel) & (side * across < 0.0))
            if squared < least[i] and not is_idle:
                least[i], out[4, i], out[5, i] = squared, -ty, tx
                out[3, i] = select(side * across < 0.0, -side, side) * math.sqrt(squared)
    return out


@kernel
def crossings(starts: Array, moves: Array, corners: Array) -> Array:
    """The three least shares of each move at which it meets an edge, or infinity."""
    out = np.full((3, starts.shape[1]), np.inf)
    for k in range(len(corners)):
        ax, ay = corners[k - 1, 0], corners[k - 1, 1]
        ex, ey = corners[k, 0] - ax, corners[k, 1] - ay
        for i in range(out.shape[1]):
            px, py, mx, my = ax - starts[0, i], ay - starts[1, i], moves[0, i], moves[1, i]
            inverse = 1.0 / (mx * ey - my * ex)
            share, along = (px * ey - py * ex) * inverse, (px * my - py * mx) * inverse
            if share > -1e-9 and share < out[2, i] and 0.0 <= along <= 1.0:
                for row in range(3):
                    share, out[row, i] = max(share, out[row, i]), min(share, out[row, i])
    return out

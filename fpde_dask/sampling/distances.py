"""Signed distances of the built-in shapes, negative inside, for points that are columns."""

import math

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.sampling.elementary import at_least, at_most
from fpde_dask.sampling.intrinsics import muladd, select
from fpde_dask.sampling.jit import kernel


@kernel
def box(points: Array, lower: Array, upper: Array, inverse_scales: Array) -> Array:
    """Exact inside; outside, the distance to the plane of the farthest face."""
    out = np.full(points.shape[1], -np.inf)
    for j in range(points.shape[0]):
        low, high, inverse = lower[j], upper[j], inverse_scales[j]
        for i in range(out.size):
            out[i] = at_least(out[i], at_least(low - points[j, i], points[j, i] - high) * inverse)
    return out


@kernel
def from_centre(points: Array, centre: Array) -> Array:
    out = np.zeros(points.shape[1])
    for j in range(points.shape[0]):
        c = centre[j]
        for i in range(out.size):
            out[i] = muladd(points[j, i] - c, points[j, i] - c, out[i])
    for i in range(out.size):
        out[i] = math.sqrt(out[i])
    return out


@kernel
def polygon(points: Array, vertices: Array) -> Array:
    """Inside is where a ray to the right crosses an odd number of edges."""
    x, y = points[0], points[1]
    least, sign = np.full(x.size, np.inf), np.ones(x.size)
    for k in range(vertices.shape[0]):
        ax, ay, bx, by = vertices[k - 1, 0], vertices[k - 1, 1], vertices[k, 0], vertices[k, 1]
        ex, ey = bx - ax, by - ay
        inverse = 1.0 / (ex * ex + ey * ey)
        for i in range(x.size):
            px, py = x[i] - ax, y[i] - ay
            along = at_most(at_least((px * ex + py * ey) * inverse, 0.0), 1.0)
            dx, dy = px - along * ex, py - along * ey
            least[i] = at_most(least[i], dx * dx + dy * dy)
            crosses = ((y[i] >= ay) != (y[i] >= by)) & ((ex * py - ey * px) * ey > 0.0)
            sign[i] = select(crosses, -sign[i], sign[i])
    for i in range(x.size):
        least[i] = sign[i] * math.sqrt(least[i])
    return least

"""Signed distances of the built-in shapes, negative inside, for points that are columns."""

import math

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.sampling.elementary import at_least, at_most
from fpde_dask.sampling.intrinsics import muladd, select
from fpde_dask.sampling.jit import inline, kernel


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


@kernel
def polygon_nearing(points: Array, vertices: Array, velocity: Array) -> Array:
    """The largest of the speeds towards each edge's nearest point, over its distance."""
    x, y, out = points[0], points[1], np.zeros(points.shape[1])
    for k in range(vertices.shape[0]):
        ax, ay = vertices[k - 1, 0], vertices[k - 1, 1]
        ex, ey = vertices[k, 0] - ax, vertices[k, 1] - ay
        inverse = 1.0 / (ex * ex + ey * ey)
        # Across the edge, so that rounding along it cannot turn a parallel flow towards it.
        across = (velocity[0] * ey - velocity[1] * ex) * math.sqrt(inverse)
        for i in range(x.size):
            px, py = x[i] - ax, y[i] - ay
            along = (px * ex + py * ey) * inverse
            dx, dy = select(along < 0.0, px, px - ex), select(along < 0.0, py, py - ey)
            to_corner = -(velocity[0] * dx + velocity[1] * dy) / (dx * dx + dy * dy)
            to_side = -across / ((px * ey - py * ex) * math.sqrt(inverse))
            out[i] = at_least(out[i], select((along < 0.0) | (along > 1.0), to_corner, to_side))
    return out


AX, AY, EX, EY, INVERSE, BULGE, LOW, HIGH, RIGHT = range(9)
"""The columns of a node of an outline's tree: its chord's start, extent and inverse square
length; how far its edges stray from the chord; and their range in y, and largest x."""


@inline
def _to_chord(px: float, py: float, ex: float, ey: float, inverse: float) -> float:
    along = at_most(at_least((px * ex + py * ey) * inverse, 0.0), 1.0)
    dx, dy = px - along * ex, py - along * ey
    return math.sqrt(dx * dx + dy * dy)


@kernel
def outline_tree(vertices: Array) -> Array:
    """Node 1 is all the edges, nodes 2k and 2k + 1 the halves of node k, and a leaf one or none."""
    count, leaves = len(vertices), 1
    while leaves < count:
        leaves *= 2
    tree, width, level = np.zeros((2 * leaves, 9)), leaves, 1
    while width:
        for k in range(level):
            node, first, last = tree[level + k], min(k * width, count), min((k + 1) * width, count)
            ax, ay = vertices[first % count]
            ex, ey = vertices[last % count, 0] - ax, vertices[last % count, 1] - ay
            inverse = 1.0 / at_least(ex * ex + ey * ey, 1e-300)
            node[AX], node[AY], node[EX], node[EY], node[INVERSE] = ax, ay, ex, ey, inverse
            node[LOW], node[HIGH], node[RIGHT] = ay, ay, ax
            for v in range(first + 1, last + 1):
                x, y = vertices[v % count]
                node[LOW], node[HIGH] = min(node[LOW], y), max(node[HIGH], y)
                node[RIGHT] = max(node[RIGHT], x)
                if v < last:
                    node[BULGE] = max(node[BULGE], _to_chord(x - ax, y - ay, ex, ey, inverse))
        width, level = width // 2, level * 2
    return tree


@kernel
def long_polygon(points: Array, vertices: Array, tree: Array, slack: float) -> Array:
    """As `polygon`, in a time that grows like the logarithm of the number of vertices."""
    out, nodes, bounds = np.empty(points.shape[1]), np.empty(128, np.intp), np.empty(128)
    for i in range(out.size):
        x, y = points[0, i], points[1, i]
        size = _nearest(x, y, tree, slack, nodes, bounds)
        out[i] = -size if _is_inside(x, y, vertices, tree, nodes) else size
    return out


@inline
def _nearest(x: float, y: float, tree: Array, slack: float, nodes: Array, bounds: Array) -> float:
    """A run of edges is no nearer than its chord less its bulge. The nearer half goes first."""
    least, held = np.inf, 1
    nodes[0], bounds[0] = 1, 0.0
    while held:
        held -= 1
        if bounds[held] >= least:
            continue
        parent, before = nodes[held], held
        for k in (2 * parent, 2 * parent + 1):
            bound = _to_chord(
                x - tree[k, AX], y - tree[k, AY], tree[k, EX], tree[k, EY], tree[k, INVERSE]
            )
            bound -= tree[k, BULGE]
            if 2 * k >= len(tree) or 2.0 * tree[k, BULGE] <= slack * bound:
                least = min(least, bound)
            elif bound < least:
                nodes[held], bounds[held] = k, bound
                held += 1
        if held == before + 2 and bounds[before] < bounds[before + 1]:
            nodes[before], nodes[before + 1] = nodes[before + 1], nodes[before]
            bounds[before], bounds[before + 1] = bounds[before + 1], bounds[before]
    return least


@inline
def _is_inside(x: float, y: float, vertices: Array, tree: Array, nodes: Array) -> bool:
    """From beyond its bulge, a ray crosses a run of edges as often as its chord, but for pairs."""
    is_inside, held, count = False, 1, len(vertices)
    nodes[0] = 1
    while held:
        held -= 1
        k = nodes[held]
        if not (tree[k, LOW] <= y < tree[k, HIGH] and x <= tree[k, RIGHT]):
            continue
        px, py, ex, ey = x - tree[k, AX], y - tree[k, AY], tree[k, EX], tree[k, EY]
        if (
            2 * k < len(tree)
            and _to_chord(px, py, ex, ey, tree[k, INVERSE]) <= 2.0 * tree[k, BULGE]
        ):
            nodes[held], nodes[held + 1] = 2 * k, 2 * k + 1
            held += 2
            continue
        after = k + 1
        while 2 * k < len(tree):  # down to the leaf that follows its last, for the exact end
            k, after = 2 * k, 2 * after
        start = vertices[(k - len(tree) // 2) % count, 1]
        end = vertices[min(after - len(tree) // 2, count) % count, 1]
        is_inside ^= ((y >= start) != (y >= end)) and (ex * py - ey * px) * ey > 0.0
    return is_inside

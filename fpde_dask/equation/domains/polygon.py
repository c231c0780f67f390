"""Polygons in the plane."""

import functools
import operator
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fpde_dask import _checks
from fpde_dask._checks import Array
from fpde_dask.equation.domains.base import EUCLIDEAN, Domain, Gauge
from fpde_dask.equation.domains.faces import Face
from fpde_dask.equation.record import frozen
from fpde_dask.sampling import arrays, distances, edges
from fpde_dask.tracing.expressions import Point
from fpde_dask.tracing.nodes import call

MOST_VERTICES = 10**6
_FEW_VERTICES = 256  # up to here, measuring every edge in vector lanes beats a tree
_FEW_PLANES = 24


@dataclass(frozen=True)
class Polygon(Domain):
    """The inside of a closed chain of `vertices`, in either sense. It need not be convex.

    It may not cross or touch itself: for a hole, subtract another domain.

    >>> domain = fd.Polygon([[0, 0], [1, 0], [0, 1]])
    """

    vertices: Any

    def __post_init__(self) -> None:
        if (count := operator.length_hint(self.vertices)) > MOST_VERTICES:
            raise ValueError(
                f"the Polygon has {count:,} vertices and the limit is {MOST_VERTICES:,}; "
                "thin them, as shapely.simplify does"
            )
        if self._waits_for_parameters("vertices"):
            return
        given = _checks.array("vertices", self.vertices)
        if given.shape[1:] != (2,):
            raise ValueError(
                f"vertices must be a list of points [x1, x2], not an array of shape {given.shape}"
            )
        corners = given[(given != np.roll(given, -1, axis=0)).any(axis=1)]
        if len(corners) < 3:
            raise ValueError("the Polygon is empty: it needs three or more different vertices")
        _check_simple(corners)
        self._set(vertices=frozen(given), _corners=corners, _outlines={})

    @property
    def corners(self) -> Array:
        return vars(self)["_corners"]

    def placed(self, dim: int, parameters: Mapping[str, float] | None) -> Domain:
        if dim != 2:
            raise ValueError(f"domain: a Polygon has two dimensions but dim is {dim}; set dim=2")
        return self

    def measure(self, points: Array, gauge: Gauge = EUCLIDEAN) -> Array:
        inverse, corners, tree = self._outline(gauge.root)
        points = points if inverse is None else arrays.mix(inverse, points)
        if tree is None:
            return distances.polygon(points, corners)
        return distances.long_polygon(points, corners, tree, gauge.slack)

    def nearing(
        self, points: Array, velocity: Array, gauge: Gauge, *, inside: bool = True
    ) -> Array:
        inverse, corners, tree = self._outline(gauge.root)
        if tree is not None:
            return super().nearing(points, velocity, gauge)
        if inverse is not None:
            points, velocity = arrays.mix(inverse, points), inverse @ velocity
        return distances.polygon_nearing(points, corners, velocity)

    def wall_faces(self, x: Point) -> list[Face]:
        return self._half_planes(x) or self._edges(x, 1.0, True)[:1]

    def nearby(self, x: Point, parallel: float, *, inside: bool) -> list[Face]:
        faces = self._half_planes(x) or self._edges(x, parallel, inside)
        return [face if inside else face.flipped() for face in faces]

    def crossings(self, starts: Array, moves: Array) -> Array:
        return edges.crossings(starts, moves, self.corners)

    @functools.cached_property
    def _anticlockwise(self) -> Array:
        x, y = (self.corners - self.corners[0]).T
        is_anticlockwise = x[:-1] @ y[1:] > x[1:] @ y[:-1]
        return np.ascontiguousarray(self.corners[:: 1 if is_anticlockwise else -1])

    def _half_planes(self, x: Point) -> list[Face]:
        """None unless it is convex and has few sides."""
        corners = self._anticlockwise
        sides = np.roll(corners, -1, axis=0) - corners
        normals = sides[:, ::-1] * [-1, 1] / np.linalg.norm(sides, axis=1, keepdims=True)
        if len(corners) > _FEW_PLANES or ((np.roll(sides, -1, axis=0) * normals).sum(1) < 0).any():
            return []
        size = float(np.ptp(corners, axis=0).max())
        return [
            Face(n1 * (x[0] - a1) + n2 * (x[1] - a2), {0: n1, 1: n2}, True, finest=size)
            for (a1, a2), (n1, n2) in zip(corners.tolist(), normals.tolist(), strict=True)
        ]

    def _edges(self, x: Point, parallel: float, inside: bool) -> list[Face]:
        find = functools.partial(self._nearest_two, parallel, 1.0 if inside else -1.0)
        found, size = call(find, x, 6), float(np.ptp(self.corners, axis=0).max())
        return [
            Face(depth, {0: n1, 1: n2}, finest=size) for depth, n1, n2 in (found[:3], found[3:])
        ]

    def _nearest_two(self, parallel: float, side: float, points: Array) -> Array:
        return edges.nearest_two(points, self._anticlockwise, parallel, side)

    def _outline(self, root: Array | None) -> tuple[Array | None, Array, Array | None]:
        """The map to a gauge's coordinates, the corners in them, and if they are many a tree."""
        known, key = vars(self)["_outlines"], None if root is None else root.tobytes()
        if key not in known:
            inverse, corners = None if root is None else np.linalg.inv(root), self.corners
            if inverse is not None:
                corners = np.ascontiguousarray(
                    arrays.mix(inverse, np.ascontiguousarray(corners.T)).T
                )
            tree = distances.outline_tree(corners) if len(corners) > _FEW_VERTICES else None
            known[key] = inverse, corners, tree
        return known[key]

    def extent(self, dim: int) -> tuple[Array, Array]:
        return self.corners.min(axis=0), self.corners.max(axis=0)

    def anchors(self) -> list[Array]:
        return list(self.corners[:: 1 + len(self.corners) // 16])

    @property
    def rounding(self) -> float:
        return float(np.abs(self.corners).max())


def _check_simple(corners: Array) -> None:
    import shapely

    reason = shapely.is_valid_reason(shapely.polygons(corners))
    if reason != "Valid Geometry":
        where = ", ".join(f"{float(v):.12g}" for v in reason.partition("[")[2].strip("]").split())
        raise ValueError(
            f"the Polygon crosses itself at ({where}). List the vertices in their order"
        )

"""Polygons in the plane."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fpde_dask import _checks
from fpde_dask._checks import Array
from fpde_dask.equation.domains.base import EUCLIDEAN, Domain, Gauge
from fpde_dask.equation.record import frozen
from fpde_dask.sampling import arrays, distances


@dataclass(frozen=True)
class Polygon(Domain):
    """The inside of a closed chain of `vertices`, in either sense. It need not be convex.

    It may not cross or touch itself: for a hole, subtract another domain.

    >>> domain = fd.Polygon([[0, 0], [1, 0], [0, 1]])
    """

    vertices: Any

    def __post_init__(self) -> None:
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
        self._set(vertices=frozen(given), _corners=corners)

    @property
    def corners(self) -> Array:
        return vars(self)["_corners"]

    def placed(self, dim: int, parameters: Mapping[str, float] | None) -> Domain:
        if dim != 2:
            raise ValueError(f"domain: a Polygon has two dimensions but dim is {dim}; set dim=2")
        return self

    def measure(self, points: Array, gauge: Gauge = EUCLIDEAN) -> Array:
        if gauge.root is None:
            return distances.polygon(points, self.corners)
        inverse = np.linalg.inv(gauge.root)
        corners = arrays.mix(inverse, np.ascontiguousarray(self.corners.T))
        return distances.polygon(arrays.mix(inverse, points), np.ascontiguousarray(corners.T))

    def anchors(self) -> list[Array]:
        return list(self.corners[:: 1 + len(self.corners) // 16])

    @property
    def rounding(self) -> float:
        return float(np.abs(self.corners).max())


def _check_simple(corners: Array) -> None:
    starts = corners[:, 0] + 1j * corners[:, 1]
    ends = np.roll(starts, -1)

    def side(a: Any, b: Any, point: Any) -> Any:
        turn = (b - a).real * (point - a).imag - (b - a).imag * (point - a).real
        return np.where(np.abs(turn) > 1e-14 * np.abs(b - a) * np.abs(point - a), np.sign(turn), 0)

    def overlap(part: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
        a, b, c, d = map(part, (a, b, c, d))
        return (min(a, b) <= np.maximum(c, d)) & (np.minimum(c, d) <= max(a, b))

    for i, (a, b) in enumerate(zip(starts, ends, strict=True)):
        after = ends[(i + 1) % len(ends)]
        folds = side(a, b, after) == 0 and ((after - b) / (b - a)).real < 0
        others = slice(i + 2, len(starts) - (i == 0))
        c, d = starts[others], ends[others]
        near = overlap(np.real, a, b, c, d) & overlap(np.imag, a, b, c, d)
        c, d = c[near], d[near]
        meets = (side(a, b, c) * side(a, b, d) <= 0) & (side(c, d, a) * side(c, d, b) <= 0)
        if folds or meets.any():
            other = b if folds else c[meets][0]
            raise ValueError(
                f"the Polygon crosses itself: the edges from ({a.real:g}, {a.imag:g}) and from "
                f"({other.real:g}, {other.imag:g}) meet. List the vertices in their order"
            )

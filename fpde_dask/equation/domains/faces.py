"""The faces of a boundary, traced for time steps. Inside, all their depths are positive."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from fpde_dask.tracing.nodes import Value, is_largest, most, where


class Face(NamedTuple):
    depth: Value
    slopes: dict[int, Value]
    """The depth's gradient, by the axes along which it is not 0."""
    is_convex: bool = False
    """Whether all that lies beyond its tangent plane is outside."""
    is_exact: bool = True
    """Whether the gradient has length 1."""
    finest: float = math.inf
    """The size of its smallest detail; 0 if that is not known."""
    curvature: float = 0.0
    """Of a convex one."""

    def flipped(self) -> "Face":
        """As seen from outside."""
        slopes = {axis: -slope for axis, slope in self.slopes.items()}
        is_flat = self.is_convex and not self.curvature
        return Face(-self.depth, slopes, is_flat, self.is_exact, self.finest)


def deepest(faces: Sequence[Face]) -> Face:
    """The one face of the union of what lies within each."""
    if len(faces) == 1:
        return faces[0]
    depths, slopes = [face.depth for face in faces], dict[int, Value]()
    for face, is_chosen in zip(faces, is_largest(depths), strict=True):
        for axis, slope in face.slopes.items():
            slopes[axis] = where(is_chosen, slope, slopes.get(axis, 0.0))
    is_exact = all(face.is_exact for face in faces)
    finest = min((face.finest for face in faces), default=math.inf)
    return Face(most(*depths), slopes, False, is_exact, finest)


def outside_of(faces: Sequence[Face]) -> Face:
    """The one face of the complement."""
    return deepest([face.flipped() for face in faces])

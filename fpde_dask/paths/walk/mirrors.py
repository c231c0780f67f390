"""Closed walls in a walk: a step may cross one, and is folded back. At flat ones that is exact."""

import math
from abc import ABC, abstractmethod

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.equation.domains.base import Domain, Gauge
from fpde_dask.equation.domains.faces import Face, outside_of
from fpde_dask.equation.domains.polygon import Polygon
from fpde_dask.equation.domains.reflecting import Walled, absorbs, is_blocked, size_of, walls_in
from fpde_dask.equation.domains.shapes import Ball, Box, HalfSpace
from fpde_dask.equation.motions.base import SpaceOperator
from fpde_dask.formulas.lowering import Point
from fpde_dask.formulas.nodes import Node, Value, below, dot, least, most, norm, sqrt, where
from fpde_dask.formulas.tape import Tape
from fpde_dask.paths.walls import Normal, hidden, mirrored, neighbours
from fpde_dask.sampling import walkers
from fpde_dask.sampling.walkers import take

_PARALLEL = 1 - 1e-12
_CORNER = 1e-5  # of the problem's size; within it steps get no shorter


class Mirror(ABC):
    open: Domain
    """What a drift may carry a step's ball into."""
    rows = 0
    """The numbers that it notes for each walker."""
    is_curved, delta = False, 1 / 8

    @abstractmethod
    def room(self, points: Array, gauge: Gauge, reach: float) -> tuple[Array, Array]:
        """Minus the radius of the next step, and the notes. Paths get about as far as `reach`."""

    @abstractmethod
    def fold(self, points: Array, before: Array, notes: Array) -> None:
        """Bring back points of steps that began at `before`."""


class BoxMirror(Mirror):
    """Walls across the axes fold any move at once, so only the other shapes limit a step."""

    def __init__(self, domain: Domain, lower: Array, upper: Array) -> None:
        everywhere = Box(-math.inf, math.inf).placed(len(lower), None)
        self.open = domain.mapped(lambda s, _: everywhere if isinstance(s, Walled) else s)
        self.lower, self.upper = lower, upper
        self.axes = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
        self.is_sealed = all(shape is everywhere for shape, _ in self.open.shapes())

    def room(self, points: Array, gauge: Gauge, reach: float) -> tuple[Array, Array]:
        far = np.full(points.shape[1], -1e30 * reach)
        return far if self.is_sealed else np.maximum(self.open.measure(points, gauge), far), far[:0]

    def fold(self, points: Array, before: Array, notes: Array) -> None:
        walkers.fold(points, self.axes, self.lower, self.upper)


class PlaneMirror(Mirror):
    """A step may cross the nearest wall, and no other face.

    At a sphere it is the share `delta` of the radius, which leaves a bias like δ².
    """

    def __init__(self, domain: Domain, dim: int, root: Array | None) -> None:
        self.open = domain
        self.root = root
        self.rows = 2 + 2 * dim
        self.size = size_of(domain, dim)
        self.longest = 1.0 if root is None else float(np.linalg.norm(root, 2))
        x, origin = (Point.inputs(dim) for _ in range(2))
        reach, delta = Node(), Node()
        faces = domain.faces(x)
        face = outside_of(faces).flipped()
        gap = face.depth
        normal = [face.slopes.get(j, 0.0) for j in range(dim)]
        foot = Point(each - n * gap for each, n in zip(x, normal, strict=True))
        depth = least(*(each.depth for each in domain.faces(foot)))
        is_real = where(face.wall, below(depth, 1e-9 * abs(gap) + hidden(domain, x)), 0.0)
        self.is_curved = any(isinstance(wall.shape, Ball) for wall in walls_in(domain))
        bend = abs(face.bend) if self.is_curved else 0.0
        distances = []
        for other, cosine, is_idle, beyond in neighbours(domain, x, normal, _PARALLEL):
            is_idle = where(bend, below(_PARALLEL, cosine), where(other.bend, 0.0, is_idle))
            distance = most(self._distance(other), beyond / self.longest)
            distances.append(where(is_idle * other.wall, math.inf, distance))
        clear = least(*distances)
        offset = dot(normal, x) - gap
        if self.is_curved:
            narrowest = 1.0 if root is None else float(np.linalg.norm(root, -2))
            radius = narrowest / self.longest**2 / (bend + 1e-300)
            clear = where(bend, delta * least(radius, sqrt(radius * reach), 2 * clear), clear)
            offset = where(bend, -math.inf, offset)
            image, _ = mirrored(domain, x, origin, self._conormal, (dim - 1) * (root is None))
            self.mirrored = Tape([*x, *origin], image)
        floor = _CORNER * least(reach, self.size / self.longest)
        shortest = most(floor, 64 * hidden(domain, x) / self.longest)
        rows = [where(is_real, clear, 0.0), where(face.wall, shortest, 0.0), offset]
        conormal = self._conormal(dict(enumerate(normal))).values()
        self.tape = Tape([reach, delta, *x], [*rows, *normal, *conormal])

    def _conormal(self, normal: Normal) -> Normal:
        if self.root is None:
            return normal
        pulled = self._pulled(normal)
        size = dot(pulled, pulled) + 1e-300
        return {j: dot(row, pulled) / size for j, row in enumerate(self.root.tolist())}

    def _pulled(self, slopes: dict[int, Value]) -> list[Value]:
        if self.root is None:
            return list(slopes.values())
        return [dot(slopes.values(), column) for column in self.root[list(slopes)].T.tolist()]

    def _distance(self, face: Face) -> Value:
        is_known = face.is_flat and self.root is not None
        return abs(face.depth) / (norm(self._pulled(face.slopes)) if is_known else self.longest)

    def room(self, points: Array, gauge: Gauge, reach: float) -> tuple[Array, Array]:
        settings = np.repeat([[reach], [self.delta]], points.shape[1], axis=1)
        found = self.tape(np.vstack([settings, points]))
        depths = -self.open.measure(points, gauge)
        (clear, shortest), notes = found[:2], found[1:]
        radius = np.maximum(np.minimum(clear, 1e30 * reach), depths)
        is_cornered = (radius < shortest) & (depths > 0)
        notes[1] = np.where(clear > depths, notes[1], -np.inf)  # the plane's offset
        radius = np.where(is_cornered, shortest, radius)
        notes[0] = is_cornered
        return -radius, notes

    def fold(self, points: Array, before: Array, notes: Array) -> None:
        normal, conormal = notes[2:].reshape(2, len(points), -1)
        points += 2 * np.maximum(notes[1] - (normal * points).sum(axis=0), 0.0) * conormal
        if self.is_curved and (some := np.flatnonzero(self.open.excludes(points))).size:
            points[:, some] = self.mirrored(np.vstack([take(points, some), take(before, some)]))
        if (some := np.flatnonzero(notes[0])).size:  # deep in a corner, a step may be undone
            starts, ends = take(before, some), take(points, some)
            is_lost = self.open.excludes(ends) | is_blocked(self.open, starts, ends)
            points[:, some[is_lost]] = starts[:, is_lost]


def mirror_for(domain: Domain, space: SpaceOperator) -> Mirror | None:
    """None unless the walls are closed, and their shapes, the drift and the noise allow it."""
    walls = walls_in(domain)
    form = space.isotropic()
    if not (walls and form and all(wall.condition.is_closed for wall in walls)):
        return None
    if form.root is not None and not space.log_density():  # the covariance is singular
        return None
    limits = [shape for shape in domain.limits() if isinstance(shape, Walled)]
    bounds = [_bounds(wall.shape, space.dim) for wall in limits]
    if len(limits) == len(walls) and all(each is not None for each in bounds):
        corners = np.array(bounds)
        mirror = BoxMirror(domain, corners[:, 0].max(axis=0), corners[:, 1].min(axis=0))
        covariance = np.eye(1) if form.root is None else form.root @ form.root.T
        scales = np.sqrt(np.diag(covariance))
        is_mixed = np.abs(covariance - np.diag(scales**2)) > 1e-12 * np.outer(scales, scales)
        is_apart = form.root is None or not is_mixed[mirror.axes].any()
        if is_apart and not space.velocity[mirror.axes].any():
            return mirror
    # In a closed ball time steps are quicker. If paths can leave, coupled levels soon part.
    is_ending = absorbs(domain)
    shapes = (Box, HalfSpace, Polygon, *([Ball] if is_ending else []))
    if (
        not all(isinstance(wall.shape, shapes) for wall in walls)
        or space.drifts
        or any(domain.functions())
    ):
        return None
    return PlaneMirror(domain, space.dim, form.root)


def _bounds(shape: Domain, dim: int) -> tuple[Array, Array] | None:
    """Of one whose faces all lie across the axes."""
    if isinstance(shape, Box):
        return shape.extent(dim)
    if not isinstance(shape, HalfSpace) or np.count_nonzero(normal := shape.vectors[0]) != 1:
        return None
    end = shape.offset / normal.sum()
    return np.where(normal < 0, end, -np.inf), np.where(normal > 0, end, np.inf)

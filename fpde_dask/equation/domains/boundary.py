"""The geometry of a domain's boundary, with care for rounding: which side, and the way across."""

from collections.abc import Iterable

import numpy as np

from fpde_dask import _checks
from fpde_dask._checks import Array
from fpde_dask.equation.domains.base import EUCLIDEAN, Domain, Gauge
from fpde_dask.equation.domains.reflecting import WIDENING
from fpde_dask.equation.grid import Grid, show_point
from fpde_dask.sampling import arrays, walkers
from fpde_dask.sampling.walkers import Indices

_MOST_NUDGES, _NUDGE_GROWTH = 30, 1.5


class Boundary:
    """Distances are measured in the `gauge`."""

    def __init__(self, domain: Domain, dim: int, gauge: Gauge = EUCLIDEAN) -> None:
        self.domain = domain
        self.gauge = gauge
        self.rounding = domain.rounding / gauge.longest
        self.inverse_scales = np.ones(dim)
        if gauge.root is not None:
            self.inverse_scales = 1 / np.linalg.norm(gauge.root, axis=1)

    def floors(self, points: Array) -> Array:
        """The distance that rounding hides, at each point."""
        return walkers.floors(points, self.inverse_scales, self.rounding)

    def depths(self, points: Array) -> Array:
        """How far each point is inside; 0 or less if rounding cannot tell it from the boundary."""
        depths = -self.domain.measure(points, self.gauge)
        return np.where(depths > self.floors(points), depths, np.minimum(depths, 0.0))

    def grid_depths(self, grid: Grid) -> Array:
        return np.concatenate([self.depths(grid.points(tile)) for tile in grid.tiles(2**20)])

    def far_side(
        self, points: Array, gap: Array, rng: np.random.Generator
    ) -> tuple[Array, Indices]:
        """Points just outside, for those with a `gap` to go; and which have no such side."""
        left = np.flatnonzero(gap > 0)
        points = points.copy()
        reach = _NUDGE_GROWTH * (gap[left] + self.floors(walkers.take(points, left)))
        for _ in range(_MOST_NUDGES):
            if not left.size:
                break
            nudges = rng.standard_normal((len(points), left.size)) * reach
            nudges = nudges if self.gauge.root is None else arrays.mix(self.gauge.root, nudges)
            here = walkers.take(points, left)
            found = np.zeros(left.size, dtype=bool)
            for trial in (here + nudges, here - nudges):
                outside = self.domain.measure(trial) > 0
                points[:, left[outside]], found = trial[:, outside], found | outside
            left = left[~found]
            reach = _NUDGE_GROWTH * reach[~found]
        return points, left

    def nearest_outside(self, points: Array, rng: np.random.Generator) -> Array:
        """Just beyond the nearest point of the boundary, where the distance is exact."""
        distances = self.domain.measure(points)
        margins = 1e-6 * np.abs(distances) + self.floors(points)
        normals = self.domain.normals(points, 100 * margins)
        points = points + (margins - distances) * normals
        gaps = -self.domain.measure(points)  # a normal is wrong midway between two walls
        return self.far_side(points, np.where(gaps < 0, 0.0, gaps + margins), rng)[0]

    def cleared(self, points: Array) -> Array:
        """Points that count as outside, moved there if they are a rounding error inside."""
        gaps = -self.domain.measure(points, self.gauge)
        return self.far_side(points, gaps, np.random.default_rng(0))[0]

    def drawn_in(self, points: Array, margin: float, axes: Iterable[int]) -> Array:
        """Those within the `margin` of the boundary, moved about that far inward on these axes."""
        margins = margin + 4 * WIDENING * self.floors(points)
        near = np.flatnonzero(np.abs(self.domain.measure(points)) < margins)
        if not near.size:
            return points
        own = walkers.take(points, near)
        margins = margins[near]
        points = points.copy()
        for axis in axes:  # in a corner, only the outward nudge changes the distance
            nudges = np.outer(np.arange(len(own)) == axis, margins)
            rise = self.domain.measure(own + nudges) - self.domain.measure(own - nudges)
            points[axis, near] -= margins * np.sign(rise)
        return points


def measured(domain: Domain, points: Array) -> Array:
    """NaN if a callable refuses the points."""
    try:
        return domain.measure(np.ascontiguousarray(points))
    except (ValueError, TypeError):
        return np.full(points.shape[1], np.nan)


def grid_distances(domain: Domain, grid: Grid) -> Array:
    distances = np.concatenate([domain.measure(grid.points(tile)) for tile in grid.tiles(2**20)])
    if (place := _checks.first(np.isnan(distances))) is not None:
        raise undefined_distance(grid.points([place])[:, 0])
    return distances


def undefined_distance(point: Array) -> ValueError:
    return ValueError(
        f"the distance of the Region is NaN at x = {show_point(point)}; define it everywhere, "
        "since it is what tells inside from outside"
    )


def overstated(point: Array) -> ValueError:
    return ValueError(
        f"the distance of the Region overstates: near x = {show_point(point)} the boundary is "
        "closer than it says, so paths would step over it. Divide the function by its "
        "steepest slope; 'r - 1' serves for a ball, and 'r**2 - 1' does not"
    )

"""The walk in a domain, which has no time step. It takes a block of walkers to their ends.

Its only bias is a thin shell at the boundary, for motions that reach it without a jump: a walker
there counts as having left. That moves u by about 10⁻⁹ of the data's size.
"""

import math

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.equation.domains.base import Domain, Gauge
from fpde_dask.equation.function import Function
from fpde_dask.equation.grid import Grid, show_point
from fpde_dask.equation.motions.base import SpaceOperator
from fpde_dask.estimation.crowd import Crowd, Ends, Errand
from fpde_dask.estimation.gauges import metrics
from fpde_dask.sampling import arrays, heat_ball, uniforms, walkers
from fpde_dask.sampling.heat_ball import Steps
from fpde_dask.sampling.walkers import Indices

_MOST_STEPS, _STEPS_A_DIMENSION = 300_000, 300
_BULK = 2048


class Walk:
    """`spread` is a time: the shell is thin beside what a path covers in it.

    With `timeless`, nothing but the exit point and the mean exit time is asked of it.
    """

    def __init__(
        self, domain: Domain, space: SpaceOperator, spread: float, tilt: float, timeless: bool
    ) -> None:
        form = space.isotropic()
        assert form
        self.domain, self.beta, self.dim, self.tilt = domain, space.beta, space.dim, tilt
        self.velocity, self.diffusivity, self.root = space.velocity, form.diffusivity, form.root
        self.reach = (form.diffusivity * spread) ** (1 / space.beta)
        self.gauge, self.inverse_scales = Gauge(), np.ones(space.dim)
        self.gauges = [(self.gauge, float(np.linalg.norm(space.velocity)))]
        if form.root is not None:
            self.gauges = [
                (
                    Gauge(m, float(np.linalg.norm(m, 2))),
                    float(np.linalg.norm(np.linalg.solve(m, space.velocity))),
                )
                for m in metrics(form.root, space.velocity, spread)
            ]
            self.gauge = self.gauges[0][0]
            self.inverse_scales = 1 / np.linalg.norm(np.asarray(self.gauge.root), axis=1)
        self.drifts, self.rounding = bool(space.drifts), domain.rounding / self.gauge.longest
        self.by_spheres = timeless and not self.drifts and not tilt
        duration = heat_ball.sphere_duration if self.by_spheres else heat_ball.mean_duration
        self.mean = duration(self.beta, self.dim) / self.diffusivity
        self.inputs = heat_ball.inputs(self.beta, self.dim)
        if self.by_spheres:
            self.inputs = heat_ball.sphere_inputs(self.dim)

    def floors(self, points: Array) -> Array:
        return walkers.floors(points, self.inverse_scales, self.rounding)

    def depths(self, points: Array) -> Array:
        """How far each point is inside; 0 or less if rounding cannot tell it from the boundary."""
        depths = -self.domain.measure(points, self.gauge)
        return np.where(depths > self.floors(points), depths, np.minimum(depths, 0.0))

    def grid_depths(self, grid: Grid) -> Array:
        return np.concatenate([self.depths(grid.points(tile)) for tile in grid.tiles(2**20)])

    def run(
        self, starts: Array, errand: Errand, rng: np.random.Generator, *, compiled: bool = False
    ) -> Ends:
        """Walk each path from each of the columns of `starts`."""
        gauge, crowd = self.gauge._replace(compiled=compiled), Crowd(self, starts, errand)
        supply, (steps, first) = _Supply(self, rng), (self.draw(errand.first_step, rng), 0)
        for _ in range(most := _MOST_STEPS + _STEPS_A_DIMENSION * self.dim):
            crowd.advance(steps, first, rng)
            crowd.settle(self.domain.measure(crowd.points, gauge))
            if not crowd.count:
                return crowd.ends()
            steps, first = supply.take(crowd.paths)
        raise ValueError(
            f"a walk will not end: after {most:,} steps it is still inside, at x = "
            f"{show_point(crowd.points[:, 0])}. The motion may be unable to reach the boundary, "
            "or a Region's distance may fall far short of the true one"
        )

    def draw(self, u: Array, rng: np.random.Generator) -> Steps:
        if self.by_spheres:
            steps = heat_ball.sphere_steps(self.beta, self.dim, u, rng)
        else:
            steps = heat_ball.steps(self.beta, self.dim, u, rng, self.tilt)
        steps.duration[:] /= self.diffusivity
        if self.root is None:
            return steps
        return steps._replace(
            jump=arrays.mix(self.root, steps.jump), inner=arrays.mix(self.root, steps.inner)
        )

    def far_side(
        self, points: Array, gap: Array, rng: np.random.Generator
    ) -> tuple[Array, Indices]:
        """Points just outside, for those with a `gap` to go; and which have no such side."""
        left = np.flatnonzero(gap > 0)
        points, reach = points.copy(), 1.5 * (gap[left] + self.floors(walkers.take(points, left)))
        for _ in range(30):
            if not left.size:
                break
            nudges = rng.standard_normal((self.dim, left.size)) * reach
            nudges = nudges if self.gauge.root is None else arrays.mix(self.gauge.root, nudges)
            here, found = walkers.take(points, left), np.zeros(left.size, dtype=bool)
            for trial in (here + nudges, here - nudges):
                outside = self.domain.measure(trial) > 0
                points[:, left[outside]], found = trial[:, outside], found | outside
            left, reach = left[~found], 1.5 * reach[~found]
        return points, left

    def nearest_outside(self, points: Array, rng: np.random.Generator) -> Array:
        """Just beyond the nearest point of the boundary, where the distance is exact."""
        distances = self.domain.measure(points)
        margins = 1e-6 * np.abs(distances) + self.floors(points)
        normals = self.domain.normals(points, 100 * margins)
        points = points + (margins - distances) * normals
        gaps = -self.domain.measure(points)  # a normal is wrong midway between two walls
        return self.far_side(points, np.where(gaps < 0, 0.0, gaps + margins), rng)[0]

    def set_outside(self, h: Function, grid: Grid, outside: Indices, centre: Array) -> None:
        """Write h into `centre` at these places, which may be a rounding error inside."""
        width = max(2**20 // grid.dim, 1)
        for places in np.split(outside, range(width, len(outside), width)) if outside.size else ():
            points = grid.points(places)
            gaps = -self.domain.measure(points, self.gauge)
            points = self.far_side(points, gaps, np.random.default_rng(0))[0]
            for row, t in enumerate(grid.t):
                centre[row, places] = h.values(points.copy(), t)

    def room(self, points: Array, radius: Array) -> tuple[Array, Array]:
        """The distance and the drift's speed, in whichever gauge allows the longest step."""
        speed = np.full(len(radius), self.gauges[0][1])
        for gauge, other_speed in self.gauges[1:]:
            hidden = self.floors(points) * other_speed / self.gauges[0][1]
            other = np.clip(-self.domain.measure(points, gauge) - hidden, 0, 1e150)
            now, then = (
                np.minimum(self.mean * r * r, r / v)
                for r, v in ((radius, speed), (other, other_speed))
            )
            radius = np.where(then > now, other, radius)
            speed = np.where(then > now, other_speed, speed)
        return radius, speed


class _Supply:
    """Steps in bulk, so that the last few walkers of a block cost no more each than the first."""

    def __init__(self, walk: Walk, rng: np.random.Generator) -> None:
        self.walk, self.rng = walk, rng
        self.bulk, self.used = max(min(_BULK, 2**16 // walk.dim), 1), math.inf

    def take(self, count: int) -> tuple[Steps, int]:
        """Steps, and the column from which `count` of them are new."""
        if 4 * count > self.bulk:
            return self._draw(count), 0
        if self.used + count > self.bulk:
            self.stock, self.used = self._draw(self.bulk), 0
        self.used += count
        return self.stock, int(self.used) - count

    def _draw(self, count: int) -> Steps:
        return self.walk.draw(
            uniforms.fill(self.rng, np.empty((self.walk.inputs, count))), self.rng
        )

"""The walk in a domain, which has no time step. It takes a block of walkers to their ends.

Its only bias is a thin shell at the boundary, for motions that reach it without a jump: a walker
there counts as having left. That moves u by about 10⁻⁹ of the data's size.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.equation.domains.base import Domain, Gauge
from fpde_dask.equation.function import Function
from fpde_dask.equation.grid import Grid, show_point
from fpde_dask.equation.motions.base import SpaceOperator
from fpde_dask.equation.probes import extent
from fpde_dask.estimation.gauges import metrics
from fpde_dask.sampling import arrays, heat_ball, uniforms, walkers
from fpde_dask.sampling.heat_ball import Steps
from fpde_dask.sampling.walkers import (
    DRAW,
    EFFORT,
    ELAPSED,
    GATHERED,
    HORIZON,
    NEXT_STOP,
    PATH,
    RADIUS,
    SHELL,
    WALKER,
    Indices,
)

_SHELL_BIAS = 1e-9
_MOST_STEPS, _STEPS_A_DIMENSION = 300_000, 300
_BULK = 2048


class Errand(NamedTuple):
    """What to bring back from the walks of some paths."""

    first_step: Array
    """`heat_ball.inputs` uniforms for each path."""

    horizon: Array
    """For each path, the time beyond which nothing counts."""

    stops: Array
    """Times at which to note where the walker is, with shape (slots, paths)."""

    source: Callable[[Array], Array] | None = None
    """A function to integrate, with the `decay`, along the whole walk."""

    decay: float = 0.0

    far_exits: Callable[[Indices, Array, Array, Array], None] | None = None
    """Under tail weighting, takes the walkers, times, weights and points of the far copies."""


class Ends(NamedTuple):
    """Walker number path·places + place is in that column."""

    time: Array
    """σ; infinite for a walker that was still inside at its horizon."""

    points: Array
    gap: Array
    """For a walker that ended in the shell, its distance from the boundary; else 0."""

    far: Array
    """Whether it left by a jump that weighted copies stand for."""

    seen: Array
    """Shape (slots, dim, walkers); meaningful for the stops before σ."""

    mean_time: Array
    """The sum of the expected lengths of its steps: without a drift, σ with less variance."""

    gathered: Array
    steps: float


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
        gauge, paths = self.gauge._replace(compiled=compiled), len(errand.horizon)
        points, state, labels, stops, slots = self._setting_out(starts, errand)
        count = points.shape[1]
        fates, ends, last = np.empty(count, np.intp), np.empty(state.shape), np.empty(points.shape)
        seen, far = np.empty((len(errand.stops), self.dim, count)), np.zeros(count, dtype=bool)
        supply, steps, taken = _Supply(self, rng), self.draw(errand.first_step, rng), 0
        for _ in range(most := _MOST_STEPS + _STEPS_A_DIMENSION * self.dim):
            taken += points.shape[1]
            if count > paths:
                steps = Steps(*(_shared(each, labels[DRAW]) for each in steps))
            radius, speed = self._room(points, state[RADIUS])
            own, power, length, share = walkers.spans(
                radius, speed, steps.duration, self.beta, self.mean
            )
            motion = steps.inner, self.velocity, own, share, length, self.beta
            if len(seen):
                walkers.observe(points, state, labels, *motion, stops, slots, seen)
            if errand.source:
                state[GATHERED] += self._gather(
                    errand, points, state, steps, own, share, length, rng
                )
            if errand.far_exits:
                far[labels[WALKER]] = (steps.far_weight < 0) & (share == 1)
                copies = walkers.moved(points, steps.far_jump, *motion, self.drifts)
                left = self.domain.excludes(copies) & (share == 1)
                times, weights = state[ELAPSED] + length, np.abs(steps.far_weight)
                errand.far_exits(labels[WALKER, left], times[left], weights[left], copies[:, left])
            points = walkers.moved(points, steps.jump, *motion, self.drifts)
            distance, floors = self.domain.measure(points, gauge), self.floors(points)
            points, state, labels = walkers.settle(
                points, state, labels, distance, floors, length, power, fates, ends, last
            )
            if not points.shape[1]:
                self._check(fates, ends, last)
                gap = np.where(fates == walkers.CREPT, -ends[RADIUS], 0.0)
                far &= fates == walkers.JUMPED
                mean_time = self.mean * ends[EFFORT]
                return Ends(
                    ends[ELAPSED], last, gap, far, seen, mean_time, ends[GATHERED], taken / count
                )
            steps = supply.take(int(labels[DRAW, -1]) + 1)
        raise ValueError(
            f"a walk will not end: after {most:,} steps it is "
            f"still inside, at x = {show_point(points[:, 0])}. The motion may be unable to reach "
            "the boundary, or a Region's distance may fall far short of the true one"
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

    def set_outside(self, h: Function, grid: Grid, outside: Indices, centre: Array) -> None:
        """Write h into `centre` at these places, which may be a rounding error inside."""
        width = max(2**20 // grid.dim, 1)
        for places in np.split(outside, range(width, len(outside), width)) if outside.size else ():
            points = grid.points(places)
            gaps = -self.domain.measure(points, self.gauge)
            points = self.far_side(points, gaps, np.random.default_rng(0))[0]
            for row, t in enumerate(grid.t):
                centre[row, places] = h.values(points.copy(), t)

    def _room(self, points: Array, radius: Array) -> tuple[Array, Array]:
        """The distance and the drift's speed, in whichever gauge allows the longest step."""
        if not self.drifts:
            return radius, radius[:0]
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

    def _setting_out(
        self, starts: Array, errand: Errand
    ) -> tuple[Array, Array, Indices, Array, Indices]:
        paths, places, depths = len(errand.horizon), starts.shape[1], self.depths(starts)
        slots = np.ascontiguousarray(np.argsort(errand.stops, axis=0, kind="stable").T)
        stops = np.full((paths, len(errand.stops) + 1), np.nan)
        stops[:, :-1] = np.take_along_axis(errand.stops.T, slots, axis=1)
        state: Array = np.zeros((GATHERED + 1, paths, places))
        state[RADIUS] = np.minimum(depths - self.floors(starts) / 2, 1e150)
        if self.by_spheres:  # from a ball's centre all paths would be equal, and give no interval
            state[RADIUS] *= 0.9
        state[SHELL] = np.minimum(depths, self.reach) * max(_SHELL_BIAS ** (2 / self.beta), 1e-200)
        state[HORIZON], state[NEXT_STOP] = errand.horizon[:, None], stops[:, :1]
        labels: Indices = np.zeros((DRAW + 1, paths, places), dtype=np.intp)
        labels[WALKER] = np.arange(paths * places).reshape(paths, places)
        labels[PATH] = labels[DRAW] = np.arange(paths)[:, None]
        state, labels = state.reshape(len(state), -1), labels.reshape(len(labels), -1)
        return np.tile(starts, paths), state, labels, stops, slots

    def _gather(
        self,
        errand: Errand,
        points: Array,
        state: Array,
        steps: Steps,
        own: Array,
        share: Array,
        length: Array,
        rng: np.random.Generator,
    ) -> Array:
        """The source's integral over this step, from one time in it."""
        assert errand.source
        weight, time, rate = length, rng.random(len(length)), errand.decay
        if rate:
            lost = -np.expm1(-rate * length)
            weight = np.exp(-rate * state[ELAPSED]) * lost / rate
            time = -np.log1p(-time * lost) / rate
        else:
            time *= length
        part = share * np.minimum(time / length, 1.0)
        return weight * errand.source(
            walkers.part_way(points, steps.inner, self.velocity, own, part, time, self.beta)
        )

    def _check(self, fates: Indices, ends: Array, points: Array) -> None:
        for i in np.flatnonzero(fates == walkers.UNDEFINED)[:1]:
            raise extent.undefined_distance(points[:, i])
        if self.beta == 2:  # which cannot jump, unless a distance was too long
            beyond = (fates == walkers.JUMPED) & (ends[RADIUS] > 1e3 * self.floors(points))
            for i in np.flatnonzero(beyond)[:1]:
                raise extent.overstated(points[:, i])


class _Supply:
    """Steps in bulk, so that the last few walkers of a block cost no more each than the first."""

    def __init__(self, walk: Walk, rng: np.random.Generator) -> None:
        self.walk, self.rng = walk, rng
        self.bulk, self.used = max(min(_BULK, 2**16 // walk.dim), 1), math.inf

    def take(self, count: int) -> Steps:
        if 4 * count > self.bulk:
            return self._draw(count)
        if self.used + count > self.bulk:
            self.stock, self.used = self._draw(self.bulk), 0
        self.used += count
        return self.stock.part(int(self.used) - count, int(self.used))

    def _draw(self, count: int) -> Steps:
        return self.walk.draw(
            uniforms.fill(self.rng, np.empty((self.walk.inputs, count))), self.rng
        )


def _shared(values: Array, columns: Indices) -> Array:
    if not values.size:
        return values
    return (
        walkers.take(values, columns)
        if values.ndim == 2
        else walkers.take(values[None], columns)[0]
    )

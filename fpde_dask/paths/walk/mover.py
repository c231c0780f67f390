"""The walk in a domain, which has no time step.

Each step ends when the motion may first have left the largest ball that fits (`heat_ball`). The
only bias is a thin shell at the boundary, for motions that reach it without a jump: a walker there
counts as having left. That moves u by about 10⁻⁹ of the data's size. For walls see `mirrors`.
"""

import copy
import math

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.equation.domains.base import Domain
from fpde_dask.equation.domains.boundary import Boundary
from fpde_dask.equation.grid import show_point
from fpde_dask.equation.motions.base import SpaceOperator
from fpde_dask.paths.request import ABSENT, Exits, Mover, PathRequest, Paths
from fpde_dask.paths.walk.gauges import gauges_for
from fpde_dask.paths.walk.mirrors import mirror_for
from fpde_dask.paths.walk.walkers import Walkers
from fpde_dask.sampling import arrays, heat_ball, uniforms
from fpde_dask.sampling.heat_ball import Steps
from fpde_dask.sampling.walkers import JUMPED, take

_MOST_STEPS, _STEPS_A_DIMENSION = 300_000, 300
_BULK = 4096
_SLACK = 0.1
_SLOWEST = 1e-14  # of the drift; rounding may turn as much of it towards a wall


class Walk(Mover):
    """The shell is thin beside what a path covers in `shortest_time`.

    A `tilt` is the exponent of the map that favours far jumps out of the domain. With `timeless`,
    nothing but the exit point and the mean exit time is asked of it.
    """

    shares_times = True

    def __init__(
        self,
        domain: Domain,
        space: SpaceOperator,
        shortest_time: float,
        *,
        tilt: float = 0.0,
        timeless: bool = False,
    ) -> None:
        form = space.isotropic()
        assert form
        self.domain, self.index, self.dim = domain, form.index, space.dim
        self.has_jumps, self.tilt, self.shortest_time = space.has_jumps, tilt, shortest_time
        self.velocity, self.diffusivity, self.root = space.velocity, form.diffusivity, form.root
        self.reach = (form.diffusivity * shortest_time) ** (1 / form.index)
        self.gauges = gauges_for(form.root, space.velocity, shortest_time)
        self.boundary = Boundary(domain, space.dim, self.gauges[0].gauge)
        self.mirror = mirror_for(domain, space)
        self.by_spheres = timeless and not space.drifts and not tilt
        duration = heat_ball.sphere_duration if self.by_spheres else heat_ball.mean_duration
        self.mean = duration(self.index, self.dim) / self.diffusivity
        """The mean duration of a step at distance 1."""
        self.inputs = heat_ball.inputs(self.index, self.dim)
        if self.by_spheres:
            self.inputs = heat_ball.sphere_inputs(self.dim)
        self.near_outside = ABSENT
        """Under a tilt: a point outside, as a column, which stands in for the far exits."""

    def move(self, request: PathRequest, rng: np.random.Generator) -> list[Paths]:
        walkers = self.run(request, rng)
        paths = walkers.answer()
        if request.exterior:
            paths = paths._replace(exits=self._exits(walkers, paths, request.exterior.moves, rng))
        return [paths]

    def run(self, request: PathRequest, rng: np.random.Generator) -> Walkers:
        """Walk to the end. The first step is made of the request's `draws`."""
        gauge = self.boundary.gauge._replace(compiled=request.compiled, slack=_SLACK)
        walkers = Walkers(self, request)
        supply = _Supply(self, rng)
        steps = self.unit_steps(request.draws.copy(), rng)
        column = 0
        for _ in range(most := _MOST_STEPS + _STEPS_A_DIMENSION * self.dim):
            walkers.advance(steps, column, rng)
            walkers.settle(gauge)
            if not walkers.count:
                return walkers
            steps, column = supply.take(walkers.paths)
        raise ValueError(
            f"a walk will not end: after {most:,} steps it is still inside, at x = "
            f"{show_point(walkers.points[:, 0])}. The motion may be unable to reach the boundary, "
            "a closed room too narrow for so long a time, or a Region's distance far too short"
        )

    def with_delta(self, delta: float) -> "Walk":
        """The same, with steps at a curved wall that are this share of its radius."""
        assert self.mirror
        other = copy.copy(self)
        other.mirror = copy.copy(self.mirror)
        other.mirror.delta = delta
        return other

    def unit_steps(self, u: Array, rng: np.random.Generator) -> Steps:
        """Steps from the distance 1, one for each column of uniforms."""
        if self.by_spheres:
            steps = heat_ball.sphere_steps(self.index, self.dim, u, rng)
        else:
            steps = heat_ball.steps(self.index, self.dim, u, rng, self.tilt)
        steps.duration[:] /= self.diffusivity
        if self.root is None:
            return steps
        return steps._replace(
            jump=arrays.mix(self.root, steps.jump), inner=arrays.mix(self.root, steps.inner)
        )

    def speeds(self, points: Array, radius: Array) -> Array:
        """Of the drift's part towards the boundary."""
        gauge, whole = self.gauges[0]
        with np.errstate(all="ignore"):
            domain = self.mirror.open if self.mirror else self.domain
            speeds = radius * domain.nearing(points, self.velocity, gauge)
        return np.fmin(np.maximum(speeds, _SLOWEST * whole), whole)

    def longest_step(self, points: Array, radius: Array) -> tuple[Array, Array]:
        """The distance and the drift's speed, in whichever gauge allows the longest step."""
        speed = np.full(len(radius), self.gauges[0].speed)
        for gauge, other_speed in self.gauges[1:]:
            hidden = self.boundary.floors(points) * other_speed / self.gauges[0].speed
            other = np.clip(-self.domain.measure(points, gauge) - hidden, 0, 1e150)
            now, then = (
                np.minimum(self.mean * r * r, r / v)
                for r, v in ((radius, speed), (other, other_speed))
            )
            radius = np.where(then > now, other, radius)
            speed = np.where(then > now, other_speed, speed)
        return radius, speed

    def _exits(
        self, walkers: Walkers, paths: Paths, are_placed: bool, rng: np.random.Generator
    ) -> Exits:
        left = np.flatnonzero(np.isfinite(paths.exit_time))
        points = take(paths.ends, left)
        if are_placed:
            points = self.boundary.far_side(points, walkers.gaps[left], rng)[0]
        exits = Exits(left, paths.exit_time[left], np.ones(len(left)), points)
        if not walkers.far_copies:
            return exits
        # A far exit counts as h at one near point; its copies carry only the change from that.
        points[:, (walkers.is_far & (walkers.fates == JUMPED))[left]] = self.near_outside
        far = _joined(*walkers.far_copies)
        near = np.repeat(self.near_outside, len(far.time), axis=1)
        return _joined(exits, far, far._replace(weight=-far.weight, points=near))


def _joined(*exits: Exits) -> Exits:
    return Exits(*(np.concatenate(parts, axis=-1) for parts in zip(*exits, strict=True)))


class _Supply:
    """Steps in bulk, so that the last few walkers of a block cost no more each than the first."""

    def __init__(self, walk: Walk, rng: np.random.Generator) -> None:
        self.walk, self.rng = walk, rng
        self.bulk = max(min(_BULK, 2**16 // walk.dim), 1)
        self.used = math.inf

    def take(self, count: int) -> tuple[Steps, int]:
        """Steps, and the column from which `count` of them are new."""
        if 4 * count > self.bulk:
            return self._draw(count), 0
        if self.used + count > self.bulk:
            self.stock = self._draw(self.bulk)
            self.used = 0
        self.used += count
        return self.stock, int(self.used) - count

    def _draw(self, count: int) -> Steps:
        return self.walk.unit_steps(
            uniforms.fill(self.rng, np.empty((self.walk.inputs, count))), self.rng
        )

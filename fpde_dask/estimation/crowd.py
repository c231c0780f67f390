"""The walkers of one block, from their starts to their ends."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.equation.probes import extent
from fpde_dask.sampling import walkers
from fpde_dask.sampling.heat_ball import Steps
from fpde_dask.sampling.walkers import (
    EFFORT,
    ELAPSED,
    GATHERED,
    HORIZON,
    LENGTH,
    NEXT_STOP,
    OWN,
    PATH,
    RADIUS,
    SHARE,
    SHELL,
    SPEED,
    STOP,
    WALKER,
    Columns,
    Indices,
)

if TYPE_CHECKING:
    from fpde_dask.estimation.walk import Walk

_SHELL_BIAS = 1e-9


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


class Crowd:
    """`count` walkers of `paths` paths are still going, in the first columns of each array."""

    def __init__(self, walk: "Walk", starts: Array, errand: Errand) -> None:
        self.walk, self.errand = walk, errand
        self.paths, places = len(errand.horizon), starts.shape[1]
        self.count, self.taken = self.paths * places, 0
        self.points = np.tile(starts, self.paths)

        self.slots = np.ascontiguousarray(np.argsort(errand.stops, axis=0, kind="stable").T)
        self.stops = np.full((self.paths, len(errand.stops) + 1), np.nan)
        self.stops[:, :-1] = np.take_along_axis(errand.stops.T, self.slots, axis=1)
        self.state = self._first_state(starts)
        self.step = np.empty((SPEED + 1, self.count))
        self.step[SHARE], self.step[SPEED] = 1.0, walk.gauges[0][1]

        each = np.arange(self.paths)
        self.labels: Indices = np.zeros((STOP + 1, self.count), dtype=np.intp)
        self.labels[WALKER], self.labels[PATH] = np.arange(self.count), np.repeat(each, places)
        self.census: Indices = np.empty((3, 0), dtype=np.intp)
        if places > 1:
            self.census = np.array([np.full(self.paths, places), each, each])

        self.fates, self.far = np.empty(self.count, np.intp), np.zeros(self.count, dtype=bool)
        self.last_state, self.last_points = np.empty(self.state.shape), np.empty(self.points.shape)
        self.seen = np.empty((len(errand.stops), walk.dim, self.count))

    def advance(self, steps: Steps, first: int, rng: np.random.Generator) -> None:
        """Take a step, with the draws from the column `first` on."""
        walk, count, before = self.walk, self.count, self.points
        if len(walk.gauges) > 1:
            room = walk.room(before[:, :count].copy(), self.state[RADIUS, :count])
            self.state[RADIUS, :count], self.step[SPEED, :count] = room
        draws = walkers.columns(self.labels[PATH], self.census, count, first)
        own = self.state, self.labels, self.step, draws, *steps[:3]
        noting = self.stops, self.slots, self.seen
        self.points = walkers.advance(before, *own, walk.velocity, walk.beta, walk.mean, *noting)
        self.taken += count
        if self.errand.source:
            self.state[GATHERED, :count] += self._gather(before, steps, draws, rng)
        if self.errand.far_exits:
            self._send_copies(before, steps, draws)

    def settle(self, distance: Array) -> None:
        """End the walks that are over, given each walker's signed distance."""
        own = self.points, self.state, self.labels, self.step, distance
        floors = self.walk.inverse_scales, self.walk.rounding
        ends = self.fates, self.last_state, self.last_points
        self.count, self.paths = walkers.settle(*own, *floors, *ends, self.census, self.paths)

    def ends(self) -> Ends:
        walk, fates, state, points = self.walk, self.fates, self.last_state, self.last_points
        for i in np.flatnonzero(fates == walkers.UNDEFINED)[:1]:
            raise extent.undefined_distance(points[:, i])
        jumped = fates == walkers.JUMPED
        if walk.beta == 2:  # which cannot jump, unless a distance was too long
            for i in np.flatnonzero(jumped & (state[RADIUS] > 1e3 * walk.floors(points)))[:1]:
                raise extent.overstated(points[:, i])
        return Ends(
            time=state[ELAPSED],
            points=points,
            gap=np.where(fates == walkers.CREPT, -state[RADIUS], 0.0),
            far=self.far & jumped,
            seen=self.seen,
            mean_time=walk.mean * state[EFFORT],
            gathered=state[GATHERED],
            steps=self.taken / len(fates),
        )

    def _first_state(self, starts: Array) -> Array:
        walk, depths = self.walk, self.walk.depths(starts)
        state: Array = np.zeros((GATHERED + 1, self.paths, len(depths)))
        state[RADIUS] = np.minimum(depths - walk.floors(starts) / 2, 1e150)
        if walk.by_spheres:  # from a ball's centre all paths would be equal, and give no interval
            state[RADIUS] *= 0.9
        state[SHELL] = np.minimum(depths, walk.reach) * max(_SHELL_BIAS ** (2 / walk.beta), 1e-200)
        state[HORIZON], state[NEXT_STOP] = self.errand.horizon[:, None], self.stops[:, :1]
        return state.reshape(len(state), -1)

    def _gather(
        self, before: Array, steps: Steps, draws: Columns, rng: np.random.Generator
    ) -> Array:
        """The source's integral over this step, from one time in it."""
        assert self.errand.source
        walk, step, rate = self.walk, self.step[:, : self.count], self.errand.decay
        weight, time = step[LENGTH], rng.random(self.count)
        if rate:
            lost = -np.expm1(-rate * step[LENGTH])
            weight = np.exp(-rate * self.state[ELAPSED, : self.count]) * lost / rate
            time = -np.log1p(-time * lost) / rate
        else:
            time *= step[LENGTH]
        share = step[SHARE] * np.minimum(time / step[LENGTH], 1.0)
        motion = step[OWN], draws, steps.inner, walk.velocity, walk.beta
        return weight * self.errand.source(walkers.part_way(before, *motion, share, time))

    def _send_copies(self, before: Array, steps: Steps, draws: Columns) -> None:
        """Report the weighted far copies of this step that land outside."""
        assert self.errand.far_exits
        walk, numbers = self.walk, self.labels[WALKER, : self.count]
        weights, whole = steps.far_weight[draws], self.step[SHARE, : self.count] == 1
        self.far[numbers] = (weights < 0) & whole
        motion = steps.far_jump, steps.inner, walk.velocity, walk.beta
        copies = walkers.moved(before, self.step, draws, *motion)
        left = walk.domain.excludes(copies) & whole
        times = self.state[ELAPSED, : self.count] + self.step[LENGTH, : self.count]
        self.errand.far_exits(numbers[left], times[left], np.abs(weights[left]), copies[:, left])

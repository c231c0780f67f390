"""The walkers of one block, from their starts to their ends."""

from typing import TYPE_CHECKING

import numpy as np

from fpde_dask._checks import Array, first
from fpde_dask.equation.domains.base import Gauge
from fpde_dask.equation.domains.boundary import overstated, undefined_distance
from fpde_dask.paths.request import ABSENT, Exits, PathRequest, Paths, Sighting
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
    from fpde_dask.paths.walk.mover import Walk

_SHELL_BIAS = 1e-9
_SHORT_OF_THE_SPHERE = 0.9  # from a ball's centre all paths would be equal, and give no interval


class Walkers:
    """`count` walkers of `paths` paths are still going, in the first columns of each array."""

    def __init__(self, walk: "Walk", request: PathRequest) -> None:
        self.walk, self.request = walk, request
        self.paths = len(request.horizon)
        places = request.places
        self.count = self.paths * places
        self.taken = 0
        self.points = np.tile(request.starts, request.repeats)

        # Each path's stops in order of time, and the slot of `seen` that each fills.
        stops = np.array([s.time for s in request.stops if s.locates]).reshape(-1, self.paths)
        self.slots = np.ascontiguousarray(np.argsort(stops, axis=0, kind="stable").T)
        self.stops = np.full((self.paths, len(stops) + 1), np.nan)
        self.stops[:, :-1] = np.take_along_axis(stops.T, self.slots, axis=1)
        self.seen = np.empty((len(stops), walk.dim, self.count))

        self.notes = np.empty((walk.mirror.rows if walk.mirror else 0, self.count))
        """What the walk's mirror knows of each walker's step, by its number."""
        self.state = self._first_state()
        self.step = np.empty((SPEED + 1, self.count))
        self.step[SHARE], self.step[SPEED] = 1.0, walk.gauges[0].speed
        each = np.arange(self.paths)
        self.labels: Indices = np.zeros((STOP + 1, self.count), dtype=np.intp)
        self.labels[WALKER], self.labels[PATH] = np.arange(self.count), np.repeat(each, places)
        self.census: Indices = np.empty((3, 0), dtype=np.intp)
        if places > 1:
            self.census = np.array([np.full(self.paths, places), each, each])

        self.fates = np.empty(self.count, np.intp)
        self.last_state, self.last_points = np.empty(self.state.shape), np.empty(self.points.shape)
        self.far_copies: list[Exits] = []
        self.is_far = np.zeros(self.count, dtype=bool)
        """Whether a walker's last jump is one that weighted copies stand for."""

    def advance(self, steps: Steps, column: int, rng: np.random.Generator) -> None:
        """Take a step, with the draws from this column on."""
        walk, count, before = self.walk, self.count, self.points
        if len(walk.gauges) > 1:
            best = walk.longest_step(before[:, :count].copy(), self.state[RADIUS, :count])
            self.state[RADIUS, :count], self.step[SPEED, :count] = best
        elif walk.dim > 1 and walk.velocity.any():
            self.step[SPEED, :count] = walk.speeds(
                before[:, :count].copy(), self.state[RADIUS, :count]
            )
        draws = walkers.columns(self.labels[PATH], self.census, count, column)
        own = self.state, self.labels, self.step, draws, *steps[:3]
        noting = self.stops, self.slots, self.seen
        passed = self.labels[STOP, :count].copy() if self.notes.size else self.labels[STOP, :0]
        self.points = walkers.advance(before, *own, walk.velocity, walk.index, walk.mean, *noting)
        if walk.mirror:
            self._fold(self.points, before)
            self._fold_stops(before, passed)
        self.taken += count
        if self.request.source:
            self.state[GATHERED, :count] += self._gather(before, steps, draws, rng)
        if walk.tilt:
            self._send_copies(before, steps, draws)

    def _fold(self, points: Array, before: Array, some: Indices | None = None) -> None:
        """Points of this step, of all walkers that are going or of `some`."""
        assert self.walk.mirror
        numbers = self.labels[WALKER, : self.count]
        if some is not None:
            before = walkers.take(before, some)
            numbers = numbers[some]
        self.walk.mirror.fold(points, before, walkers.take(self.notes, numbers))

    def _fold_stops(self, before: Array, passed: Indices) -> None:
        """Those within this step; before it, each walker had `passed` this many."""
        while (some := np.flatnonzero(passed < self.labels[STOP, : len(passed)])).size:
            slots = self.slots[self.labels[PATH, some], passed[some]]
            cells = slots, np.arange(self.walk.dim)[:, None], self.labels[WALKER, some]
            points = np.ascontiguousarray(self.seen[cells])
            self._fold(points, before, some)
            self.seen[cells] = points
            passed[some] += 1

    def settle(self, gauge: Gauge) -> None:
        """End the walks that are over."""
        if mirror := self.walk.mirror:
            distance, notes = mirror.room(self.points, gauge, self.walk.reach)
            if mirror.rows:
                self.notes[:, self.labels[WALKER, : self.count]] = notes
        else:
            distance = self.walk.domain.measure(self.points, gauge)
        own = self.points, self.state, self.labels, self.step, distance
        floors = self.walk.boundary.inverse_scales, self.walk.boundary.rounding
        ends = self.fates, self.last_state, self.last_points
        self.count, self.paths = walkers.settle(*own, *floors, *ends, self.census, self.paths)

    def answer(self) -> Paths:
        """Once all have ended. It has no `exits`."""
        walk, fates, state, points = self.walk, self.fates, self.last_state, self.last_points
        if (i := first(fates == walkers.UNDEFINED)) is not None:
            raise undefined_distance(points[:, i])
        if not walk.has_jumps:
            is_beyond = state[RADIUS] > 1e3 * walk.boundary.floors(points)
            if (i := first((fates == walkers.JUMPED) & is_beyond)) is not None:
                raise overstated(points[:, i])
        if walk.mirror and not walk.mirror.rows:  # it needs no notes, so all stops fold at once
            for seen in self.seen:
                walk.mirror.fold(seen, seen, self.notes)
        slots = iter(self.seen)
        return Paths(
            [
                Sighting(next(slots) if s.locates else ABSENT, state[ELAPSED])
                for s in self.request.stops
            ],
            exit_time=state[ELAPSED],
            ends=points,
            gathered=state[GATHERED] if self.request.source else ABSENT,
            mean_time=ABSENT if walk.velocity.any() else walk.mean * state[EFFORT],
            steps=self.taken / len(fates),
        )

    @property
    def gaps(self) -> Array:
        """For a walker that ended in the shell, its distance from the boundary; else 0."""
        return np.where(self.fates == walkers.CREPT, -self.last_state[RADIUS], 0.0)

    def _first_state(self) -> Array:
        walk, request = self.walk, self.request
        depths = walk.boundary.depths(request.starts)
        if walk.mirror:
            distances, notes = walk.mirror.room(request.starts, walk.boundary.gauge, walk.reach)
            depths = -distances
            self.notes = np.tile(notes, request.repeats).reshape(self.notes.shape)
        state: Array = np.zeros((GATHERED + 1, request.repeats, len(depths)))
        state[RADIUS] = np.minimum(depths - walk.boundary.floors(request.starts) / 2, 1e150)
        if walk.by_spheres:
            state[RADIUS] *= _SHORT_OF_THE_SPHERE
        state[SHELL] = np.minimum(depths, walk.reach) * max(_SHELL_BIAS ** (2 / walk.index), 1e-200)
        last = np.max([request.horizon, *(stop.time for stop in request.stops)], axis=0)
        state = state.reshape(len(state), self.paths, request.places)
        state[HORIZON], state[NEXT_STOP] = last[:, None], self.stops[:, :1]
        return state.reshape(len(state), -1)

    def _gather(
        self, before: Array, steps: Steps, draws: Columns, rng: np.random.Generator
    ) -> Array:
        """The source's integral over this step, from one time in it."""
        assert self.request.source
        walk = self.walk
        step = self.step[:, : self.count]
        rate = self.request.decay
        weight = step[LENGTH]
        time = rng.random(self.count)
        if rate:
            lost = -np.expm1(-rate * step[LENGTH])
            weight = np.exp(-rate * self.state[ELAPSED, : self.count]) * lost / rate
            time = -np.log1p(-time * lost) / rate
        else:
            time *= step[LENGTH]
        share = step[SHARE] * np.minimum(time / step[LENGTH], 1.0)
        motion = step[OWN], draws, steps.inner, walk.velocity, walk.index
        points = walkers.part_way(before, *motion, share, time)
        if walk.mirror:
            self._fold(points, before)
        return weight * self.request.source.checked(points, compiled=self.request.compiled)

    def _send_copies(self, before: Array, steps: Steps, draws: Columns) -> None:
        """Note the weighted far copies of this step that land outside."""
        walk = self.walk
        numbers = self.labels[WALKER, : self.count]
        weights = steps.far_weight[draws]
        whole = self.step[SHARE, : self.count] == 1
        self.is_far[numbers] = (weights < 0) & whole
        motion = steps.far_jump, steps.inner, walk.velocity, walk.index
        copies = walkers.moved(before, self.step, draws, *motion)
        left = walk.domain.excludes(copies) & whole
        times = self.state[ELAPSED, : self.count] + self.step[LENGTH, : self.count]
        self.far_copies.append(
            Exits(numbers[left], times[left], np.abs(weights[left]), copies[:, left])
        )

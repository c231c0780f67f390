"""From the walks of a block to its samples."""

import functools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.equation.function import Function
from fpde_dask.estimation.crowd import Ends, Errand
from fpde_dask.estimation.releases import Look
from fpde_dask.estimation.timetable import Times
from fpde_dask.sampling import arrays
from fpde_dask.sampling.walkers import Indices, take

if TYPE_CHECKING:
    from fpde_dask.estimation.bounded import Bounded


class _Exits(NamedTuple):
    walkers: Indices
    time: Array
    weight: Array
    points: Array


class Block:
    """The walks of some paths from some places, and the samples that they give."""

    def __init__(
        self,
        estimator: "Bounded",
        schedule: list[Times],
        u: Array,
        places: Indices,
        rng: np.random.Generator,
        compiled: bool,
    ) -> None:
        self.estimator, self.schedule, self.compiled = estimator, schedule, compiled
        self.shape, self.decay = (u.shape[1], len(places)), estimator.problem.decay
        phi, g, walk = estimator.phi, estimator.g, estimator.walk
        stops, needed, copies = [], [], []
        for times in schedule:
            looks = [(seen, g) for seen, _ in times.source]
            looks += [(times.initial[0], phi)] if times.initial else []
            stops += [seen for seen, function in looks if function.moves]
            needed += [times.passage, *(seen for seen, _ in looks)]
        releases, self.starts = estimator.releases, estimator.grid.points(places)
        self.released = {
            t.row: list(releases.looks(u, t.row)) if releases else [] for t in schedule
        }
        for row, each in self.released.items():
            needed += [
                arrays.exp(look.log_time) for look in each if np.isfinite(estimator.grid.t[row])
            ]
        gathers = g.constant is None and estimator.grid.stationary
        errand = Errand(
            u[estimator.problem.time.inputs + 1 :].copy(),
            functools.reduce(np.maximum, needed),
            np.array(stops).reshape(len(stops), u.shape[1]),
            functools.partial(g.checked, compiled=compiled) if gathers else None,
            self.decay,
            (lambda *exits: copies.append(exits)) if walk.tilt else None,
        )
        self.ends = walk.run(self.starts, errand, rng, compiled=compiled)
        self.exit_time, self.slots = self.ends.time.reshape(self.shape), iter(self.ends.seen)
        self.exits = self._exits(self.ends, copies, rng) if estimator.h.constant != 0 else None

    def samples(self) -> Iterator[tuple[int, Array]]:
        """For each row of the grid, with shape (paths, places)."""
        phi, g = self.estimator.phi, self.estimator.g
        for times in self.schedule:
            samples = np.zeros(self.shape)
            for seen, when in times.source:
                samples += self._inside(g, seen, when.times) * when.weight[:, None]
            if times.initial:
                seen, weight = times.initial
                samples += self._inside(phi, seen, None) * np.reshape(weight, (-1, 1))
            if g.constant:
                samples += g.constant * self._lifetime(times)
            elif g.constant is None and not times.source:
                samples += self.ends.gathered.reshape(self.shape)
            if self.exits:
                samples += self._outside(self.exits, times)
            if looks := self.released[times.row]:
                samples += self._from_releases(looks, times.row)
            yield times.row, samples

    def _from_releases(self, looks: list[Look], row: int) -> Array:
        releases, left = self.estimator.releases, np.flatnonzero(np.isfinite(self.ends.time))
        assert releases
        exits = left // self.shape[1], self.ends.time[left], take(self.ends.points, left)
        lost = np.zeros(self.ends.time.size)
        lost[left] = sum(releases.lost(look, row, *exits) for look in looks)
        return releases.free(looks, self.starts).T - lost.reshape(self.shape)

    def _inside(self, function: Function, seen: Array, t: Array | None) -> Array:
        """The function where each walker is at the time `seen`; 0 if it has left."""
        alive = seen[:, None] < self.exit_time
        if not function.moves:
            return alive * function.checked(np.zeros((1, len(seen))), t)[:, None]
        values, walkers = np.zeros(alive.size), np.flatnonzero(alive)
        t = t[walkers // self.shape[1]] if t is not None and function.uses_time else None
        values[walkers] = function.checked(
            take(next(self.slots), walkers), t, compiled=self.compiled
        )
        return values.reshape(self.shape)

    def _lifetime(self, times: Times) -> Array:
        """∫ e^(−qs) ds, up to the lesser of T and σ."""
        if np.isinf(times.passage[0]) and not self.estimator.walk.drifts:
            return self.ends.mean_time.reshape(self.shape)
        time = np.minimum(self.exit_time, times.passage[:, None])
        return -np.expm1(-self.decay * time) / self.decay if self.decay else time

    def _exits(self, ends: Ends, copies: list[Any], rng: np.random.Generator) -> _Exits:
        left = np.flatnonzero(np.isfinite(ends.time))
        points = take(ends.points, left)
        if self.estimator.h.moves:
            points = self.estimator.walk.far_side(points, ends.gap[left], rng)[0]
        exits = _Exits(left, ends.time[left], np.ones(len(left)), points)
        if not copies:
            return exits
        # A far exit counts as h at one near point; its copies carry only the change from that.
        near = self.estimator.survey.outside[:, :1]
        exits.points[:, ends.far[left]] = near
        far = _Exits(*(np.concatenate(parts, axis=-1) for parts in zip(*copies, strict=True)))
        back = far._replace(weight=-far.weight, points=np.repeat(near, len(far.time), axis=1))
        return _Exits(
            *(np.concatenate(parts, axis=-1) for parts in zip(exits, far, back, strict=True))
        )

    @functools.cached_property
    def _steady_values(self) -> Array:
        assert self.exits
        return self.estimator.h.checked(self.exits.points, compiled=self.compiled)

    def _outside(self, exits: _Exits, times: Times) -> Any:
        h, paths = self.estimator.h, exits.walkers // self.shape[1]
        due = np.flatnonzero(exits.time <= times.passage[paths])
        time = exits.time[due]
        if h.uses_time:
            t = self.estimator.timetable.real_times(times, paths[due], time)
            values = h.checked(take(exits.points, due), t, compiled=self.compiled)
        else:
            values = self._steady_values[due]
        values = values * exits.weight[due] * (arrays.exp(-self.decay * time) if self.decay else 1)
        return np.bincount(exits.walkers[due], values, self.ends.time.size).reshape(self.shape)

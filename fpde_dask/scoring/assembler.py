"""From paths to samples. With σ the time at which a path leaves its domain, one sample is

    Y = 1{T < σ} e^(−qT) φ(X_T) + 1{σ ≤ T} e^(−qσ) h(t − τ_σ, X_σ) + ∫ e^(−qs) g(t − τ_s, X_s) ds,

with the integral up to the lesser of T and σ, and a term for each point release.
"""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.equation.grid import Grid
from fpde_dask.equation.problem import Problem, exterior_of, functions
from fpde_dask.paths.request import ABSENT, Exterior, Mover, PathRequest, Paths, Sighting, product
from fpde_dask.sampling import arrays
from fpde_dask.sampling.walkers import Indices, take
from fpde_dask.scoring.releases import ReleaseLook, Releases
from fpde_dask.scoring.stencil import Stencil, tiles
from fpde_dask.scoring.timetable import Look, Times, Timetable
from fpde_dask.scoring.whole_space import Term


@dataclass
class Assembler:
    problem: Problem
    grid: Grid
    timetable: Timetable
    releases: Releases | None = None
    by_lifetime: bool = False
    """Whether σ is exact, so that a constant source needs no look: its term is g·∫ e^(−qs) ds."""

    def block(
        self,
        mover: Mover,
        u: Array,
        rng: np.random.Generator,
        rows: Indices,
        tiles: Sequence[Indices],
        compiled: bool = False,
    ) -> Iterator[tuple[int, Indices, list[Array]]]:
        """For each row and tile of places, Y from each of the mover's answers: (paths, places)."""
        draws, schedule = (
            mover.draw(u[self.problem.time.inputs + 1 :]),
            self.timetable.draw(u, rows),
        )
        groups = [list(schedule)] if mover.shares_times else ([times] for times in schedule)
        for group in groups if rows.size else ():
            released = [self._release_looks(times) for times in group]
            for places in tiles:
                request = self._request(group, released, places, compiled)._replace(draws=draws)
                scorers = [_Scorer(self, request, paths) for paths in mover.move(request, rng)]
                for times, looks in zip(group, released, strict=True):
                    yield times.row, places, [s.samples(times, looks, mover) for s in scorers]

    def on_whole_space(
        self, times: Times, stencils: Sequence[Stencil], terms: Sequence[Term]
    ) -> Iterator[tuple[slice, Array]]:
        """The same at one time, tile by tile, from the terms that `FreeTerms` drew."""
        looks, paths = self._release_looks(times), times.clock.paths
        pairs = [p for p in zip(stencils, terms, strict=True) if p[0].function.constant != 0]
        for tile in tiles(self.grid, paths * (self.grid.dim if self.releases else 1), *stencils):
            parts = [term.values(stencil, tile) for stencil, term in pairs]
            if self.releases and looks:
                parts.append(self.releases.on_whole_space(looks, self.grid.points(tile)))
            yield tile, _total(parts, (paths, len(self.grid.values[tile])))

    def _release_looks(self, times: Times) -> list[ReleaseLook]:
        return list(self.releases.looks(times.clock, times.row)) if self.releases else []

    def _request(
        self, group: list[Times], released: list[list[ReleaseLook]], places: Indices, compiled: bool
    ) -> PathRequest:
        g, h = functions(self.problem)[1], exterior_of(self.problem)
        horizons = [times.passage for times in group]
        for times, looks in zip(group, released, strict=True):
            if np.isfinite(self.grid.t[times.row]):
                horizons += [arrays.exp(look.log_time) for look in looks]
        is_known = g.constant == 0 or (g.constant is not None and self.by_lifetime)
        gathers = not is_known and not all(times.sees_source for times in group)

        def outside(walkers: Indices, elapsed: Array, points: Array) -> Array:
            t = group[0].real_times(walkers // len(places), elapsed) if h.uses_time else None
            return h.checked(points, t, compiled=compiled)

        is_stationary = np.isinf(self.grid.t[group[0].row])
        return PathRequest(
            self.grid.points(places),
            functools.reduce(np.maximum, horizons),
            [look for times in group for look in times.looks],
            source=functools.partial(g.checked, compiled=compiled) if gathers else None,
            decay=self.timetable.decay,
            exterior=Exterior(h.moves, outside) if h.constant != 0 else None,
            killing_rate=self.timetable.killing_rate if is_stationary else 0.0,
            compiled=compiled,
        )


class _Scorer:
    """The terms of Y from one answer, each with shape (paths, places)."""

    def __init__(self, assembler: Assembler, request: PathRequest, paths: Paths) -> None:
        self.assembler, self.request, self.paths = assembler, request, paths
        self.functions, self.h = functions(assembler.problem), exterior_of(assembler.problem)
        self.shape = len(request.horizon), request.starts.shape[1]
        self.sightings = dict(zip(request.stops, paths.sightings, strict=True))
        self.decay, self.steady_values = assembler.timetable.decay, ABSENT
        if paths.exits and not self.h.uses_time:
            self.steady_values = self.h.checked(paths.exits.points, compiled=request.compiled)

    def samples(self, times: Times, released: list[ReleaseLook], mover: Mover) -> Array:
        g, paths, parts = self.functions[1], self.paths, []
        inside = [self._inside(look, self.sightings[look]) for look in times.looks]
        if g.constant and self.assembler.by_lifetime:
            parts.append(g.constant * self._lifetime(times))
        elif paths.gathered.size and not (mover.shares_times and times.sees_source):
            parts.append(paths.gathered.reshape(self.shape))
        if paths.exits:
            parts.append(self._outside(times))
        if released:
            parts.append(self._released(released, times.row))
        # Each mover keeps its order of addition, and so its bits.
        return _total(inside + parts if mover.shares_times else parts + inside[::-1], self.shape)

    def _inside(self, look: Look, seen: Sighting) -> Array:
        """φ or g where each walker is; 0 if it has left."""
        function, alive = self.functions[look.term], np.ones(self.shape, dtype=bool)
        if seen.exit_time.size:
            alive = look.time[:, None] < seen.exit_time.reshape(self.shape)
        if seen.points.size:
            values, walkers = np.zeros(self.shape), np.flatnonzero(alive)
            t = look.real_time[walkers // self.shape[1]] if function.uses_time else None
            points = seen.points if len(walkers) == alive.size else take(seen.points, walkers)
            values.reshape(-1)[walkers] = function.checked(
                points, t, compiled=self.request.compiled
            )
        else:
            t = look.real_time if function.uses_time else None
            values = alive * function.checked(np.zeros((1, self.shape[0])), t)[:, None]
        if seen.weight.size:
            values *= seen.weight.reshape(self.shape)
        if (factor := product(product(look.weight, look.clock_weight), look.survival)).size:
            values *= factor[:, None]
        return values

    def _lifetime(self, times: Times) -> Array:
        """∫ e^(−qs) ds, up to the lesser of T and σ."""
        if np.isinf(times.passage[0]) and self.paths.mean_time.size:
            return self.paths.mean_time.reshape(self.shape)
        time = np.minimum(self.paths.exit_time.reshape(self.shape), times.passage[:, None])
        return -np.expm1(-self.decay * time) / self.decay if self.decay else time

    def _outside(self, times: Times) -> Array:
        exits = self.paths.exits
        assert exits
        paths = exits.walkers // self.shape[1]
        due = np.flatnonzero(exits.time <= times.passage[paths])
        time = exits.time[due]
        if self.h.uses_time:
            t = times.real_times(paths[due], time)
            values = self.h.checked(take(exits.points, due), t, compiled=self.request.compiled)
        else:
            values = self.steady_values[due]
        values = values * exits.weight[due] * (arrays.exp(-self.decay * time) if self.decay else 1)
        totals = np.bincount(exits.walkers[due], values, self.paths.exit_time.size)
        return totals.astype(float, copy=False).reshape(self.shape)

    def _released(self, looks: list[ReleaseLook], row: int) -> Array:
        """As on the whole space, less what the walkers that left would have brought."""
        releases, paths = self.assembler.releases, self.paths
        assert releases
        left, lost = np.flatnonzero(np.isfinite(paths.exit_time)), np.zeros(paths.exit_time.size)
        exits = left // self.shape[1], paths.exit_time[left], take(paths.ends, left)
        lost[left] = sum(releases.lost(look, row, *exits) for look in looks)
        return releases.on_whole_space(looks, self.request.starts) - lost.reshape(self.shape)


def _total(terms: Sequence[Array], shape: tuple[int, int]) -> Array:
    return functools.reduce(np.add, terms) if terms else np.zeros(shape)

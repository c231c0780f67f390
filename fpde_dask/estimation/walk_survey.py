"""A trial walk in a domain: what a path costs, how fast paths leave, and what they may miss."""

import math
from dataclasses import replace

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.equation.function import Function
from fpde_dask.equation.grid import Grid, show_point
from fpde_dask.equation.probes import features
from fpde_dask.equation.probes.extent import deepened
from fpde_dask.equation.probes.growth import Growth
from fpde_dask.equation.probes.reach import typical_passages, typical_time
from fpde_dask.equation.probes.timeline import scan
from fpde_dask.equation.problem import Problem, data_of
from fpde_dask.estimation import survey
from fpde_dask.estimation.crowd import Errand
from fpde_dask.estimation.facts import LEVELS, Facts, Rarities, Singularity
from fpde_dask.estimation.sizes import spread, spread_over
from fpde_dask.estimation.source_times import SourceTimes
from fpde_dask.estimation.timetable import FORGOTTEN
from fpde_dask.estimation.unbiased import Unbiased
from fpde_dask.estimation.walk import Walk
from fpde_dask.sampling import uniforms
from fpde_dask.sampling.walkers import Indices

_MOST_DIM = 2000


def outlasting(decay: float, leaving: float, time: float) -> list[str]:
    """A warning, if a negative decay gives the variance to paths that stay too long to be seen."""
    if (-2 * decay - leaving) * time < 1 or leaving * time < 5:
        return []
    return [
        f"The interval may be far too narrow: a decay of {decay:.3g} weights up the rare paths "
        f"that stay long, and paths leave only at a rate near {leaving:.2g}. Ask for an earlier t."
    ]


class WalkSurvey:
    """No seed of a run enters it."""

    def __init__(self, problem: Problem, grid: Grid, walk: Walk, inside: Indices) -> None:
        self.problem, self.grid, self.walk, self.inside = problem, grid, walk, inside
        self.rows = np.flatnonzero(grid.abar > 0)
        self.steps, self.rate = 1.0, problem.decay
        self.warnings: list[str] = []
        self.visited, self.outside = np.empty((2, grid.dim, 0))
        if inside.size and self.rows.size:
            self._try_out()
        _, g, h = data_of(problem)
        self.timelines = [
            scan(problem, grid, g, self.visited),
            scan(problem, grid, h, self.outside),
        ]
        self.source_times = SourceTimes(problem.time, self.timelines[0], grid.start, self.rate)
        self.silent_until = min(
            math.inf if function.constant == 0 else timeline.silent_until
            for function, timeline in zip((g, h), self.timelines, strict=True)
        )

    def _try_out(self) -> None:
        grid, walk, decay, rng = self.grid, self.walk, self.problem.decay, np.random.default_rng(0)
        horizon = typical_time(self.problem, grid)
        if grid.stationary:
            horizon = max(horizon, FORGOTTEN / decay) if decay > 0 else math.inf
        starts = grid.points(spread_over(self.inside, 3))
        enough = min((walk.diffusivity * horizon) ** (1 / walk.beta), 1e6 * walk.reach)
        starts = np.hstack([starts, deepened(walk.domain, starts, enough * walk.gauge.longest)])
        visited = [starts]

        def note(points: Array) -> Array:
            if len(visited) < 16:
                visited.append(points[:, :: 1 + points.shape[1] // 64])
            return np.zeros(points.shape[1])

        # One path first, so that a walk that will not end is found soon.
        for paths in (1, int(np.clip(2**15 // grid.dim, 4, 128))):
            first_step = uniforms.fill(rng, np.empty((walk.inputs, paths)))
            errand = Errand(
                first_step,
                np.full(paths, horizon),
                np.empty((0, paths)),
                note if paths > 1 else None,
            )
            ends = walk.run(starts, errand, rng)
        self.steps, self.visited, left = ends.steps, np.hstack(visited), np.isfinite(ends.time)
        # Half the rate of leaving, since the source's times follow a root mean square.
        times = np.minimum(ends.time, horizon).reshape(paths, -1)
        shares = left.reshape(paths, -1).mean(axis=0)
        self.rate += float((shares * times.sum(axis=0) / (times**2).sum(axis=0)).min())
        self.warnings += outlasting(decay, 2 * (self.rate - decay), horizon) if decay < 0 else []
        exits, sideless = walk.far_side(ends.points.compress(left, axis=1), ends.gap[left], rng)
        if sideless.size:
            where = show_point(exits[:, sideless[0]].round(7) + 0)
            self.warnings.append(
                f"The boundary has no outside near x = {where}, and paths end there as at a wall. "
                "If two parts of a union only touch, let them overlap."
            )
        self._set_outside(np.delete(exits, sideless, axis=1), starts, rng)
        depth = -walk.domain.measure(starts)[-1] / math.sqrt(grid.dim)
        phi, g, h = data_of(self.problem)
        t = grid.start + grid.spans.max()
        for function in (phi, g):
            function.try_near(starts[:, -1], t, min(depth, 0.25))
        if self.outside.size:
            h.try_near(self.outside[:, 0], t)

    def _set_outside(self, exits: Array, starts: Array, rng: np.random.Generator) -> None:
        """Points outside, the nearest first. If the trial met few, long jumps add some."""
        if self.walk.beta < 2:
            lengths = self.walk.depths(starts).max() * np.geomspace(
                1, 1e3, min(64, 2**18 // len(starts))
            )
            jumped = starts[:, :1] + rng.standard_normal((len(starts), len(lengths))) * lengths
            jumped = jumped.compress(self.walk.domain.excludes(jumped), axis=1)
            exits = np.hstack([exits, jumped[:, : max(8 - exits.shape[1], 0)]])
        order = np.argsort(np.abs(exits - starts[:, :1]).max(axis=0), kind="stable")
        self.outside = np.ascontiguousarray(exits[:, order])

    def added_to(self, facts: Facts) -> Facts:
        """The facts, with what the survey found."""
        facts = replace(facts, warnings=tuple(self.warnings))
        if not self.visited.size or self.grid.dim > _MOST_DIM:
            return facts
        grid, (phi, g, h) = self.grid, data_of(self.problem)
        rows, places = survey.some_rows(grid, self.rows), survey.some_places(grid, self.inside, 28)
        names, sizes, poles = [], [], []
        level = self._levels(rows, places)
        for function, cloud in ((phi, self.visited), (h, self.outside)):
            size, found = self._extremes(function, cloud, rows, places, level)
            names.append(function.name)
            sizes.append(np.repeat(size.reshape(-1, 1), len(LEVELS), axis=1))
            poles += found
        poles += [
            Singularity(h.name, f"t = {pole.time:g}", max(pole.before, pole.after), 1.0)
            for pole in self.timelines[1].poles
            if pole.before or pole.after
        ]
        if g.constant is None:
            of_g = self._of_source(places)
            names.append(g.name)
            sizes.append(np.zeros(sizes[0].shape))
            # The whole space knows nothing of how paths shun a pole at the boundary.
            if of_g.rarities and not any(map(self._is_at_wall, of_g.singularities)):
                at = of_g.rarities.points % len(places)
                at += np.repeat(np.arange(len(rows)), len(at) // len(rows)) * len(places)
                sizes[-1][at] = of_g.rarities.sizes[1]
            poles += of_g.singularities
            facts = replace(facts, unseen=of_g.unseen)
        points = (rows[:, None] * grid.places + places).ravel()
        rarities = Rarities(tuple(names), points, np.array(sizes))
        return replace(facts, rarities=rarities, singularities=tuple(map(self._at_wall, poles)))

    def _levels(self, rows: Indices, places: Indices) -> Array:
        """What most samples are near: φ at the start while most paths stay, and later h."""
        grid, (phi, _, h) = self.grid, data_of(self.problem)
        early = np.nan_to_num(phi.trial(grid.points(places)))
        passages, levels = typical_passages(self.problem, grid), []
        for row in rows:
            stay = (passages[row] > 0 and passages[row] * self.rate < 1) or not self.outside.size
            late = 0.0 if stay else np.median(h.trial(self.outside[:, :64].copy(), grid.t[row]))
            levels.append(early if stay else np.full(len(places), np.nan_to_num(late)))
        return np.array(levels)

    def _of_source(self, places: Indices) -> Facts:
        """As on the whole space, with a decay in place of the loss through the boundary."""
        alone = replace(self.problem, initial=0, decay=self.rate)
        grid = Grid(
            self.grid.t, self.grid.points(places).T, dim=self.grid.dim, start=self.grid.start
        )
        growths = Growth(), Growth(), Growth()
        return Unbiased(alone, grid, growths, False, self.timelines[0]).facts()

    def _extremes(
        self, function: Function, cloud: Array, rows: Indices, places: Indices, level: Array
    ) -> tuple[Array, list[Singularity]]:
        """How far it can lie from the `level` that most samples have, and its worst pole."""
        grid, size = self.grid, np.zeros((len(rows), len(places)))
        if not cloud.size:
            return size, []
        timeline, found = self.timelines[1], []
        times = grid.t[:1]
        if function.uses_time:
            times = np.union1d(timeline.times, (timeline.times[1:] + timeline.times[:-1]) / 2)
        if function.uses_time and any(pole.before or pole.after for pole in timeline.poles):
            times = grid.start + grid.spans.max() * np.linspace(0.0123, 0.9987, 50)
        times = spread_over(times, 512)
        cloud = np.ascontiguousarray(cloud[:, spread(cloud.shape[1], 128)])
        if function.moves:
            loudest = times[
                np.nan_to_num(np.abs(function.over_time(cloud[:, :4].copy(), times)))
                .max(axis=0)
                .argmax()
            ]

            def sizes(points: Array) -> Array:
                values = np.abs(function.trial(np.ascontiguousarray(points), loudest))
                return np.where(values < 1e100, values, 0.0)

            found = features.find(sizes, function.expression, cloud, cloud[:, :1], grid.dim)
            found = [f for f in found if self._can_meet(function, f.point) and f.peak]
            peaks = [f.point for f in found if f.power is None]
            cloud = np.hstack([cloud, *(p[:, None] + 1e-13 * np.abs(p).max() for p in peaks)])
            cloud = cloud.compress(function.counts_at(cloud), axis=1)  # type: ignore[misc]
        values = np.nan_to_num(function.over_time(cloud, times), posinf=0.0, neginf=0.0)
        gaps = np.abs(cloud[:, None] - grid.points(places)[:, :, None]).max(axis=0)
        for k, row in enumerate(rows):
            if function.name == "initial" and np.isinf(grid.t[row]):
                continue
            so_far = values[:, : max(np.searchsorted(times, grid.t[row]), 1)]
            usual = level[k, :, None]
            away = np.maximum(so_far.max(axis=1) - usual, usual - so_far.min(axis=1))
            size[k] = np.where(gaps <= self._range(row), away, 0.0).max(axis=1, initial=0.0)
        poles = [
            Singularity.at(function.name, f.point, f.power, f.locus.codimension)
            for f in found
            if f.power is not None
        ]
        return size * self._kept(function, rows)[:, None], sorted(
            poles, key=lambda p: -p.power / p.room
        )[:1]

    def _kept(self, function: Function, rows: Indices) -> Array:
        """The most that decay, or the weights that offset the loss of paths, leave of a value."""
        if function.name != "initial":
            return np.ones(len(rows))
        passages = typical_passages(self.problem, self.grid)[rows]
        if not self.problem.time.inputs:
            return np.exp(-np.clip(self.problem.decay * passages, -200, 700))
        return np.minimum(1, 100 / np.maximum(self.rate * passages, 1))

    def _range(self, row: int) -> float:
        """How far a path can get by this time of the grid."""
        walk, passage = self.walk, 3 * typical_passages(self.problem, self.grid)[row]
        if walk.beta < 2 or not passage:
            return math.inf
        spread = walk.gauge.longest * math.sqrt(2 * walk.diffusivity * passage)
        return 3 * spread + float(np.abs(walk.velocity).max()) * passage

    def _on_wall(self, point: Array) -> bool:
        distance = self.walk.domain.measure(point[:, None].copy())[0]
        return bool(abs(distance) <= 1e-8 * (np.abs(point).max() + self.walk.domain.rounding))

    def _can_meet(self, function: Function, point: Array) -> bool:
        return function.name != "exterior" or self.walk.beta < 2 or self._on_wall(point)

    def _is_at_wall(self, pole: Singularity) -> bool:
        return pole.point is not None and self._on_wall(pole.point)

    def _at_wall(self, pole: Singularity) -> Singularity:
        """Paths shun the boundary inside, and crowd against it outside, like distance^(β/2)."""
        if not self._is_at_wall(pole):
            return pole
        change = self.walk.beta / 2 * (-1 if pole.function == "exterior" else 1)
        return pole._replace(room=max(pole.room + change, 1e-3))

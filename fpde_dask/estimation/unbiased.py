"""The estimator on the whole space, which has no time step and no bias."""

import copy
import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.equation.grid import Grid
from fpde_dask.equation.probes.growth import Growth
from fpde_dask.equation.probes.reach import typical_passages
from fpde_dask.equation.probes.timeline import Timeline, scan
from fpde_dask.equation.problem import Problem, functions, releases_of
from fpde_dask.estimation import fused, survey, weighting
from fpde_dask.estimation.facts import Facts, Singularity
from fpde_dask.estimation.method import COMPILE_NANOSECONDS, Estimator, Growths
from fpde_dask.estimation.points import RandomPoints
from fpde_dask.estimation.releases import Releases
from fpde_dask.estimation.sizes import block_length, power_of_two
from fpde_dask.estimation.source_times import Draws, SourceTimes
from fpde_dask.estimation.stencil import Stencil
from fpde_dask.estimation.sums import Sums
from fpde_dask.estimation.survey import Findings
from fpde_dask.estimation.terms import ABSENT, Term, block_sums
from fpde_dask.sampling import arrays
from fpde_dask.sampling.walkers import Indices

_FEW_PATHS = 30_000


class Unbiased(Estimator):
    """The rows of a block of uniforms are the clock's, then S and g's motion, then φ's motion.

    Sobol' points are most even in their first rows, and g's term depends on the most variables.
    """

    name, revision = "unbiased", 2

    def __init__(
        self,
        problem: Problem,
        grid: Grid,
        growths: Growths,
        weigh: bool | None,
        timeline: Timeline | None = None,
    ) -> None:
        super().__init__(problem, grid, growths)
        self.releases = (
            Releases(problem, grid, problem.decay, self.groups > 1)
            if releases_of(problem) and not problem.domain
            else None
        )
        # A released source shares the row of the source's time.
        self.inputs = problem.time.inputs + bool(self.releases and self.releases.source)
        self.motion_rows: list[slice] = []
        for is_source, stencil in reversed(list(enumerate(self.stencils))):
            first = self.inputs + is_source
            self.inputs = first + problem.space.inputs * stencil.moves
            self.motion_rows.insert(0, slice(first, self.inputs))
        self.decayed = problem.decay * typical_passages(problem, grid)
        self.timeline = timeline or scan(problem, grid, functions(problem)[1])
        self.source_times = SourceTimes(problem.time, self.timeline, grid.start, problem.decay)
        # A uniform S is as good where nothing changes with time, and is cheaper.
        varies = self.stencils[-1].function.uses_time | (np.abs(self.decayed) > 1)
        self.by_real_time = varies & (len(self.stencils) > 1)
        self._choose_tilts(weigh)
        # Long blocks: each call hands the GIL over, which costs as much as a thousand paths.
        self.block = block_length(max(self.inputs, problem.space.dim), 2**15)
        self.points = RandomPoints(self.inputs, self.block)
        self.least_batch = power_of_two(2**19 / grid.places, 256, self.block)
        per_time = 2.0 * problem.space.dim + grid.places * sum(s.cost for s in self.stencils)
        per_time += 10.0 * self.by_real_time.any()
        self.cost = 6.0 * self.inputs + len(grid.t) * per_time
        self.cost += self.releases.cost if self.releases else 0.0
        # Compile once the paths so far would have repaid it, or for the first whole batch if any
        # useful run would. Only the paths' indices decide, so no cluster can change a bit.
        saving = 0.0 if self.releases else fused.saving(self.stencils) * grid.size
        repaid = COMPILE_NANOSECONDS / saving if saving else np.inf
        self.fuse_from = min(repaid, self.least_batch) if repaid < _FEW_PATHS else repaid

    def _choose_tilts(self, weigh: bool | None) -> None:
        space = self.problem.space
        self.tilts: list[list[weighting.Tilt]] = [[] for _ in self.stencils]
        self.clock_tilts: list[weighting.Tilt] = []
        obstacle = weighting.obstacle(space, self.growths)
        if obstacle or not (self.no_variance if weigh is None else weigh):
            mend = obstacle or "MonteCarlo(tail_weighting=True) makes it finite"
            self.no_variance = self.no_variance and f"{self.no_variance}; {mend}"
            self.no_third_moment = self.no_third_moment and f"{self.no_third_moment}; {mend}"
            return
        self.no_variance = self.no_third_moment = None
        for k, stencil in enumerate(self.stencils):
            if stencil.moves:
                self.tilts[k] = self._tilts_for(self.growths[k], weigh)
        self.clock_tilts = self._tilts_for_clock()
        self.baselines = [self._baselines(stencil) for stencil in self.stencils]

    def facts(self) -> Facts:
        facts, found = super().facts(), self.findings
        phi, g = functions(self.problem)
        steady = phi.constant == 0 or (phi.constant is not None and not self.problem.decay)
        is_silent = self.grid.t[:, None] <= self.timeline.silent_until
        unseen = g.constant is None and not found.seen[-1] and not is_silent[self.rows].all()
        facts = replace(
            facts,
            constant=facts.constant
            | (is_silent & steady)
            | (np.isinf(self.grid.t)[:, None] & (g.constant is not None)),
            weighted=any(self.tilts),
            rarities=found.rarities,
            singularities=(*found.singularities, *self._singular_times()),
            jumps=found.jumps,
            unseen=("source",) * unseen,
            blind=found.blind,
        )
        return self.releases.added_to(facts) if self.releases else facts

    def for_pilot(self) -> Estimator:
        pilot = copy.copy(super().for_pilot())
        vars(pilot).update(fuse_from=np.inf)
        return pilot

    def objection(self, revision: int, paths: int) -> str | None:
        """Revision 1 has the same mean, but took S uniform and never favoured a short T."""
        rows = survey.some_rows(self.grid, self.rows)
        ratios = [
            self.source_times.blind_ratio(self.grid.t[r]) for r in rows if self.by_real_time[r]
        ]
        if any(self._short_tilts(row) for row in rows):
            ratios.append(self.decayed.max() / self.problem.time.short_share)
        return too_blind(max(ratios, default=1.0), paths)

    @functools.cached_property
    def findings(self) -> Findings:
        return self._survey()

    def _survey(self) -> Findings:
        space, time = self.problem.space, self.problem.time
        ends = [*dict.fromkeys([*(tail.row for tail in space.tails() or []), *space.light_rows()])]
        ends = ends[:4] or list(range(min(space.inputs, 2)))
        own = [
            [rows.start + row for row in ends if rows.stop > rows.start]
            for rows in self.motion_rows
        ]
        layout = survey.Layout(self.inputs, range(min(time.inputs, 4)), own)
        # Without a drift, a path that has had little time stays near a pole on which it starts.
        lingering = math.inf if space.drifts else space.beta
        rooms = lingering if time.inputs else math.inf, lingering
        return survey.survey(self.stencils, self.rows, layout, self._terms, rooms)

    def _singular_times(self) -> list[Singularity]:
        """Only those that cannot be integrated: the others are sampled with a bounded weight."""
        order = self.problem.time.log_typical(np.array(-700.0))[1]
        found = []
        for pole in self.timeline.poles:
            room = float(order) if pole.time in self.grid.t and pole.before else 1.0
            each = Singularity("source", f"t = {pole.time:g}", max(pole.before, pole.after), room)
            found += [] if each.has_moment(1) else [each]
        return found

    def _tilts_for(self, growth: Growth, weigh: bool | None) -> list[weighting.Tilt]:
        gains = weigh or growth.exponent > 0
        return weighting.tilts(self.problem.space, growth.steepest) if gains else []

    def _tilts_for_clock(self) -> list[weighting.Tilt]:
        return []

    def _baselines(self, stencil: Stencil) -> Array:
        """f(t, x) on the grid. Any constant keeps the mean, so 0 serves where f is singular."""
        times = self.grid.t if stencil.function.uses_time else self.grid.t[:1]
        values = np.array([stencil.at_rest(t) for t in times])
        if stencil.function.uses_time and self._changes_much():
            values[:] = 0.0  # the weight of a rare time would magnify it
        return np.nan_to_num(values, nan=0.0, posinf=0.0, neginf=0.0)

    def _changes_much(self) -> bool:
        rows = survey.some_rows(self.grid, self.rows)
        return any(self.source_times.blind_ratio(self.grid.t[row]) > 10 for row in rows)

    def sums(self, rng: np.random.Generator, first: int, count: int, centre: Array) -> Sums:
        sums = Sums.empty(self.groups, centre.shape)
        loop = None
        for group, edges, u in self.points.blocks(rng, first, count):
            sums.add_paths(group, edges)
            for row, terms in self._terms(u):
                if loop is None and first + count >= self.fuse_from:
                    loop = fused.FusedLoop(self.stencils, terms)
                block = loop.block_sums(terms, centre[row], edges) if loop else None
                if block is None:
                    block = block_sums(
                        self.stencils, terms, centre[row], edges, self._released(u, row)
                    )
                sums.add_block(group, row, block)
        return sums

    def _released(self, u: Array, row: int) -> Callable[[slice], Array] | None:
        if not (releases := self.releases):
            return None
        looks = list(releases.looks(u, row))
        return lambda tile: releases.free(looks, self.grid.points(tile))

    def _terms(self, u: Array, rows: Indices | None = None) -> Iterator[tuple[int, list[Term]]]:
        """The terms of Y at each time, all from one set of draws."""
        time, space, decay = self.problem.time, self.problem.space, self.problem.decay

        @functools.cache
        def clock(*short: weighting.Tilt) -> tuple[Array, Array]:
            tilts = short or self.clock_tilts
            own = u[: time.inputs].copy() if tilts else u[: time.inputs]
            weight = weighting.apply(tilts, own)
            return time.draw(own), weight

        motions: list[tuple[Array, Any]] = []
        for stencil, own, tilts in zip(self.stencils, self.motion_rows, self.tilts, strict=True):
            weight = weighting.apply(tilts, u[own])
            motions.append((weight, space.draw(u[own]) if stencil.moves else None))
        has_source = len(self.stencils) > 1
        by_share = has_source and not self.by_real_time.all()
        log_share = arrays.log_uniform(u[time.inputs]) if by_share else ABSENT

        def term(k: int, row: int, when: Draws, clock_weight: Array) -> Term:
            stencil, (weight, draws), factor = self.stencils[k], motions[k], when.weight
            reduced = np.empty((0, len(when.log_time)))
            if stencil.moves:
                reduced = stencil.reduce(space.displacement(draws, when.log_time))
            if decay:
                factor = _product(factor, arrays.exp(-decay * arrays.exp(when.log_time)))
            # A factor depends on the clock, so it needs the clock's weight; a bare f₀ does not.
            if factor.size:
                factor = _product(factor, clock_weight)
            elif stencil.moves:
                weight = _product(weight, clock_weight)
            timed = stencil.function.uses_time
            baseline = self.baselines[k][row * timed] if weight.size else ABSENT
            return Term(reduced, when.times if timed else ABSENT, factor, weight, baseline)

        for row in (self.rows if rows is None else rows).tolist():
            if math.isinf(self.grid.t[row]):
                times = _stationary_times(u.shape[1], log_share, decay)
                yield row, [term(k, row, when, ABSENT) for k, when in enumerate(times)]
                continue
            draws, weight = clock(*self._short_tilts(row))
            log_passage = time.log_passage(draws, self.grid.abar[row])
            terms = [term(0, row, Draws(log_passage, ABSENT, ABSENT), weight)]
            if self.by_real_time[row]:
                when = self.source_times.draw(self.grid.t[row], draws, u[time.inputs] + 0.5)
                terms.append(term(1, row, when, weight))
            elif has_source:
                when = Draws(log_passage + log_share, ABSENT, arrays.exp(log_passage))
                terms.append(term(1, row, when, weight))
            yield row, terms

    def _short_tilts(self, row: int) -> list[weighting.Tilt]:
        return weighting.short_tilts(self.problem.time, self.decayed[row])


def too_blind(ratio: float, paths: int) -> str | None:
    """An objection to sums in which only one path in `ratio` counted."""
    if ratio < 10 or paths > 1000 * ratio:
        return None
    return "the release that drew them seldom met the rare paths on which this solution rests"


def _stationary_times(paths: int, log_share: Array, decay: float) -> Iterator[Draws]:
    """φ is forgotten, and any g is seen after an exponential time, which the decay weights."""
    never = np.zeros(paths)
    yield Draws(never, ABSENT, never)
    if log_share.size:
        yield Draws(arrays.log(-log_share / decay), ABSENT, arrays.exp(-log_share) / decay)


def _product(one: Array, other: Array) -> Array:
    """`ABSENT` stands for 1."""
    if not one.size:
        return other
    return one * other if other.size else one

"""The default method, which has no time step and no bias."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.equation.grid import Grid
from fpde_dask.equation.probes.growth import Growth
from fpde_dask.equation.problem import Problem
from fpde_dask.estimation import fused, weighting
from fpde_dask.estimation.facts import Facts
from fpde_dask.estimation.method import Estimator, Growths, Method, block_length, power_of_two
from fpde_dask.estimation.stencil import Stencil
from fpde_dask.estimation.sums import Edges, Sums
from fpde_dask.estimation.terms import ABSENT, Term, block_sums
from fpde_dask.sampling import arrays, uniforms

_COMPILE_NANOSECONDS = 4e8


@dataclass(frozen=True)
class MonteCarlo(Method):
    """Independent samples of Y = e^(−qT) φ(x + X_T) + T e^(−qS) g(t − τ_S, x + X′_S).

    S is uniform on (0, T) and X′ is a copy of X, so E Y = u exactly. `tail_weighting` samples far
    jumps more often, which gives Y the moments that the intervals need when φ or g is unbounded.
    None uses it exactly when the variance would otherwise be infinite.
    """

    tail_weighting: bool | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.tail_weighting, bool | None):
            raise TypeError(
                f"tail_weighting must be True, False or None, not {self.tail_weighting!r}"
            )

    def estimator(self, problem: Problem, grid: Grid, growths: Growths, seed: int) -> Estimator:
        return Unbiased(problem, grid, growths, self.tail_weighting)


class Unbiased(Estimator):
    """The rows of a block of uniforms are the clock's, then S and g's motion, then φ's motion.

    Sobol' points are most even in their first rows, and g's term depends on the most variables.
    """

    name, revision = "unbiased", 1

    def __init__(self, problem: Problem, grid: Grid, growths: Growths, weigh: bool | None) -> None:
        super().__init__(problem, grid, growths)
        self.inputs = problem.time.inputs
        self.motion_rows: list[slice] = []
        for is_source, stencil in reversed(list(enumerate(self.stencils))):
            first = self.inputs + is_source
            self.inputs = first + problem.space.inputs * stencil.moves
            self.motion_rows.insert(0, slice(first, self.inputs))
        self._choose_tilts(weigh)
        # Long blocks: each call hands the GIL over, which costs as much as a thousand paths.
        self.block = block_length(max(self.inputs, problem.space.dim), 2**15)
        self.least_batch = power_of_two(2**17 / grid.places, 256, self.block)
        per_time = 2.0 * problem.space.dim + grid.places * sum(s.cost for s in self.stencils)
        self.cost = 6.0 * self.inputs + len(grid.t) * per_time
        # Compile once the paths so far would have repaid it. Only a path's index decides, so
        # neither the cluster nor the length of the run can change a bit.
        saving = fused.saving(self.stencils) * grid.size
        self.fuse_from = _COMPILE_NANOSECONDS / saving if saving else np.inf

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
        return replace(super().facts(), weighted=any(self.tilts))

    def _tilts_for(self, growth: Growth, weigh: bool | None) -> list[weighting.Tilt]:
        gains = weigh or growth.exponent > 0
        return weighting.tilts(self.problem.space, growth.steepest) if gains else []

    def _tilts_for_clock(self) -> list[weighting.Tilt]:
        return []

    def _baselines(self, stencil: Stencil) -> Array:
        """f(t, x) on the grid. Any constant keeps the mean, so 0 serves where f is singular."""
        times = self.grid.t if stencil.function.uses_time else self.grid.t[:1]
        values = np.array([stencil.at_rest(t) for t in times])
        return np.nan_to_num(values, nan=0.0, posinf=0.0, neginf=0.0)

    def sums(self, rng: np.random.Generator, first: int, count: int, centre: Array) -> Sums:
        sums = Sums.empty(self.groups, centre.shape)
        loop = None
        for group, edges, u in self._blocks(rng, first, count):
            sums.counts[group : group + len(edges) - 1] += np.diff(edges).astype(np.int64)
            for row, terms in self._terms(u):
                if loop is None and first >= self.fuse_from:
                    loop = fused.FusedLoop(self.stencils, terms)
                block = loop.block_sums(terms, centre[row], edges) if loop else None
                if block is None:
                    block = block_sums(self.stencils, terms, centre[row], edges)
                sums.add_block(group, row, block)
        return sums

    def _blocks(
        self, rng: np.random.Generator, first: int, count: int
    ) -> Iterator[tuple[int, Edges, Array]]:
        """Blocks of uniforms, each with its first group and the edges of its groups."""
        for start in range(0, count, self.block):
            length = min(self.block, count - start)
            edges = np.array([0, length], dtype=np.uint64)
            yield 0, edges, uniforms.fill(rng, np.empty((self.inputs, length)))

    def _terms(self, u: Array) -> Iterator[tuple[int, list[Term]]]:
        """The terms of Y at each time, all from one set of draws."""
        time, space, decay = self.problem.time, self.problem.space, self.problem.decay
        clock_weight = weighting.apply(self.clock_tilts, u)
        clock = time.draw(u[: time.inputs])
        motions: list[tuple[Array, Any]] = []
        for stencil, rows, tilts in zip(self.stencils, self.motion_rows, self.tilts, strict=True):
            weight = weighting.apply(tilts, u[rows])
            motions.append((weight, space.draw(u[rows]) if stencil.moves else None))
        has_source = len(self.stencils) > 1
        log_share = arrays.log_uniform(u[time.inputs]) if has_source else ABSENT

        def term(k: int, row: int, log_time: Array, times: Array, factor: Array) -> Term:
            stencil, (weight, draws) = self.stencils[k], motions[k]
            reduced = np.empty((0, len(log_time)))
            if stencil.moves:
                reduced = stencil.reduce(space.displacement(draws, log_time))
            if decay:
                factor = _product(factor, arrays.exp(-decay * arrays.exp(log_time)))
            # A factor depends on the clock, so it needs the clock's weight; a bare f₀ does not.
            if factor.size:
                factor = _product(factor, clock_weight)
            elif stencil.moves:
                weight = _product(weight, clock_weight)
            baseline = (
                self.baselines[k][row * stencil.function.uses_time] if weight.size else ABSENT
            )
            return Term(reduced, times, factor, weight, baseline)

        for row in self.rows.tolist():
            log_passage = time.log_passage(clock, self.grid.abar[row])
            terms = [term(0, row, log_passage, ABSENT, ABSENT)]
            if has_source:
                log_time = log_passage + log_share
                times = self._source_times(clock, row, log_time)
                terms.append(term(1, row, log_time, times, arrays.exp(log_passage)))
            yield row, terms

    def _source_times(self, clock: Array, row: int, log_time: Array) -> Array:
        """t − τ_S, kept inside (a, t]: g may be singular at the start."""
        if not self.stencils[1].function.uses_time:
            return ABSENT
        start, abar = self.grid.start, self.grid.abar[row]
        left = abar * (1 - self.problem.time.share_spent(clock, abar, log_time))
        earliest = max(start + abar * 2.0**-53, np.nextafter(start, np.inf))
        return np.clip(start + left, earliest, self.grid.t[row])


def _product(one: Array, other: Array) -> Array:
    """`ABSENT` stands for 1."""
    if not one.size:
        return other
    return one * other if other.size else one

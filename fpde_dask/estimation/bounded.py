"""The estimator in a domain. With σ the time at which the walk leaves, one sample is

    1{T < σ} e^(−qT) φ(X_T) + 1{σ ≤ T} e^(−qσ) h(t − L(σ), X_σ) + ∫ e^(−qs) g(t − L(s), X_s) ds,

with the integral up to the lesser of T and σ. One walk serves every t; each x has its own.
"""

from dataclasses import replace

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.equation.grid import Grid
from fpde_dask.equation.probes.growth import Growth
from fpde_dask.equation.probes.reach import typical_passages, typical_time
from fpde_dask.equation.problem import Problem, data_of, domain_of, releases_of
from fpde_dask.estimation import weighting
from fpde_dask.estimation.facts import Facts
from fpde_dask.estimation.method import COMPILE_NANOSECONDS, Estimator, Growths
from fpde_dask.estimation.points import SCRAMBLES, RandomPoints, SobolPoints
from fpde_dask.estimation.releases import Releases
from fpde_dask.estimation.sizes import power_of_two
from fpde_dask.estimation.sums import Sums
from fpde_dask.estimation.timetable import Timetable
from fpde_dask.estimation.walk import Walk
from fpde_dask.estimation.walk_block import Block
from fpde_dask.estimation.walk_survey import WalkSurvey

_USUAL_WALKERS, _MOST_WALKERS, _MOST_NUMBERS = 2**15, 2**17, 2**22
_SOBOL_ROWS_A_STEP = 9


class Bounded(Estimator):
    """The rows of a block of uniforms are the clock's, the source's time and the first step's."""

    name, revision = "walk", 2
    least_pilot = 32

    def __init__(
        self,
        problem: Problem,
        grid: Grid,
        growths: Growths,
        weigh: bool | None,
        sobol_seed: int | None = None,
    ) -> None:
        super().__init__(problem, grid, growths)
        domain = domain_of(problem)
        assert domain
        self.phi, self.g, self.h = data_of(problem)
        passages = typical_passages(problem, grid)
        spread = min(passages[passages > 0], default=typical_time(problem, grid) or 1.0)
        tilt = self._choose_tilt(weigh, sobol_seed is not None)
        timeless = not passages.any() and not problem.decay and self.g.constant is not None
        self.walk = Walk(domain, problem.space, spread, tilt, timeless)
        self.depths = self.walk.grid_depths(grid)
        self.inside = np.flatnonzero(self.depths > 0)
        self.survey = WalkSurvey(problem, grid, self.walk, self.inside)
        timed = int(np.isfinite(grid.t[self.rows]).sum())
        self.looks = (
            0 if self.g.constant is not None else 8 if timed <= 2 else 4 if timed <= 8 else 2
        )
        self.timetable = Timetable(
            problem, grid, self.survey.source_times, self.looks, problem.decay
        )
        self.releases = Releases(problem, grid, self.survey.rate) if releases_of(problem) else None
        self._set_sizes(timed * (self.phi.moves + self.looks * self.g.moves), sobol_seed)

    def _choose_tilt(self, weigh: bool | None, is_sobol: bool) -> float:
        """The exponent of the map on far jumps. It serves h alone, which a jump meets only once."""
        beta, (*of_inside, of_h) = self.problem.space.beta, self.growths
        lacking = not of_h.has_moment(3 if is_sobol else 2, beta)
        serves = beta < 2 and self.h.moves and of_h.steepest < beta - weighting.LEAST_GAP
        tilt = 0.0
        if serves and (lacking if weigh is None else weigh):
            tilt = max(2.0, beta / (beta - of_h.steepest))
            self.judge_moments((*of_inside, Growth()))
        mend = "in a domain, tail weighting serves only exterior data that grow well below beta"
        if serves and not tilt and lacking:
            mend = "MonteCarlo(tail_weighting=True) makes it finite"
        self.no_variance = self.no_variance and f"{self.no_variance}; {mend}"
        return tilt

    def _set_sizes(self, slots: int, sobol_seed: int | None) -> None:
        dim, steps, places = self.grid.dim, self.survey.steps, max(len(self.inside), 1)
        held = dim * (slots + 4 + (steps if self.walk.tilt else 0))
        # A block's slowest walk costs as much as many, so a large grid too gets many paths in one.
        most = power_of_two(128 * places, _USUAL_WALKERS, _MOST_WALKERS)
        walkers = power_of_two(_MOST_NUMBERS / held, 1, most)
        self.tile = min(places, walkers)
        times = len(self.rows) * (1 + self.looks)
        block = power_of_two(min(walkers / self.tile, _MOST_NUMBERS / (times + 1)), 1, walkers)
        inputs = self.problem.time.inputs + 1 + self.walk.inputs
        self.points = RandomPoints(inputs, block)
        if sobol_seed is not None:
            self.name, self.groups = "scrambled walk", SCRAMBLES
            is_sobol = np.arange(inputs) <= self.problem.time.inputs + _SOBOL_ROWS_A_STEP
            turned = self.problem.time.inputs if self.looks or self.releases else None
            self.points = SobolPoints(is_sobol, block, sobol_seed, self.groups, places, turned)
        measuring = steps * sum(f.cost + 2 for f in self.walk.domain.functions() if f.expression)
        evaluating = sum(f.cost + 2 for f in (self.phi, self.h) if f.moves) * len(self.rows)
        evaluating += (self.g.cost + 2) * (times + steps * self.grid.stationary) * self.g.moves
        walking = steps * (15 + 3 * dim) + times * (4 + dim * bool(slots))
        self.cost = steps * (30 + 8 * dim) + places * (walking + measuring + evaluating)
        self.cost += 2 * self.releases.cost if self.releases else 0.0
        self.least_batch = block
        saving = places * (measuring + evaluating) / 2
        self.compile_from = 3 * COMPILE_NANOSECONDS / saving if saving else np.inf

    def facts(self) -> Facts:
        facts, t = super().facts(), self.grid.t[:, None]
        phi, g, h, decay = self.phi.constant, self.g.constant, self.h.constant, self.problem.decay
        level = h is not None and g == decay * h
        at_rest = (phi == 0) & (t <= self.survey.silent_until)
        facts = replace(
            self.survey.added_to(facts),
            sampled=facts.sampled & (self.depths > 0),
            constant=(level & ((phi == h) | np.isinf(t))) | at_rest,
            weighted=bool(self.walk.tilt),
        )
        return self.releases.added_to(facts) if self.releases else facts

    def objection(self, revision: int, paths: int) -> str | None:
        """Revision 1 dealt the same draws to the walkers in another order."""
        return None

    def set_known(self, centre: Array) -> None:
        super().set_known(centre)
        self.walk.set_outside(self.h, self.grid, np.flatnonzero(self.depths <= 0), centre)

    def sums(self, rng: np.random.Generator, first: int, count: int, centre: Array) -> Sums:
        sums, compiled = Sums.empty(self.groups, centre.shape), first >= self.compile_from
        for group, edges, u in self.points.blocks(rng, first, count):
            sums.add_paths(group, edges)
            schedule = [*self.timetable.draw(u, self.rows)] if u.size else []
            for start in range(0, len(self.inside) if schedule else 0, self.tile):
                places = self.inside[start : start + self.tile]
                for row, samples in Block(self, schedule, u, places, rng, compiled).samples():
                    sums.add_samples(group, edges, row, places, samples, centre[row, places])
        return sums

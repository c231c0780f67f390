"""The default estimator on scrambled Sobol' points."""

from dataclasses import replace

import numpy as np

from fpde_dask.equation.grid import Grid
from fpde_dask.equation.probes.growth import Growth
from fpde_dask.equation.problem import Problem
from fpde_dask.estimation import weighting
from fpde_dask.estimation.facts import Facts
from fpde_dask.estimation.method import Estimator, Growths
from fpde_dask.estimation.points import SCRAMBLES, SobolPoints
from fpde_dask.estimation.unbiased import Unbiased, too_blind

_SOBOL_ROWS_A_MOTION = 32
_RARE, _NEARLY_NORMAL = 100.0, 1.85


class Scrambled(Unbiased):
    """Each batch holds an equal share of every scramble, so any set of batches is an estimate."""

    name, groups = "scrambled", SCRAMBLES

    def __init__(self, problem: Problem, grid: Grid, growths: Growths, seed: int) -> None:
        super().__init__(problem, grid, growths, True)
        self.least_batch *= self.groups
        self.unweighted_ratio = 1.0
        self._weight_rare_jumps()
        # The clock, S and the leading inputs of each motion; the rest are pseudo-random.
        is_sobol = np.ones(self.inputs, dtype=bool)
        for rows in self.motion_rows:
            is_sobol[rows][_SOBOL_ROWS_A_MOTION:] = False
        turned = problem.time.inputs if self.by_real_time.any() or self._has_timed_release else None
        self.points = SobolPoints(is_sobol, self.block, seed, self.groups, grid.places, turned)

    @property
    def _has_timed_release(self) -> bool:
        return bool(self.releases and self.releases.source and self.releases.source.mass.uses_time)

    def facts(self) -> Facts:
        served = bool(weighting.light_tilts(self.problem.space))
        return replace(super().facts(), even=True, light_tails_weighted=served)

    def objection(self, revision: int, paths: int) -> str | None:
        return super().objection(revision, paths) or too_blind(self.unweighted_ratio, paths)

    def _weight_rare_jumps(self) -> None:
        """Even points leave only the error of the few that jump far, as when β is near 2."""
        space, plain, before = self.problem.space, self.findings, self.tilts
        nearly_normal = space.beta > _NEARLY_NORMAL
        tilts = weighting.tilts(space, 0.0)
        if not 0 < len(tilts) <= 2 or self.no_variance or not plain.rarities:
            return
        self.tilts = [own or tilts * s.moves for own, s in zip(before, self.stencils, strict=True)]
        self.baselines = [self._baselines(stencil) for stencil in self.stencils]
        found = self._survey() if self.tilts != before else plain
        # On data that oscillate the weights only add noise, unless rare jumps carry the variance.
        rare = plain.ratio > max(_RARE, 4 * found.ratio) or nearly_normal
        allowed = 2 if rare else 1
        if found is not plain and (found.variance <= allowed * plain.variance).all():
            self.findings = found
            self.unweighted_ratio = max(plain.ratio, 1 / (2 - space.beta))
        else:
            self.tilts = before

    def for_pilot(self) -> Estimator:
        if self.releases:
            return super().for_pilot()
        return Unbiased(self.problem, self.grid, self.growths, None, self.timeline).for_pilot()

    def _tilts_for(self, growth: Growth, weigh: bool | None) -> list[weighting.Tilt]:
        # A product of many weights can lose to plain sampling.
        space = self.problem.space
        many = len(space.tails() or []) > 2
        gains = not growth.has_moment(3, space.beta) if many else growth.exponent > 0
        heavy = weighting.tilts(space, growth.steepest) if gains else []
        # Unmapped, a scramble's error comes from its farthest point, and is too skewed for Student.
        return heavy + (weighting.light_tilts(space) if growth.light_growth else [])

    def _tilts_for_clock(self) -> list[weighting.Tilt]:
        # A long T stretches a light tail, so the two are mapped together.
        grows = any(growth.light_growth for growth in self.growths)
        if grows and weighting.light_tilts(self.problem.space):
            return weighting.clock_tilts(self.problem.time)
        # T multiplies a growing source, which makes both ends of the clock's exponential steep.
        time = self.problem.time
        if time.single_order and self.growths[1].exponent > 0 and self.tilts[-1]:
            return [weighting.Tilt(row, 1.5, 1.5) for row in time.long_ends()]
        return []

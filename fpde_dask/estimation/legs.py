"""Estimators whose coefficients vary, so that each term of Y needs a path of its own: a leg."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Protocol

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.equation.function import Function
from fpde_dask.equation.grid import Grid
from fpde_dask.equation.probes.growth import Growth
from fpde_dask.equation.probes.reach import typical_passages
from fpde_dask.equation.probes.timeline import scan
from fpde_dask.equation.probes.variation import held_constant
from fpde_dask.equation.problem import Problem, exterior_of, functions
from fpde_dask.estimation.facts import Facts
from fpde_dask.estimation.method import Estimator, Growths
from fpde_dask.estimation.source_times import SourceTimes
from fpde_dask.estimation.stepper import Leg
from fpde_dask.estimation.timetable import Times, Timetable
from fpde_dask.estimation.unbiased import Unbiased
from fpde_dask.sampling.walkers import Indices, take


class Carrier(Protocol):
    def __call__(self, durations: Array, gathers: bool) -> list[Leg]:
        """One leg, or a fine and a coarse one. With `gathers`, they integrate the source."""


class ByLegs(Estimator):
    def __init__(self, problem: Problem, grid: Grid, growths: Growths) -> None:
        super().__init__(problem, grid, growths)
        self.held, self.h = held_constant(problem, grid), exterior_of(problem)
        self.phi, self.g = functions(problem)
        self.inside = np.arange(grid.places)
        mend = "tail weighting does not serve coefficients that vary, or time steps"
        self.no_variance = self.no_variance and f"{self.no_variance}; {mend}"

    def set_timetable(self, leaving: float, gathers: bool, visited: Array | None = None) -> None:
        """With `gathers`, a steady source is integrated along φ's leg, unless it soon decays."""
        held, grid = self.held, self.grid
        self.timeline = scan(held, grid, self.g, visited)
        is_brief = held.decay * typical_passages(held, grid).max() > 8
        looks = self.g.constant != 0 and (self.g.uses_time or is_brief or not gathers)
        source_times = SourceTimes(held.time, self.timeline, grid.start, held.decay + leaving)
        self.timetable = Timetable(held, grid, source_times, int(looks), 0.0)

    def guided(self, facts: Facts, guide: Problem) -> Facts:
        """With what a survey of a similar problem with constant coefficients finds."""
        growths = (Growth(),) * len(self.growths)
        if self.grid.stationary and guide.decay <= 0:
            guide = replace(guide, decay=1.0)
        found = Unbiased(guide, self.grid, growths, False, self.timeline).facts()
        is_bounded = not any(g.exponent or g.light_growth for g in self.growths)
        t, level = self.grid.t[:, None], self.problem.decay == 0 and self.g.constant == 0
        h = self.h.constant if self.problem.domain else self.phi.constant
        steady = level and h is not None and ((self.phi.constant == h) | np.isinf(t))
        silent = math.inf if self.g.constant == 0 else self.timeline.silent_until
        return replace(
            facts,
            constant=steady | ((self.phi.constant == 0 == self.h.constant) & (t <= silent)),
            rarities=found.rarities if is_bounded and not self.problem.domain else None,
            singularities=found.singularities,
            unseen=found.unseen,
        )

    def samples(self, times: Times, carry: Carrier, places: int, compiled: bool) -> list[Array]:
        """Y for each leg that `carry` gives, with shape (paths, places)."""
        parts = list(self._parts(times, carry, places, compiled))
        return [sum(each[1:], each[0]).reshape(-1, places) for each in zip(*parts, strict=True)]

    def _parts(
        self, times: Times, carry: Carrier, places: int, compiled: bool
    ) -> Iterator[list[Array]]:
        def inside(function: Function, leg: Leg, weight: Array | float, t: Array | None) -> Array:
            alive = np.flatnonzero(np.isinf(leg.exit_time))
            t = t[alive // places] if t is not None and function.uses_time else None
            points = leg.points if len(alive) == len(leg.kept) else take(leg.points, alive)
            values = np.zeros(len(leg.kept))
            values[alive] = function.checked(points, t, compiled=compiled)
            return values * leg.kept * (np.repeat(weight, places) if np.ndim(weight) else weight)

        gathers = self.g.constant != 0 and not times.source
        shares = times.initial is not None and times.initial[0] is times.passage
        if gathers or self.h.constant != 0 or shares or not (times.source or times.initial):
            main = carry(times.passage, gathers)
            yield [leg.gathered for leg in main]
        if self.h.constant != 0:
            yield [self._outside(leg, times, places, compiled) for leg in main]
        if times.initial:
            seen, weight = times.initial
            yield [
                inside(self.phi, leg, weight, None)
                for leg in (main if shares else carry(seen, False))
            ]
        for seen, when in times.source:
            yield [inside(self.g, leg, when.weight, when.times) for leg in carry(seen, False)]

    def _outside(self, leg: Leg, times: Times, places: int, compiled: bool) -> Array:
        left: Indices = np.flatnonzero(np.isfinite(leg.exit_time))
        values, exits = np.zeros(len(leg.kept)), (leg.exit_time[left], take(leg.points, left))
        values[left] = self.exterior_at(times, left // places, *exits, compiled)
        return values * leg.kept

    def exterior_at(
        self, times: Times, paths: Indices, elapsed: Array, points: Array, compiled: bool
    ) -> Array:
        t = self.timetable.real_times(times, paths, elapsed) if self.h.uses_time else None
        return self.h.checked(points, t, compiled=compiled)

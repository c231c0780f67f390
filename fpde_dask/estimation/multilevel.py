"""Time steps on coupled levels, for the problems that no exact estimator serves."""

import math
from dataclasses import replace
from typing import Self

import numpy as np

from fpde_dask._checks import Array
from fpde_dask._sizes import a_few, power_of_two
from fpde_dask.equation.domains.boundary import Boundary
from fpde_dask.equation.grid import Grid
from fpde_dask.equation.problem import Problem, domain_of, exterior_of, fields_of, functions
from fpde_dask.equation.scales import log_distance, typical_passages, typical_time
from fpde_dask.estimation.estimator import COMPILE_NANOSECONDS, ByWalkers
from fpde_dask.estimation.facts import Feature, Levels
from fpde_dask.estimation.points import RandomPoints
from fpde_dask.estimation.sums import Sums
from fpde_dask.paths.steps.mover import TimeSteps
from fpde_dask.paths.steps.stepper import Leg, Stepper
from fpde_dask.sampling import uniforms
from fpde_dask.scoring.assembler import Assembler
from fpde_dask.scoring.source_times import SourceTimes
from fpde_dask.scoring.timetable import Timetable
from fpde_dask.trials import ladder, weighting
from fpde_dask.trials.growth import Growths
from fpde_dask.trials.guide import survey_by_guide
from fpde_dask.trials.steps import StepFindings, find_thin_features, typical_stay, weak_order
from fpde_dask.trials.thin_features import ThinFeature
from fpde_dask.trials.timeline import scan
from fpde_dask.trials.variation import decay_range, held_constant, interface_notes

_USUAL_WALKERS, _MOST_WALKERS, _MOST_NUMBERS = 2**13, 2**16, 2**18
_PILOT_NANOSECONDS = 4e6
# Steps that resolve a narrow feature, for a path and over the grid. Beyond these, it is warned of.
_MOST_FORCED_STEPS, _MOST_FORCED_WORK = 2**12, 2**17
_MOST_SHALLOWS = 256
_BRIEF = 8  # a source that decays by this exponent is looked at, and not gathered along the path


class Coupled(ByWalkers):
    """A leg of duration T takes n equal steps; in a domain, n for each typical stay in it."""

    revision = 2
    mover: TimeSteps

    def __init__(self, problem: Problem, grid: Grid, growths: Growths) -> None:
        domain, g = domain_of(problem), functions(problem)[1]
        super().__init__(problem, grid, growths, Boundary(domain, grid.dim) if domain else None)
        held, inside = held_constant(problem, grid), self.inside
        stepper = Stepper(problem, 10 ** np.clip(log_distance(held, grid), -100, 100))
        killing_rate = max(decay_range(problem, grid)[0], 0.0) if grid.stationary else 0.0
        stay, visited, thin = math.inf, None, StepFindings()
        if is_needed := bool(inside.size and grid.rows.size):
            shallows = inside
            if self.boundary:
                stay, visited = typical_stay(held, grid, stepper, inside, killing_rate)
                shallows = inside[
                    np.argsort(self.boundary.grid_depths(grid)[inside])[:_MOST_SHALLOWS]
                ]
            horizon = typical_time(held, grid)
            thin = find_thin_features(problem, grid, stepper, inside, shallows, horizon, stay)
        if not thin.allows_bridges:
            stepper.bridge_rate = 0.0
        order = weak_order(problem, grid, visited, bridged=bool(stepper.bridge_rate))

        timeline = scan(held, grid, g, visited)
        is_brief = held.decay * typical_passages(held, grid).max() > _BRIEF
        looks = int(g.constant != 0 and (g.uses_time or is_brief))
        source_times = SourceTimes(held.time, timeline, grid.start, held.decay + 0.5 / stay)
        timetable = Timetable(held, grid, source_times, looks, killing_rate=killing_rate)
        self.assembler = Assembler(problem, grid, timetable)
        self.mover = TimeSteps(stepper, self.boundary, stay, _needs_dither(problem, grid))

        fields = sum(f.cost * (1 + (name == "drift")) for name, f in fields_of(problem).items())
        step_cost = 4 + 8 * grid.dim + fields / 3 + 12 * bool(domain)
        self.ladder, self.width = (
            ladder.Ladder(2, np.ones(ladder.LEVELS), np.full(ladder.LEVELS, np.inf)),
            0.0,
        )
        feature = None
        if is_needed:
            feature = self._choose_ladder(thin.feature, order, _PILOT_NANOSECONDS / step_cost)
        self.name = f"multilevel from {self.ladder.steps} steps in {stay:g}"
        self.name += ", bridged" * bool(stepper.bridge_rate) + ", dithered" * self.mover.dithers
        self._set_sizes(step_cost, fields)

        moments = weighting.moments(problem, growths).with_mend("time steps have no tail weighting")
        survey = survey_by_guide(self._guide(held), grid, timeline, growths)
        silent_until = timeline.silent_until if exterior_of(problem).constant == 0 else -math.inf
        warnings = thin.warnings
        if self.ladder.strained:
            warnings = (
                f"The drift is too stiff for {self.ladder.steps:,} steps to follow, so the levels "
                "may agree by accident. Ask for an earlier t, or remove the fast variable.",
                *warnings,
            )
        levels = Levels(
            self.ladder.steps,
            order,
            self.ladder.shares,
            ladder.FIRST_LEVELS,
            feature,
            bool(domain),
            bool(stepper.bridge_rate),
        )
        facts = self.found(moments, survey, silent_until, stepped=True)
        self.facts = replace(
            facts, levels=levels, warnings=warnings, notes=interface_notes(problem, grid)
        )

    def _set_sizes(self, step_cost: float, field_cost: float) -> None:
        grid, places = self.grid, len(self.inside)
        # A block's longest stay costs as much as many, so a large grid too gets many paths in one.
        most = power_of_two(2**11 * places if self.boundary else 0, _USUAL_WALKERS, _MOST_WALKERS)
        self.walkers = power_of_two(_MOST_NUMBERS / grid.dim, 1, most)
        self.least_batch = power_of_two(self.walkers / max(places, 1), 1, self.walkers)
        self.points = RandomPoints(self.problem.time.inputs + 1, self.least_batch)
        self.levels = ladder.LEVELS
        costs = (self.ladder.shares * ladder.level_costs(self.ladder.steps, 3))[
            : ladder.FIRST_LEVELS
        ]
        legs = 1 + self.assembler.timetable.source_looks
        steps = costs.sum() * max(places * len(grid.rows), 1) * legs
        self.cost = steps * step_cost
        self.compile_from = COMPILE_NANOSECONDS / 4 / (steps * (field_cost + 1))

    def _guide(self, held: Problem) -> Problem:
        """A drift may hold the paths together, so the guide is given their true width."""
        name, time = held.space.noise_name, typical_time(held, self.grid)
        if not (name and self.width and time and fields_of(self.problem)):
            return held
        rate = min(max(self.width, 1e-100), 1e100) ** held.space.beta / time
        return replace(held, space=replace(held.space, **{name: rate}))

    def no_sums(self, shape: tuple[int, ...]) -> Sums:
        return Sums.of_levels(ladder.LEVELS, shape)

    def objection(self, revision: int, paths: int) -> str | None:
        """Revision 1 had smaller blocks. All that sets the levels' means is in the name."""
        return None

    def for_pilot(self) -> Self:
        pilot = super().for_pilot()
        pilot.levels = 1
        return pilot

    def places_at_once(self, paths: int) -> int:
        return max(self.walkers // paths, 1)

    def sums(self, rng: np.random.Generator, first: int, count: int, centre: Array) -> Sums:
        sums, compiled = self.no_sums(centre.shape), first >= self.compile_from
        lump = max(self.least_batch // 4, 1)
        before, after = (self.ladder.samples(paths, lump) for paths in (first, first + count))
        for level in range(self.levels):
            mover = replace(self.mover, steps=self.ladder.steps << level, coupled=level > 0)
            self.add(
                sums.level(level), mover, rng, 0, after[level] - before[level], centre, compiled
            )
        return sums

    def _trial(self, steps: int, paths: int) -> tuple[Array, Array, float]:
        grid, rng, legs = self.grid, np.random.default_rng(steps), list[Leg]()
        rows, places = (
            a_few(grid.rows[np.argsort(grid.abar[grid.rows])][::-1], 2),
            a_few(self.inside, 3),
        )
        paths = max(paths // len(places), 32)
        u = uniforms.fill(rng, np.empty((self.problem.time.inputs + 1, paths)))
        mover = replace(self.mover, steps=2 * steps, coupled=True, record=legs)
        found = [each for _, _, each in self.assembler.block(mover, u, rng, rows, [places])]
        ends = legs[0].points.reshape(grid.dim, paths, -1)[:, :, 0]
        self.width = float(np.median(np.abs(ends - np.median(ends, axis=1, keepdims=True))))
        fine, coarse = (np.hstack(each).T.clip(-1e100, 1e100) for each in zip(*found, strict=True))
        return fine, coarse, max(leg.strain for leg in legs)

    def _choose_ladder(
        self, thin: ThinFeature | None, order: float, budget: float
    ) -> Feature | None:
        # The three finest levels must see a feature, since the bias is judged from them.
        doublings = math.ceil(math.log2(thin.steps)) + 2 if thin else 0
        least = max(2 ** (doublings - ladder.FIRST_LEVELS + 1), 2)
        most = _MOST_FORCED_STEPS / (4 if self.boundary else 1)  # where some paths stay far longer
        most = min(most, _MOST_FORCED_WORK / len(self.inside) / len(self.grid.rows))
        self.ladder = ladder.choose(self._trial, order, budget, 3, least if least <= most else 2)
        level = doublings - round(math.log2(self.ladder.steps))
        return Feature(thin.what, thin.width, level) if thin else None


def _needs_dither(problem: Problem, grid: Grid) -> bool:
    """A drift takes all paths over the same ground at the same times, so a fixed lattice of times
    would miss the same things on each. A well-spread clock shifts it by itself."""
    is_spread = problem.time.single_order and problem.time.terms[0][0] <= 0.9
    drifts = "drift" in fields_of(problem) or bool(problem.space.drifts)
    return drifts and (grid.stationary or not is_spread)

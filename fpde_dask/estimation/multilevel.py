"""Time steps on coupled levels, for the problems that no exact estimator serves."""

import copy
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.equation.grid import Grid
from fpde_dask.equation.motions.gaussian import Brownian
from fpde_dask.equation.probes import variation
from fpde_dask.equation.probes.extent import deepened
from fpde_dask.equation.probes.reach import log_distance, typical_time
from fpde_dask.equation.problem import Problem, domain_of, fields_of
from fpde_dask.estimation import ladder
from fpde_dask.estimation.facts import Facts, Feature, Levels
from fpde_dask.estimation.legs import ByLegs
from fpde_dask.estimation.method import COMPILE_NANOSECONDS, Estimator, Growths, Method
from fpde_dask.estimation.narrow import Ground, Narrow
from fpde_dask.estimation.sizes import power_of_two, spread_over
from fpde_dask.estimation.step_survey import StepSurvey
from fpde_dask.estimation.stepper import Leg, Order, Stepper
from fpde_dask.estimation.sums import Sums
from fpde_dask.estimation.timetable import Times
from fpde_dask.estimation.walk import Walk
from fpde_dask.estimation.walk_survey import outlasting
from fpde_dask.sampling import arrays, uniforms
from fpde_dask.sampling.walkers import Indices

_USUAL_WALKERS, _MOST_WALKERS, _MOST_NUMBERS = 2**13, 2**16, 2**18
_PILOT_NANOSECONDS = 4e6
# Steps that resolve a narrow feature, for a path and over the grid. Beyond these, it is warned of.
_MOST_FORCED_STEPS, _MOST_FORCED_WORK = 2**12, 2**17
_MOST_SHALLOWS = 256
_MOST_STAYS = 2000  # typical ones; a path that outlasts them at t = ∞ will not end


@dataclass(frozen=True)
class Multilevel(Method):
    """Time steps, for coefficients that vary with x and for skewed motions in a domain.

    Most paths take a few long steps. Fewer and fewer take twice as many, each beside a copy with
    the longer steps on the same noise, and so measure what the longer steps get wrong. The levels
    and their shares are chosen by a pilot, and finer ones come in as a run grows. The result has a
    `bias_estimate`, by which `clt_lower` and `clt_upper` are widened, so the interval is for u.

    Steps are made short enough for a thin wall or layer; if that costs too much, the result warns.

    >>> ds = fd.solve(problem, 1, 0, method=fd.Multilevel(), atol=0.01, seed=1)
    """

    sums_per_point = 3 * ladder.LEVELS

    def estimator(self, problem: Problem, grid: Grid, growths: Growths, seed: int) -> Estimator:
        return Coupled(problem, grid, growths)


class Coupled(ByLegs):
    """A leg of duration T takes n equal steps; in a domain, n for each typical stay in it."""

    revision = 2
    least_pilot = 32

    def __init__(self, problem: Problem, grid: Grid, growths: Growths) -> None:
        super().__init__(problem, grid, growths)
        held, self.domain = self.held, domain_of(problem)
        self.stepper = Stepper(problem, 10 ** np.clip(log_distance(held, grid), -100, 100))
        self.relief = max(variation.decay_range(problem, grid)[0], 0.0) if grid.stationary else 0.0
        if self.domain:
            # Only for its care at the boundary: no step of it is taken.
            self.ruler = Walk(self.domain, Brownian(grid.dim), 1.0, 0.0, False)
            depths = self.ruler.grid_depths(grid)
            self.inside = np.flatnonzero(depths > 0)
            self.shallows = self.inside[np.argsort(depths[self.inside])[:_MOST_SHALLOWS]]
        # A block's longest stay costs as much as many, so a large grid too gets many paths in one.
        wanted = 2**11 * len(self.inside) if self.domain else 0
        most = power_of_two(wanted, _USUAL_WALKERS, _MOST_WALKERS)
        self.walkers = power_of_two(_MOST_NUMBERS / grid.dim, 1, most)
        # A drift takes all paths over the same ground at the same times, so a fixed lattice of
        # times would miss the same things on each. A well-spread clock shifts it by itself.
        is_spread = problem.time.single_order and problem.time.terms[0][0] <= 0.9
        drifts = bool(self.stepper.drift) or self.stepper.velocity is not None
        self.dithers = drifts and (grid.stationary or not is_spread)
        self.stay, self.spread, visited = math.inf, 0.0, None
        self.ladder = ladder.Ladder(2, np.ones(ladder.LEVELS), np.full(ladder.LEVELS, np.inf))
        is_needed = bool(self.inside.size and self.rows.size)
        if is_needed and self.domain:
            visited = self._find_stay()
        self.set_timetable(0.5 / self.stay, gathers=True, visited=visited)
        self.feature: Feature | None = None
        self.warnings: list[str] = []
        narrow = self._look_for_features() if is_needed else None
        self.order = self._weak_order(visited)
        fields = sum(f.cost * (1 + (name == "drift")) for name, f in fields_of(problem).items())
        step_cost = 4 + 8 * grid.dim + fields / 3 + 12 * bool(self.domain)
        if is_needed:
            self._choose_ladder(narrow, _PILOT_NANOSECONDS / step_cost)
        self.name = f"multilevel from {self.ladder.steps} steps in {self.stay:g}"
        self.name += ", bridged" * bool(self.stepper.bridge_rate) + ", dithered" * self.dithers
        self.levels, self.tile = ladder.LEVELS, max(min(len(self.inside), self.walkers), 1)
        self.least_batch = power_of_two(self.walkers / self.tile, 1, self.walkers)
        costs = self.ladder.shares * ladder.level_costs(self.ladder.steps, 3)
        costs = costs[: ladder.FIRST_LEVELS]
        steps = costs.sum() * max(len(self.inside) * len(self.rows), 1) * (1 + self.timetable.looks)
        self.cost = steps * step_cost
        self.compile_from = COMPILE_NANOSECONDS / 4 / (steps * (fields + 1))

    def no_sums(self, shape: tuple[int, ...]) -> Sums:
        return Sums.of_levels(ladder.LEVELS, shape)

    def facts(self) -> Facts:
        facts, held = super().facts(), self.held
        name, time = held.space.noise_name, typical_time(held, self.grid)
        if name and self.spread and time and fields_of(self.problem):
            # A drift may hold the paths together, so the guide is given their true spread.
            rate = min(max(self.spread, 1e-100), 1e100) ** held.space.beta / time
            held = replace(held, space=replace(held.space, **{name: rate}))
        strained = (
            f"The drift is too stiff for {self.ladder.steps:,} steps to follow, so the levels may "
            "agree by accident. Ask for an earlier t, or remove the fast variable.",
        )
        return replace(
            self.guided(facts, held),
            sampled=facts.sampled & np.isin(np.arange(self.grid.places), self.inside),
            levels=Levels(
                self.ladder.steps,
                self.order,
                self.ladder.shares,
                ladder.FIRST_LEVELS,
                self.feature,
                bool(self.stepper.bridge_rate),
            ),
            warnings=(*strained * self.ladder.strained, *self.warnings),
        )

    def objection(self, revision: int, paths: int) -> str | None:
        """Revision 1 had smaller blocks. All that sets the levels' means is in the name."""
        return None

    def for_pilot(self) -> Estimator:
        pilot = copy.copy(self)
        pilot.levels = 1
        return pilot

    def set_known(self, centre: Array) -> None:
        super().set_known(centre)
        if self.domain:
            outside = np.setdiff1d(np.arange(self.grid.places), self.inside)
            self.ruler.set_outside(self.h, self.grid, outside, centre)

    def sums(self, rng: np.random.Generator, first: int, count: int, centre: Array) -> Sums:
        sums, compiled = self.no_sums(centre.shape), first >= self.compile_from
        lump = max(self.least_batch // 4, 1)
        before, after = (self.ladder.samples(paths, lump) for paths in (first, first + count))
        for level in range(self.levels):
            sums.counts[level] = paths = after[level] - before[level]
            own, steps = sums.level(level), self.ladder.steps << level
            for start in range(0, paths, self.least_batch):
                length = min(self.least_batch, paths - start)
                edges = np.array([0, length], dtype=np.uint64)
                blocks = self.block(rng, length, self.rows, self.inside, steps, level > 0, compiled)
                for row, places, legs in blocks:
                    samples = legs[0] - legs[1] if level else legs[0]
                    own.add_samples(
                        0, edges, row, places, samples, centre[row, places] * (not level)
                    )
        return sums

    def block(
        self,
        rng: np.random.Generator,
        paths: int,
        rows: Indices,
        places: Indices,
        steps: int,
        coupled: bool,
        compiled: bool,
        legs: list[Leg] | None = None,
    ) -> Iterator[tuple[int, Indices, list[Array]]]:
        """The samples at each row and tile of places. The last legs are appended to `legs`."""
        u = uniforms.fill(rng, np.empty((self.problem.time.inputs + 1, paths)))
        width = max(self.walkers // paths, 1) if legs is None else len(places)
        source = functools.partial(self.g.checked, compiled=compiled)

        def sampled(times: Times, tile: Indices) -> list[Array]:
            relief = self.relief * np.isinf(self.grid.t[times.row])
            if relief:  # the least decay ends a path, instead of weighting it down for ever
                times = times._replace(passage=arrays.log_uniform(u[-1]) / -relief)

            def exterior(walkers: Indices, elapsed: Array, points: Array) -> Array:
                points = self.ruler.nearest_outside(points, rng) if self.h.moves else points
                return self.exterior_at(times, walkers // len(tile), elapsed, points, compiled)

            def carry(durations: Array, gathers: bool) -> list[Leg]:
                leaves = durations is times.passage and self.h.constant != 0
                order = self._order(durations, steps)._replace(
                    source=source if gathers else None,
                    relief=relief,
                    phase=rng.random(paths) if self.dithers else None,
                    exterior=exterior if leaves else None,
                )
                found = self.stepper.carry(
                    self.grid.points(tile), order, rng, coupled=coupled, compiled=compiled
                )
                if legs is not None:
                    legs.append(found[-1])
                return found

            return self.samples(times, carry, len(tile), compiled)

        for times in self.timetable.draw(u, rows):
            for start in range(0, len(places), width):
                tile = places[start : start + width]
                yield times.row, tile, sampled(times, tile)

    def _order(self, durations: Array, steps: int) -> Order:
        if np.isinf(durations[0]):
            endless = np.full(len(durations), np.inf)
            return Order(
                np.full(len(durations), self.stay / steps), endless, most_steps=_MOST_STAYS * steps
            )
        each = steps * np.maximum(np.ceil(durations / self.stay / 2), 1)
        return Order(durations / each, each)

    def _trial(self, steps: int, paths: int) -> tuple[Array, Array, float]:
        rows = spread_over(self.rows[np.argsort(self.grid.abar[self.rows])][::-1], 2)
        places, rng = spread_over(self.inside, 3), np.random.default_rng(steps)
        legs: list[Leg] = []
        paths = max(paths // len(places), 32)
        found = [
            each
            for _, _, each in self.block(rng, paths, rows, places, 2 * steps, True, False, legs)
        ]
        ends = legs[0].points.reshape(self.grid.dim, paths, -1)[:, :, 0]
        self.spread = float(np.median(np.abs(ends - np.median(ends, axis=1, keepdims=True))))
        fine, coarse = (np.hstack(each).T.clip(-1e100, 1e100) for each in zip(*found, strict=True))
        return fine, coarse, max(leg.strain for leg in legs)

    def _find_stay(self) -> Array:
        """Set how long a path typically stays, as a power of two. Returns visited points."""
        assert self.domain
        grid, held, rng = self.grid, self.held, np.random.default_rng(0)
        starts = grid.points(spread_over(self.inside, 3))
        starts = np.hstack([starts, deepened(self.domain, starts, self.stepper.scale)])
        horizon = typical_time(held, grid)
        longest = (1 / self.relief if self.relief else math.inf) if grid.stationary else horizon
        longest, depth = max(longest, horizon), -self.domain.measure(starts).min()
        crossing = horizon * min(depth / self.stepper.scale, 1e6) ** held.space.beta
        visited = [starts]

        def note(points: Array) -> Array:
            visited.append(points[:, :: 1 + points.shape[1] // 16].copy())
            return np.zeros(points.shape[1])

        duration = min(16 * crossing, longest)
        for _ in range(24):
            order = Order(np.full(64, duration / 64), np.full(64, 64.0), note)
            (leg,) = self.stepper.carry(starts, order, rng, coupled=False, compiled=False)
            times = np.minimum(leg.exit_time, duration)
            stay = (times**2).sum() / times.sum() / 2
            if stay < duration / 128:  # a drift took them out within a step or two
                duration = longest = duration / 8
            elif duration == longest or np.isfinite(leg.exit_time).mean() > 0.98:
                self.stay = 2.0 ** round(math.log2(stay))
                return np.hstack(visited[-64:])
            elif duration < 1e12 * crossing:
                duration = min(8 * duration, longest)
            else:
                break
        raise ValueError(
            "a path will not end: trial paths stay inside, however long they run. "
            "The motion may be unable to reach the boundary"
        )

    def _look_for_features(self) -> Narrow | None:
        """The one that needs the most steps. It also settles whether bridges serve."""
        grid, horizon, beta = self.grid, typical_time(self.held, self.grid), self.held.space.beta
        time = 2 * self.stay if grid.stationary and self.domain else min(2 * self.stay, horizon)
        if not (horizon and 0 < time < math.inf):
            return None
        length = self.stepper.scale * (time / horizon) ** (1 / beta)
        starts, ruler = grid.points(spread_over(self.inside, 3)), None
        if self.domain:
            ruler = Walk(self.domain, Brownian(grid.dim), length**2, 0.0, False)
        is_timed = not (grid.stationary or self.problem.time.inputs)
        longest = min(3 * time, horizon if is_timed else math.inf)
        ground = Ground(self.problem, starts, length, time)
        with np.errstate(all="ignore"):
            found = StepSurvey(ground, self.stepper, ruler, longest)
            if self.domain:
                found.try_shallows(grid.points(self.shallows))
        self.warnings = found.warnings
        self.stepper.bridge_rate *= found.has_plain_walls
        if self.domain and not grid.stationary:
            most = variation.decay_range(self.problem, grid)[1]
            self.warnings += outlasting(most, 1 / self.stay, horizon)
        return max(found.narrow, default=None)

    def _choose_ladder(self, narrow: Narrow | None, budget: float) -> None:
        # The three finest levels must see a feature, since the bias is judged from them.
        doublings = math.ceil(math.log2(narrow.steps)) + 2 if narrow else 0
        least = max(2 ** (doublings - ladder.FIRST_LEVELS + 1), 2)
        most = _MOST_FORCED_STEPS / (4 if self.domain else 1)  # where some paths stay far longer
        most = min(most, _MOST_FORCED_WORK / len(self.inside) / len(self.rows))
        self.ladder = ladder.choose(
            self._trial, self.order, budget, 3, least if least <= most else 2
        )
        if narrow:
            level = doublings - round(math.log2(self.ladder.steps))
            self.feature = Feature(narrow.what, narrow.width, level)

    def _weak_order(self, visited: Array | None) -> float:
        """The power of the step like which the bias falls, in theory."""
        fields, space = fields_of(self.problem), self.problem.space
        samples = variation.scattered(self.grid) if visited is None else visited
        rough = {name for name, field in fields.items() if variation.has_jump(field, samples)}
        # A path that is looked at now and then crosses a boundary or a jump unseen, by h^(1/β).
        if (self.domain and not self.stepper.bridge_rate) or space.noise_name in rough:
            return 1 / max(space.beta, 1)
        return 1.0 if self.domain or rough or space.noise_name in fields else 2.0

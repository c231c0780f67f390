"""Point releases. Given the clock, the mean of δ(x + X_T − y) is a density: p_T(y − x).

So only the clock is sampled, and the relative error stays small far into the tails. In a domain,
what the paths that left would have brought is taken away again (Hunt's formula).
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.equation.grid import Grid, show_point
from fpde_dask.equation.point_source import Release
from fpde_dask.equation.probes.reach import typical_passages, typical_time
from fpde_dask.equation.probes.timeline import Timeline, scan
from fpde_dask.equation.problem import Problem, fields_of, releases_of
from fpde_dask.estimation import survey, weighting
from fpde_dask.estimation.facts import Facts, Singularity
from fpde_dask.estimation.source_times import SourceTimes
from fpde_dask.estimation.weighting import Tilt
from fpde_dask.sampling import arrays, densities
from fpde_dask.sampling.walkers import Indices

_EXPONENTS = (1.0, 2.0, 4.0, 8.0, 16.0)
_STEEPEST = 100.0
_LOG_CAP = 200.0  # where u is infinite the samples are not used, but their sums must be finite
_LOG_FLOOR = 700.0  # `arrays.exp` goes no lower


class Look(NamedTuple):
    """One release, as each path sees it."""

    at: Array
    log_time: Array
    weight: Array


def check_density(problem: Problem, need_for_steps: str | None) -> None:
    if not releases_of(problem):
        return
    if fields_of(problem):
        cause = "coefficients that vary have no known density"
    elif not problem.space.log_density():
        kind = type(problem.space).__name__
        cause = f"this {kind} has no known density" + " (its covariance is singular)" * (
            kind == "Brownian"
        )
    else:
        cause = need_for_steps or ""
    if cause:
        raise ValueError(
            f"a PointSource cannot be solved here: {cause}. Write a narrow Gaussian of the same "
            "mass instead, such as exp(-r^2/(2*w^2)) / (2*pi*w^2)^(dim/2)"
        )


class Releases:
    def __init__(self, problem: Problem, grid: Grid, rate: float, even: bool = False) -> None:
        """`rate` is the decay, plus the rate at which paths leave a domain.

        With `even` points both ends of the clock are always mapped, or a scramble's error would
        come from its most extreme point.
        """
        self.exponents = _EXPONENTS[even:]
        self.problem, self.grid, self.clock = problem, grid, problem.time
        self.initial, self.source = (
            releases_of(problem).get(name) for name in ("initial", "source")
        )
        log_density = problem.space.log_density()
        assert log_density
        self.log_density, self.passages = log_density, typical_passages(problem, grid)
        self.scale = (
            1 / rate if rate > 0 and grid.stationary else typical_time(problem, grid) or 1.0
        )
        self.rounding = np.zeros((grid.dim, 1))
        self.rounding[grid.columns, 0] = 4 * np.spacing(np.abs(grid.values).max(axis=0))
        self.powers = {name: self._powers(each) for name, each in releases_of(problem).items()}
        self.rows, self.timeline = np.flatnonzero(grid.abar > 0), Timeline.steady(grid.start)
        self.cost = len(self.powers) * len(grid.t) * (20 + grid.places * (15 + 3 * grid.dim))
        self.tilts: dict[int, list[Tilt]] = {}
        if self.initial and self.clock.inputs:
            self._choose_tilts(self.initial)
        if self.source:
            self.timeline = scan(problem, grid, self.source.mass)
            near = min(grid.dim / problem.space.beta, 0.6) * self._is_near(self.source)
            self.focus = max(self._finite_power("source"), near)
            self.source_times = SourceTimes(self.clock, self.timeline, grid.start, rate, self.focus)

    def looks(self, u: Array, row: int) -> Iterator[Look]:
        """From the clock's uniforms, and one more for the source."""
        t, decay, inputs = self.grid.t[row], self.problem.decay, self.clock.inputs

        def look(
            release: Release, log_time: Array, weight: Array | float, times: Array | None = None
        ) -> Look:
            mass = release.mass.checked(np.zeros((1, len(log_time))), times)
            return Look(
                release.at, log_time, mass * weight * arrays.exp(-decay * arrays.exp(log_time))
            )

        if self.initial and math.isfinite(t):
            own = u[:inputs].copy()
            weight = weighting.apply(self.tilts.get(row, []), own)
            log_time = self.clock.log_passage(self.clock.draw(own), self.grid.abar[row])
            yield look(self.initial, log_time, weight if weight.size else 1.0)
        if self.source and math.isfinite(t):
            own = u[:inputs].copy()
            weight = weighting.apply(self._source_tilts(row), own)
            when = self.source_times.draw(t, self.clock.draw(own), u[inputs] + 0.5)
            yield look(
                self.source,
                when.log_time,
                when.weight * (weight if weight.size else 1.0),
                when.times,
            )
        elif self.source:
            # Every time counts, so they are spread over all scales, by a log-logistic law.
            k, near = min(max(3.0, 1 / (1 - self.focus)), _STEEPEST), np.abs(u[inputs]).clip(1e-17)
            power = np.where(u[inputs] > 0, k, 3.0)
            log_time = math.log(self.scale) + np.copysign(np.log(1 / near - 1), -u[inputs]) * power
            slope = power / (near * (1 - near))
            yield look(self.source, log_time, slope * arrays.exp(log_time))

    def free(self, looks: list[Look], starts: Array) -> Array:
        """The samples on the whole space, with shape (places, paths)."""
        total = np.zeros((starts.shape[1], len(looks[0].weight)) if looks else (starts.shape[1], 1))
        for look in looks:
            points = np.repeat(self.snapped(look.at, starts), len(look.weight), axis=1)
            log_time = np.tile(look.log_time, starts.shape[1])
            total += self.density(look.at, points, log_time).reshape(total.shape) * look.weight
        return total

    def snapped(self, at: Array, points: Array) -> Array:
        """A coordinate that the grid's rounding has moved off the release's is on it."""
        return np.where(np.abs(points - at[:, None]) <= self.rounding, at[:, None], points)

    def lost(self, look: Look, row: int, paths: Indices, exit_time: Array, points: Array) -> Array:
        """What walkers of these paths, which left then and there, would have brought."""
        log_time, weight = look.log_time[paths], look.weight[paths]
        if np.isinf(self.grid.t[row]):  # the time after the exit ranges over all scales too
            weight = weight * arrays.exp(-self.problem.decay * exit_time)
        else:
            after = arrays.exp(log_time) - exit_time
            log_time, weight = arrays.log(after), np.where(after > 0, weight, 0.0)
        return weight * self.density(look.at, points, log_time)

    def density(self, at: Array, points: Array, log_time: Array) -> Array:
        logs = self._log_density(at, points, log_time)
        if max(powers.max() for powers in self.powers.values()) >= 1:
            # At so short a time no finite u has anything to lose.
            logs = np.where(log_time < math.log(self.scale) - 30, np.minimum(logs, _LOG_CAP), logs)
        return np.where(logs < -_LOG_FLOOR, 0.0, arrays.exp(logs))

    def _log_density(self, at: Array, points: Array, log_time: Array) -> Array:
        moves, space = at[:, None] - points, self.problem.space
        if space.drifts:
            arrays.add_outer(moves, -space.velocity, arrays.exp(log_time))
        return self.log_density(moves, log_time)

    def _powers(self, release: Release) -> Array:
        """For each place, γ of p ~ T^(−γ) as T falls to 0. At 1 or more, the mean is infinite."""
        found = []
        for tile in self.grid.tiles(2**18):
            points = self.snapped(release.at, self.grid.points(tile))
            early, late = (
                self._log_density(
                    release.at, points, np.full(points.shape[1], math.log(self.scale) - depth)
                )
                for depth in (300.0, 200.0)
            )
            with np.errstate(invalid="ignore"):
                found.append(np.nan_to_num((early - late) / 100, nan=0.0, neginf=0.0).round(6))
        return np.maximum(np.concatenate(found), 0.0)

    def _finite_power(self, name: str) -> float:
        return float(self.powers[name].max(where=self.powers[name] < 1, initial=0.0))

    def _is_near(self, release: Release) -> bool:
        """Whether some place gets much more from early times than from the typical one."""
        starts = self.grid.points(survey.some_places(self.grid, np.arange(self.grid.places), 256))
        early, usual = (
            self._log_density(
                release.at, starts, np.full(starts.shape[1], math.log(self.scale * share))
            )
            for share in (0.03, 1.0)
        )
        return bool((early > usual + 1).any())

    def _source_tilts(self, row: int) -> list[Tilt]:
        short = weighting.short_tilts(self.clock, self.source_times.rate * self.passages[row])
        return short or self._maps(self.exponents[0], self.exponents[0])

    def _choose_tilts(self, release: Release) -> None:
        """For each time, the maps towards short and long passages that suit its worst place."""
        grid, clock = self.grid, self.clock
        ends = sorted({*clock.long_ends(), *(row for row, _ in clock.short_ends())})
        u, (chances,) = survey.far_uniforms(survey.Layout(clock.inputs, ends[:4], [[]]), 256)
        finite = np.flatnonzero(self.powers["initial"] < 1)
        if not finite.size:
            return
        nearest = finite[
            np.abs(grid.values[finite] - release.at[grid.columns]).sum(axis=1).argmin()
        ]
        starts = grid.points(np.append(survey.some_places(grid, finite, 12), nearest))
        least = min(1 / (1 - self._finite_power("initial")), _STEEPEST)
        choices = [
            self._maps(max(short, least), long)
            for short, long in itertools.product(self.exponents, repeat=2)
        ]
        costs = np.array([weighting.weight_at(maps, u) for maps in choices]) * chances
        draws, timed = clock.draw(u.copy()), self.rows[np.isfinite(grid.t[self.rows])]
        timed = timed[np.argsort(grid.abar[timed])]
        for group in np.array_split(timed, min(len(timed), 12)) if timed.size else ():
            log_time = clock.log_passage(draws, grid.abar[group[0]])
            kept = arrays.exp(-self.problem.decay * arrays.exp(log_time))
            values = self.free([Look(release.at, log_time, kept)], starts)
            values /= np.maximum((values * chances).sum(axis=1, keepdims=True), 1e-280)
            # Places too far out for any map must not spoil the others.
            seconds = np.einsum("cn,pn->cp", costs, np.minimum(values, 1e100) ** 2)
            worst = seconds[:, seconds.min(axis=0) < 1e3].max(axis=1, initial=0.0)
            self.tilts |= dict.fromkeys(group.tolist(), choices[int(worst.argmin())])

    def _maps(self, short: float, long: float) -> list[Tilt]:
        upper = {row: min(short, most) for row, most in self.clock.short_ends()}
        lower = dict.fromkeys(self.clock.long_ends(), long)
        maps = (
            Tilt(row, lower.get(row, 1.0), upper.get(row, 1.0)) for row in sorted(upper | lower)
        )
        found = [each for each in maps if each[1:] != (1.0, 1.0)]
        # With many orders, a product of weights costs more than even points gain.
        return [] if len(found) > 4 and max(short, long) <= self.exponents[0] else found

    def added_to(self, facts: Facts) -> Facts:
        grid, t = self.grid, self.grid.t[:, None]
        infinite, constant = np.zeros((len(grid.t), grid.places)), facts.constant
        if self.initial:
            is_on = np.concatenate(
                [
                    (self.initial.at == self.snapped(self.initial.at, grid.points(s)).T).all(axis=1)
                    for s in grid.tiles(2**18)
                ]
            )
            lingers = (self.powers["initial"] >= 1) & bool(self.clock.inputs) & np.isfinite(t)
            infinite += np.sign(self.initial.mass.constant or 0.0) * np.where(
                t == grid.start, is_on, lingers
            )
            constant = constant & (
                np.isinf(t) | (not self.clock.inputs and not self.problem.domain)
            )
        if self.source:
            rates = self.source.mass.trial(np.zeros((1, len(t))), np.nextafter(grid.t, -np.inf))
            poles = (
                np.sign(np.nan_to_num(rates))[:, None]
                * (self.powers["source"] >= 1)
                * (t > grid.start)
            )
            infinite = np.where(poles, poles, infinite)
            constant = constant & (t <= self.timeline.silent_until)
        notes = [
            f"u is infinite at the release, x = {show_point(grid.points([place])[:, 0])}."
            for place in np.flatnonzero(infinite.any(axis=0))[:1]
        ]
        poles_in_time = [
            Singularity("source", f"t = {pole.time:g}", power, 1.0)
            for pole in self.timeline.poles
            if (power := max(pole.before, pole.after)) > 0.998
        ]
        return replace(
            facts,
            sampled=facts.sampled & (infinite == 0),
            constant=constant,
            infinite=infinite if notes else None,
            precision=densities.ERROR,
            blind=False,
            rarities=facts.rarities if facts.rarities and facts.rarities.sizes.any() else None,
            singularities=(*facts.singularities, *poles_in_time),
            notes=(*facts.notes, *notes),
        )

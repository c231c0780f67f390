"""A decay that varies, with no time step.

exp(−∫ q) is the mean of e^(−q₀s) Π (1 − (q(X_S) − q₀)/λ) over the times S of a Poisson process
of rate λ. That holds for any q₀ and λ; they decide only the cost and the variance.
"""

import functools
import math

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.equation.grid import Grid
from fpde_dask.equation.probes.reach import typical_passages
from fpde_dask.equation.probes.variation import decay_range
from fpde_dask.equation.problem import Problem, fields_of
from fpde_dask.estimation.facts import Facts
from fpde_dask.estimation.legs import ByLegs
from fpde_dask.estimation.method import COMPILE_NANOSECONDS, Growths
from fpde_dask.estimation.points import SCRAMBLES, RandomPoints, SobolPoints
from fpde_dask.estimation.sizes import power_of_two
from fpde_dask.estimation.stepper import Leg
from fpde_dask.estimation.sums import Sums
from fpde_dask.sampling import arrays, uniforms

MOST_LOOKS = 200
"""Beyond this many Poisson times a path, time steps are cheaper."""


def poisson_rate(problem: Problem, grid: Grid) -> tuple[float, float, float]:
    """q₀, λ, and the times that a path then has. λ keeps the product's variance moderate."""
    (least, most), passage = decay_range(problem, grid), typical_passages(problem, grid).max()
    span = most - least
    if not math.isfinite(span):
        return 0.0, math.inf, math.inf
    rate = max(span * max(1.0, span * passage / 2), 0.5 / (passage or 1.0))
    return (least + most) / 2, rate, rate * passage


class Potential(ByLegs):
    name, revision = "poisson", 1
    least_pilot = 32

    def __init__(
        self, problem: Problem, grid: Grid, growths: Growths, sobol_seed: int | None
    ) -> None:
        super().__init__(problem, grid, growths)
        self.decay = fields_of(problem)["decay"]
        self.middle, self.rate, looks = poisson_rate(problem, grid)
        self.set_timetable(0.0, gathers=False)
        walkers = power_of_two(2**19 / grid.dim, 1, 2**14)
        self.tile = min(grid.places, walkers)
        self.least_batch = power_of_two(walkers / self.tile, 1, walkers)
        inputs = problem.time.inputs + 1
        self.points = RandomPoints(inputs, self.least_batch)
        if sobol_seed is not None:
            self.name, self.groups = "scrambled poisson", SCRAMBLES
            is_sobol = np.ones(inputs, dtype=bool)
            self.points = SobolPoints(
                is_sobol, self.least_batch, sobol_seed, self.groups, grid.places, inputs - 1
            )
        visits = (looks + 1) * len(self.rows) * (1 + self.timetable.looks) + 1
        self.cost = visits * (20 + 6 * grid.dim + grid.places * (5 + grid.dim + self.decay.cost))
        self.compile_from = 2 * COMPILE_NANOSECONDS / (visits * grid.places * self.decay.cost)

    def facts(self) -> Facts:
        return self.guided(super().facts(), self.held)

    def sums(self, rng: np.random.Generator, first: int, count: int, centre: Array) -> Sums:
        sums, compiled = Sums.empty(self.groups, centre.shape), first >= self.compile_from
        for group, edges, u in self.points.blocks(rng, first, count):
            sums.add_paths(group, edges)
            for times in self.timetable.draw(u, self.rows) if u.size else ():
                for start in range(0, self.grid.places, self.tile):
                    tile = slice(start, start + self.tile)
                    starts = self.grid.points(tile)
                    carry = functools.partial(self._carry, starts, rng, compiled)
                    samples = self.samples(times, carry, starts.shape[1], compiled)[0]
                    sums.add_samples(
                        group, edges, times.row, tile, samples, centre[times.row, tile]
                    )
        return sums

    def _carry(
        self,
        starts: Array,
        rng: np.random.Generator,
        compiled: bool,
        durations: Array,
        gathers: bool,
    ) -> list[Leg]:
        space, places = self.problem.space, starts.shape[1]
        moved, left = np.zeros((space.dim, len(durations))), durations.copy()
        kept = np.repeat(arrays.exp(-self.middle * durations)[:, None], places, axis=1)
        going = np.arange(len(durations))
        while going.size:
            u = uniforms.fill(rng, np.empty((space.inputs + 1, going.size)))
            gaps = np.minimum(arrays.log_uniform(u[0]) / -self.rate, left[going])
            moved[:, going] += space.displacement(space.draw(u[1:]), arrays.log(gaps))
            left[going] -= gaps
            going = going[left[going] > 0]
            if going.size:
                points = (moved[:, going, None] + starts[:, None]).reshape(space.dim, -1)
                rates = self.decay(np.ascontiguousarray(points), compiled=compiled)
                for i in np.flatnonzero(~np.isfinite(rates))[:1]:
                    raise self.decay.functions[0].not_finite(rates[i], points[:, i])
                kept[going] *= 1 - (rates.reshape(-1, places) - self.middle) / self.rate
        points = np.ascontiguousarray((moved[:, :, None] + starts[:, None]).reshape(space.dim, -1))
        return [Leg(points, np.full(kept.size, np.inf), kept.ravel(), np.zeros(kept.size))]

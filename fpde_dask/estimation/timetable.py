"""The clock's part of a sample: how long a path runs, and when φ, g and h are seen."""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.equation.grid import Grid
from fpde_dask.equation.probes.reach import typical_passages
from fpde_dask.equation.problem import Problem, functions
from fpde_dask.estimation import weighting
from fpde_dask.estimation.source_times import Draws, SourceTimes
from fpde_dask.sampling import arrays
from fpde_dask.sampling.walkers import Indices, take

FORGOTTEN = 36.0
"""After this many times 1/q, the decay has left less than rounding does."""


class Times(NamedTuple):
    """What the clock says at one time of the grid, for each path."""

    row: int
    draws: Array
    passage: Array

    initial: tuple[Array, Any] | None
    """When φ is seen, and its weight: under a fast loss, a short T is drawn more often."""

    source: list[tuple[Array, Draws]]


class Timetable:
    """The source is seen at `looks` times. The weights include a constant `decay`."""

    def __init__(
        self, problem: Problem, grid: Grid, source_times: SourceTimes, looks: int, decay: float
    ) -> None:
        self.clock, self.grid, self.source_times = problem.time, grid, source_times
        self.looks, self.decay, self.has_initial = looks, decay, functions(problem)[0].constant != 0
        self.decayed = source_times.rate * typical_passages(problem, grid)

    def draw(self, u: Array, rows: Indices) -> Iterator[Times]:
        """From the clock's uniforms, and one more for the source."""
        time, decay = self.clock, self.decay

        @functools.cache
        def clock(*short: weighting.Tilt) -> tuple[Array, Any]:
            own = u[: time.inputs].copy()
            weight = weighting.apply(short, own)
            return time.draw(own), weight if short else 1.0

        for row in rows.tolist():
            t, abar = self.grid.t[row], self.grid.abar[row]
            if np.isinf(t):
                passage = np.full(u.shape[1], FORGOTTEN / decay if decay > 0 else np.inf)
                yield Times(row, clock()[0], passage, None, [])
                continue
            passage = arrays.exp(time.log_passage(clock()[0], abar))
            short = weighting.short_tilts(time, self.decayed[row])
            draws, weight = clock(*short)
            seen = arrays.exp(time.log_passage(draws, abar)) if short else passage
            initial = seen, weight * arrays.exp(-decay * seen) if decay else weight
            source = []
            for look in range(self.looks):
                when = self.source_times.draw(t, draws, (u[time.inputs] + 0.5 + look) / self.looks)
                seen = arrays.exp(when.log_time)
                factor = when.weight * weight / self.looks * arrays.exp(-decay * seen)
                source.append((seen, when._replace(weight=factor)))
            yield Times(row, clock()[0], passage, initial if self.has_initial else None, source)

    def real_times(self, times: Times, paths: Indices, elapsed: Array) -> Array:
        """t − τ at the times `elapsed` of these paths.

        Strictly between the start and t, where the data may be singular or may jump.
        """
        start, abar = self.grid.start, self.grid.abar[times.row]
        spent = self.clock.share_spent(take(times.draws, paths), abar, arrays.log(elapsed))
        ends = np.nextafter([start + abar * 2.0**-53, self.grid.t[times.row]], [np.inf, -np.inf])
        return np.clip(start + abar * (1 - spent), *ends)

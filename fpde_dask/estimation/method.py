"""What a method is: a user's choice, which binds to a problem and a grid as an estimator."""

import copy
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.equation.grid import Grid, show_point
from fpde_dask.equation.probes.growth import Growth
from fpde_dask.equation.problem import Problem, data_of, functions
from fpde_dask.equation.record import Record
from fpde_dask.estimation.facts import Facts
from fpde_dask.estimation.points import RandomPoints
from fpde_dask.estimation.stencil import Stencil
from fpde_dask.estimation.sums import Sums

Growths = tuple[Growth, ...]
"""In the order of `data_of`."""

COMPILE_NANOSECONDS = 4e8


class Estimator(ABC):
    """Draws samples Y at every grid point after the start, and says what is known of their law."""

    name: str
    revision: ClassVar[int]
    """Raised whenever a seed's samples change. `objection` says which older sums still serve."""

    groups = 1
    points: RandomPoints

    cost: float
    """Rough nanoseconds a path, from the problem alone: it sets the batch size, so no clock may."""

    least_batch: int
    """The fewest paths that can be drawn at full speed."""

    least_pilot = 128

    def __init__(self, problem: Problem, grid: Grid, growths: Growths) -> None:
        self.problem, self.grid, self.growths = problem, grid, growths
        phi, g = functions(problem)
        self.stencils = [Stencil(phi, grid)] + ([] if g.constant == 0 else [Stencil(g, grid)])
        self.rows = np.flatnonzero(grid.abar > 0)
        self.judge_moments(growths)

    @abstractmethod
    def sums(self, rng: np.random.Generator, first: int, count: int, centre: Array) -> Sums:
        """The sums over paths `first` to `first + count − 1` of the run."""

    def no_sums(self, shape: tuple[int, ...]) -> Sums:
        return Sums.empty(self.groups, shape)

    def facts(self) -> Facts:
        return Facts(
            sampled=self.grid.abar[:, None] > 0,
            constant=np.array([[self.is_constant]]),
            growths=dict(zip((f.name for f in data_of(self.problem)), self.growths, strict=True)),
            groups=self.groups,
            no_variance=self.no_variance,
            no_third_moment=self.no_third_moment,
        )

    def objection(self, revision: int, paths: int) -> str | None:
        """Why the sums of `paths` paths of an earlier revision cannot join this one's, or None."""
        return "their mean may differ from that of this release's samples"

    def for_pilot(self) -> "Estimator":
        """An estimator with about the same mean, quick to run on a few paths."""
        if self.groups == 1:
            return self
        pilot = copy.copy(self)
        pilot.groups, pilot.points = 1, self.points.plain()
        return pilot

    def check_paths(self, paths: int) -> None:
        """Refuse a number of paths that makes no sense for this estimator."""
        if paths < self.groups:
            raise ValueError(
                f"paths must be at least {self.groups} for QuasiMonteCarlo, not {paths}"
            )

    def set_known(self, centre: Array) -> None:
        """Write u into `centre` at the points that need no paths."""
        if len(self.rows) < len(self.grid.t):
            centre[self.grid.abar == 0] = initial = self.stencils[0].at_rest(self.grid.start)
            for place in np.flatnonzero(~np.isfinite(initial))[:1]:
                point = show_point(self.grid.points([place])[:, 0])
                raise ValueError(
                    f"initial is not finite at the grid point x = {point}, "
                    "so u has no value there at t = start; leave that point or that time out"
                )

    @property
    def is_constant(self) -> bool:
        """Whether Y is known to be the same on every path."""
        phi, g = (function.constant for function in functions(self.problem))
        if phi is None or g is None:
            return False
        by_clock = g != 0 or (phi != 0 and self.problem.decay != 0)
        return not (by_clock and self.problem.time.inputs) and not (g and self.problem.decay)

    def judge_moments(self, growths: Growths) -> None:
        """Set why Y lacks a variance or a third moment, if its terms grow like this."""
        self.no_variance = _missing_moment(self.problem, growths, 2, "variance")
        self.no_third_moment = _missing_moment(self.problem, growths, 3, "third moment")


def _missing_moment(problem: Problem, growths: Growths, order: int, moment: str) -> str | None:
    beta = problem.space.beta
    for function, growth in zip(data_of(problem), growths, strict=True):
        if growth.unknown:
            return (
                f"the {moment} of {function.name}'s term, and the solution itself, may be "
                f"infinite: {growth.unknown}"
            )
        if growth.critical:
            return (
                f"the {moment}, and the solution itself, may be infinite: {function.name} "
                "grows about as fast as the paths' tails fall"
            )
        if not growth.has_moment(order, beta):
            return (
                f"the {moment} is infinite: {function.name} grows like "
                f"|x|^{growth.exponent:.3g}, not below beta/{order} = {beta / order:.3g}"
            )
    return None


class Method(Record, ABC):
    sums_per_point: ClassVar[int] = 3

    @abstractmethod
    def estimator(self, problem: Problem, grid: Grid, growths: Growths, seed: int) -> Estimator: ...

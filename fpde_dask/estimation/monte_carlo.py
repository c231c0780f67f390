"""The methods that have no time step, and the estimator that each takes for a problem."""

from dataclasses import dataclass

from fpde_dask.equation.grid import Grid
from fpde_dask.equation.problem import Problem
from fpde_dask.estimation.bounded import Bounded
from fpde_dask.estimation.method import Estimator, Growths, Method
from fpde_dask.estimation.scrambled import Scrambled
from fpde_dask.estimation.unbiased import Unbiased


@dataclass(frozen=True)
class MonteCarlo(Method):
    """Independent samples of Y = e^(−qT) φ(x + X_T) + T e^(−qS) g(t − τ_S, x + X′_S).

    S is uniform on (0, T) and X′ is a copy of X, so E Y = u exactly. If g depends on t or the
    decay is strong, S is drawn where g's term is large, and weighted. `tail_weighting` samples far
    jumps more often, which gives Y the moments that the intervals need when φ or g is unbounded.
    None uses it exactly when the variance would otherwise be infinite.

    In a domain each path is walked to its exit, in steps that add no bias.
    """

    tail_weighting: bool | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.tail_weighting, bool | None):
            raise TypeError(
                f"tail_weighting must be True, False or None, not {self.tail_weighting!r}"
            )

    def estimator(self, problem: Problem, grid: Grid, growths: Growths, seed: int) -> Estimator:
        if problem.domain:
            return Bounded(problem, grid, growths, self.tail_weighting)
        return Unbiased(problem, grid, growths, self.tail_weighting)


@dataclass(frozen=True)
class QuasiMonteCarlo(Method):
    """`MonteCarlo`'s estimator on 16 independent scrambles of Sobol' points.

    The interval is Student's t over the scrambles. It gains most when `paths` is a power of two.
    """

    def estimator(self, problem: Problem, grid: Grid, growths: Growths, seed: int) -> Estimator:
        if problem.domain:
            return Bounded(problem, grid, growths, None, sobol_seed=seed)
        return Scrambled(problem, grid, growths, seed)

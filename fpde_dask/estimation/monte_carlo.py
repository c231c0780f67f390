"""The methods that have no time step, and the estimator that each takes for a problem."""

from dataclasses import dataclass

from fpde_dask.equation.grid import Grid
from fpde_dask.equation.problem import Problem, fields_of
from fpde_dask.estimation.bounded import Bounded
from fpde_dask.estimation.method import Estimator, Growths, Method
from fpde_dask.estimation.points import SCRAMBLES
from fpde_dask.estimation.potential import MOST_LOOKS, Potential, poisson_rate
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

    >>> ds = fd.solve(problem, 1, 0, method=fd.MonteCarlo(tail_weighting=True), seed=1)
    """

    tail_weighting: bool | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.tail_weighting, bool | None):
            raise TypeError(
                f"tail_weighting must be True, False or None, not {self.tail_weighting!r}"
            )

    def estimator(self, problem: Problem, grid: Grid, growths: Growths, seed: int) -> Estimator:
        _check_exact(self, problem, grid)
        if fields_of(problem):
            return Potential(problem, grid, growths, None)
        if problem.domain:
            return Bounded(problem, grid, growths, self.tail_weighting)
        return Unbiased(problem, grid, growths, self.tail_weighting)


@dataclass(frozen=True)
class QuasiMonteCarlo(Method):
    """`MonteCarlo`'s estimator on 16 independent scrambles of Sobol' points.

    The interval is Student's t over the scrambles. It gains most when `paths` is a power of two.

    >>> ds = fd.solve(problem, 1, 0, method=fd.QuasiMonteCarlo(), paths=2**16, seed=1)
    """

    sums_per_point = SCRAMBLES + 2

    def estimator(self, problem: Problem, grid: Grid, growths: Growths, seed: int) -> Estimator:
        _check_exact(self, problem, grid)
        if fields_of(problem):
            return Potential(problem, grid, growths, seed)
        if problem.domain:
            return Bounded(problem, grid, growths, None, sobol_seed=seed)
        return Scrambled(problem, grid, growths, seed)


def need_for_steps(problem: Problem, grid: Grid) -> str | None:
    """Why no estimator without a time step serves this problem; None if one does."""
    varying = fields_of(problem)
    if others := [name for name in varying if name != "decay"]:
        return f"its {' and '.join(others)} var{'y' if len(others) > 1 else 'ies'} with x"
    if varying and (problem.domain or grid.stationary):
        return "its decay varies with x, and it has a domain or t = inf"
    if varying and poisson_rate(problem, grid)[2] > MOST_LOOKS:
        return "its decay varies with x too widely"
    if problem.domain and not problem.space.isotropic():
        return f"{type(problem.space).__name__} has no exact walk in a domain"
    return None


def _check_exact(method: Method, problem: Problem, grid: Grid) -> None:
    if need := need_for_steps(problem, grid):
        raise ValueError(
            f"{type(method).__name__} has no time step, and this problem needs one: {need}. "
            "Use Multilevel(), or leave method out"
        )

"""The methods that a user can ask for. `choice` finds the estimator for each."""

from dataclasses import dataclass
from typing import ClassVar, Literal

from fpde_dask import _checks
from fpde_dask.equation.record import Record
from fpde_dask.estimation.allocation import LEVELS
from fpde_dask.estimation.points import SCRAMBLES


class Method(Record):
    sums_per_point: ClassVar[int] = 3
    sums_per_cell: ClassVar[int] = 3


@dataclass(frozen=True)
class MonteCarlo(Method):
    """Independent samples of Y = e^(−qT) φ(x + X_T) + T e^(−qS) g(t − τ_S, x + X′_S).

    S is uniform on (0, T) and X′ is a copy of X, so E Y = u exactly. If g depends on t or the
    decay is strong, S is drawn where g's term is large, and weighted. `tail_weighting` samples far
    jumps more often, which gives Y the moments that the intervals need when φ or g is unbounded.
    None uses it exactly when the variance would otherwise be infinite.

    In a domain each path is walked to its exit, in steps that add no bias. Under a reaction that
    is a polynomial in u, paths branch, and there is still none.

    >>> ds = fd.solve(problem, 1, 0, method=fd.MonteCarlo(tail_weighting=True), seed=1)
    """

    tail_weighting: bool | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.tail_weighting, bool | None):
            raise TypeError(
                f"tail_weighting must be True, False or None, not {self.tail_weighting!r}"
            )


@dataclass(frozen=True)
class QuasiMonteCarlo(Method):
    """`MonteCarlo`'s estimator on 16 independent scrambles of Sobol' points.

    The interval is Student's t over the scrambles. It gains most when `paths` is a power of two.

    >>> ds = fd.solve(problem, 1, 0, method=fd.QuasiMonteCarlo(), paths=2**16, seed=1)
    """

    sums_per_point = sums_per_cell = SCRAMBLES + 2


@dataclass(frozen=True)
class Multilevel(Method):
    """Time steps, for coefficients that vary and for skewed motions in a domain.

    Each path shortens its own steps near a wall, a thin layer, a stiff drift or a strong decay, and
    serves every time of the grid. Fewer and fewer paths take steps half as long, each beside a copy
    with the longer ones on the same noise, and so measure what those get wrong. The result has a
    `bias_estimate`, by which `clt_lower` and `clt_upper` are widened, so the interval is for u.
    The particles of a `ForwardProblem` all take short steps, and the copies only measure the bias.
    For a reaction the levels are those of Picard's iteration, and there is no time step.

    >>> ds = fd.solve(problem, 1, 0, method=fd.Multilevel(), atol=0.01, seed=1)
    """

    sums_per_point, sums_per_cell = 3 * LEVELS, 6


@dataclass(frozen=True)
class Riemann(Method):
    """Y_h = φ(x + X_T) + h Σᵢ g(x + X_{ih}) over ⌊T/h⌋ steps of length h = `step`.

    `endpoint="right"` is Algorithm 2 of Kolokoltsov, Lin and Mijatović, and "left" their formula
    (1.4); with no source both are Algorithm 1. Y_h is biased, and its intervals are for E Y_h.

    >>> ds = fd.solve(problem, 1, 0, method=fd.Riemann(0.01), seed=1)
    """

    step: float
    endpoint: Literal["right", "left"] = "right"

    def __post_init__(self) -> None:
        self._set(step=_checks.positive("step", self.step))
        if self.endpoint not in ("right", "left"):
            raise ValueError(f"endpoint must be 'right' or 'left', not {self.endpoint!r}")


@dataclass(frozen=True)
class Mesh(Method):
    """A deterministic solver for one space dimension. It draws no paths.

    It halves its cells and time steps until its own estimate of the error meets `atol` and `rtol`:
    by default 10⁻⁵ of the largest |u|, or 10⁻⁴ for a motion with jumps. That estimate is
    `bias_estimate`, and gives `clt_lower` and `clt_upper`; `stderr` is 0. A value that does not
    converge is withheld. `paths`, `seed` and `replicates` have no effect on it.

    >>> ds = fd.solve(problem, t=1, x=0, method=fd.Mesh())
    >>> round(ds.u.item(), 4)
    0.4276
    """

"""How fast φ and g grow, against how far the paths jump: this decides which moments exist."""

import math
from dataclasses import dataclass

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.equation.function import Function
from fpde_dask.equation.grid import Grid
from fpde_dask.equation.motion import Ray
from fpde_dask.equation.problem import Problem, functions
from fpde_dask.equation.regularity import Regularity

_DECADES = np.arange(-6.0, 61.0, 2.0)
# Probes are this accurate, and a growth on the border must count as over it.
_SLACK = 2e-3
_ORDER_SLACK = 0.05


@dataclass(frozen=True)
class Growth:
    """The function is at most of order |x|^exponent where the motion has a heavy tail.

    Where it has a light one, `critical` says that the function grows about as fast as the tail
    falls, so that moments exist at some times and not at others.
    """

    exponent: float = 0.0
    critical: bool = False
    declared: bool = False
    probed: float = 0.0

    def has_moment(self, order: int, beta: float) -> bool:
        return not self.critical and (beta == 2 or order * self.exponent < beta * (1 - _SLACK))

    @property
    def understated(self) -> bool:
        """Whether the probe saw faster growth than was declared."""
        return self.probed > self.exponent + 0.05


def find_growth(problem: Problem, grid: Grid) -> tuple[Growth, Growth]:
    """The growth of φ and of g. Raises `ValueError` if the solution does not exist."""
    regularity = problem.regularity or Regularity()
    of_phi = regularity.envelope[2] if regularity.envelope else regularity.growth
    of_g = regularity.source_growth
    if of_g is None:
        of_g = regularity.holder_exponent
    phi, g = functions(problem)
    return _judge(problem, grid, phi, of_phi), _judge(problem, grid, g, of_g)


def _judge(problem: Problem, grid: Grid, function: Function, declared: float | None) -> Growth:
    if function.constant is not None:
        return Growth()
    beta = problem.space.beta
    rays = problem.space.rays(_axes(function))
    probed, order = _probe(function, grid, rays, beta)
    if declared is None:
        growth = Growth(probed, probed=probed)
    else:
        growth = Growth(declared, declared=True, probed=probed)
    if not growth.has_moment(1, beta):
        rate = f"like |x|^{growth.exponent:.3g}" if growth.exponent < 20 else "faster than a power"
        key = "source_growth" if function.name == "source" else "growth"
        raise ValueError(
            f"the solution does not exist: {function.name} grows {rate} where the paths have a "
            f"heavy tail, and its mean is finite only for growth below beta = {beta:g}. Use data "
            f"that grow more slowly, or declare the true growth with Regularity({key}=…)"
        )
    # The light tails of X_T fall like exp(−|x|^limit), and always beat exponential growth.
    alpha = max(order for order, _ in problem.time.terms)
    limit = max(beta, 1) / (max(beta, 1) - alpha) if max(beta, 1) > alpha else math.inf
    if order < max(limit - _ORDER_SLACK, 1 + _ORDER_SLACK):
        return growth
    if order > limit + _ORDER_SLACK and declared is None:
        raise ValueError(
            f"the solution does not exist: {function.name} grows like exp(|x|^{order:.2g}), and "
            f"the paths' tails fall only like exp(−|x|^{limit:.3g}); use data that grow more slowly"
        )
    return Growth(growth.exponent, True, growth.declared, probed)


def _axes(function: Function) -> list[int]:
    """Coordinates that stand for all: through r, the unnamed ones act alike."""
    if not function.expression:
        return list(range(function.dim))
    named = function.expression.axes
    if not function.expression.uses("r2"):
        return named
    return named + sorted(set(range(min(function.dim, len(named) + 2))) - set(named))


def _probe(function: Function, grid: Grid, rays: list[Ray], beta: float) -> tuple[float, float]:
    """The largest η along heavy rays, and the largest p of exp(|x|^p) along light ones."""
    exponent = order = 0.0
    for ray in rays:
        radii, sizes = _Profile(function, grid, ray.direction).finite_part()
        if math.isfinite(ray.tail_index):
            exponent = max(exponent, _power(radii, sizes) * beta / ray.tail_index)
        else:
            order = max(order, _exponential_order(radii, sizes))
    return round(exponent, 4), order


class _Profile:
    """The size of a function along a ray.

    Several strands run beside the ray, at slightly different speeds and from different points and
    times, and the largest value counts: an oscillation or a zero on the ray then hides nothing.
    """

    def __init__(self, function: Function, grid: Grid, direction: Array) -> None:
        rng = np.random.default_rng(0)
        strands = 32 if grid.dim <= 10 else 8 if grid.dim <= 1000 else 2
        self.function = function
        self.times = grid.start + grid.abar.max() * np.linspace(1, 0.01, strands)
        self.steps = np.outer(direction, 1 + 1e-3 * rng.random(strands))
        self.bases = rng.standard_normal((grid.dim, strands)) * np.geomspace(0.3, 20, strands)
        # Across the ray, the function may live only near the grid.
        if grid.dim > 1:
            self.bases[:, ::2] += grid.points(rng.integers(grid.places, size=strands // 2))
        else:
            self.bases[:] = 0

    def finite_part(self) -> tuple[Array, Array]:
        """Radii up to where the function overflows or fails, and its largest size so far."""
        radii = 10.0**_DECADES
        sizes = self._sizes(radii)
        finite = np.flatnonzero(np.isfinite(sizes))
        if finite.size and finite[-1] < len(radii) - 1 and radii[finite[-1]] < 1e12:
            radii = radii[finite[-1]] * 2.0 ** np.arange(-8, 7, 0.25)
            sizes = self._sizes(radii)
        keep = np.isfinite(sizes)
        return radii[keep], np.maximum.accumulate(sizes[keep])

    def _sizes(self, radii: Array) -> Array:
        together = max(1, 2**18 // self.steps.size)
        groups = [radii[i : i + together] for i in range(0, len(radii), together)]
        values = np.abs(np.vstack([self._values(group) for group in groups]))
        # A strand that is nowhere finite started outside the function's domain.
        values = values[:, np.isfinite(values).any(axis=0)]
        return values.max(axis=1) if values.size else np.full(len(radii), np.nan)

    def _values(self, radii: Array) -> Array:
        points = self.bases[:, None] + radii[:, None] * self.steps[:, None]
        try:
            values = self.function(points.reshape(len(points), -1), np.tile(self.times, len(radii)))
        except (ValueError, TypeError):
            # A table or interpolant may refuse far points; the run fails if a path reaches one.
            if len(radii) == 1:
                return np.full((1, len(self.times)), np.nan)
            return np.vstack([self._values(half) for half in np.array_split(radii, 2)])
        return values.reshape(len(radii), -1)


def _power(radii: Array, sizes: Array) -> float:
    """The log-log slope over the outer half of the profile."""
    radii, sizes = radii[sizes > 0], sizes[sizes > 0]
    if len(radii) < 2:
        return 0.0
    inner = (len(radii) - 1) // 2
    return (math.log(sizes[-1]) - math.log(sizes[inner])) / math.log(radii[-1] / radii[inner])


def _exponential_order(radii: Array, sizes: Array) -> float:
    """p for a profile that overflows like exp(r^p); differences cancel any constant factor."""
    if len(radii) < 3 or radii[-1] > 1e15 or sizes[-1] < 1e50:
        return 0.0
    logs = np.interp(np.log(radii[-1] / [4, 2, 1]), np.log(radii), np.log(sizes.clip(1e-300)))
    near, far = np.diff(logs)
    return math.log2(far / near) if min(near, far) > 0 else 0.0

"""How fast φ and g grow, against how far the paths jump: this decides which moments exist."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fpde_dask.equation.function import Function
from fpde_dask.equation.grid import Grid
from fpde_dask.equation.problem import (
    Problem,
    data_of,
    domain_of,
    exterior_of,
    fields_of,
    functions,
)
from fpde_dask.equation.regularity import Regularity
from fpde_dask.trials.affine import has_moments
from fpde_dask.trials.domain import far_reach
from fpde_dask.trials.rays import probe
from fpde_dask.trials.variation import Variation, find_variation, held_constant

# Probes are this accurate, and a growth on the border must count as over it.
_SLACK = 2e-3
_ORDER_SLACK = 0.05
_NOISY = "the noise grows with x too"


@dataclass(frozen=True)
class Growth:
    """The function is at most of order |x|^exponent where the motion has a heavy tail.

    Where it has a light one, `critical` says that the function grows about as fast as the tail
    falls, so that moments exist at some times and not at others; `light_growth` says that it is
    unbounded there, and `exponential` that it outgrows every power.

    Growth along a slab counts for less in `exponent`, since far jumps seldom land there. Weighting
    does not aim them, so it must overcome the whole of it: `steepest`.
    """

    exponent: float = 0.0
    critical: bool = False
    probed: float = 0.0
    steepest: float = 0.0
    light_growth: bool = False
    exponential: bool = False

    unknown: str | None = None
    """Why coefficients that vary leave the moments open."""

    def has_moment(self, order: int, tail_index: float) -> bool:
        is_open = self.critical or self.unknown
        return not is_open and order * self.exponent < tail_index * (1 - _SLACK)

    @property
    def understated(self) -> bool:
        """Whether the probe saw faster growth than was declared."""
        return self.probed > self.exponent + 0.05


Growths = tuple[Growth, ...]
"""In the order of `data_of`."""


def find_growth(problem: Problem, grid: Grid) -> Growths:
    """The growth of φ, of g and of any h. Raises `ValueError` if the solution does not exist."""
    if not fields_of(problem):
        return _growths(problem, grid, 1.0)
    variation, beta = find_variation(problem, grid), problem.space.beta
    growths = _growths(held_constant(problem, grid), grid, beta / variation.tail_index(beta))
    found = []
    for function, growth in zip(data_of(problem), growths, strict=True):
        unknown = _unknown(problem, grid, variation, growth) if function.constant != 0 else None
        if unknown == _NOISY and has_moments(problem, grid, function):
            unknown = None
        found.append(replace(growth, unknown=unknown))
    return tuple(found)


def _unknown(problem: Problem, grid: Grid, variation: Variation, growth: Growth) -> str | None:
    """Why the coefficients leave it open which moments a term has."""
    beta, clock_is_random = problem.space.beta, bool(problem.time.inputs)
    if variation.decay_below:
        # A linear one is like exponential data, over a time that a clock may make long.
        tame = (
            not problem.space.has_jumps
            and variation.decay_below <= 1
            and not (variation.noise or variation.outward)
        )
        if not tame or (clock_is_random and variation.inward < 1):
            return "the decay falls without bound (write max(…, 0) if paths never go there)"
    if not (growth.exponent or growth.light_growth):
        return None
    # Linear growth multiplies a moment by e^(cT), which is finite for any clock but none at t = ∞.
    allowed = 0 if growth.exponential or grid.stationary else 1
    if variation.noise > allowed * beta and variation.inward - 1 <= variation.noise - beta:
        return _NOISY
    if variation.noise and growth.exponential:
        return _NOISY
    return "the drift carries paths outward ever faster" if variation.outward > allowed else None


def _growths(problem: Problem, grid: Grid, shortening: float) -> Growths:
    """Exponents are multiplied by `shortening`, for tails that are shorter than the jumps'."""
    regularity = problem.regularity or Regularity()
    of_phi = regularity.envelope[2] if regularity.envelope else regularity.growth
    of_g, holder = regularity.source_growth, regularity.holder_exponent
    # A Hölder exponent only bounds the growth: a bounded source can have any.
    if (
        of_g is None
        and holder is not None
        and Growth(holder).has_moment(2, problem.space.tail_index)
    ):
        of_g = holder
    phi, g = functions(problem)
    growths = (
        _judge(problem, grid, phi, of_phi, shortening),
        _judge(problem, grid, g, of_g, shortening),
    )
    if not (domain := domain_of(problem)):
        return growths
    # A motion with no jumps meets h on the boundary alone.
    h = exterior_of(problem)
    is_near = not problem.space.leaves_by_jumps
    is_near = is_near and (grid.dim == 1 or not far_reach(domain, grid).inside)
    return (*growths, Growth() if is_near else _judge(problem, grid, h, None, 1.0))


def _judge(
    problem: Problem, grid: Grid, function: Function, declared: float | None, shortening: float
) -> Growth:
    if function.constant is not None or (function.name == "initial" and np.isinf(grid.t).all()):
        return Growth()
    beta = problem.space.beta
    probed, slab_exponent, order, light_exponent = probe(problem, grid, function)
    growth = Growth(
        exponent=shortening * (probed if declared is None else declared),
        probed=shortening * probed,
        steepest=max(probed, slab_exponent) if declared is None else declared,
        light_growth=light_exponent > 0.05,
        exponential=order > 0.1,
    )
    if not growth.has_moment(1, problem.space.tail_index):
        rate = f"like |x|^{growth.exponent:.3g}" if growth.exponent < 20 else "faster than a power"
        key = {"initial": "growth", "source": "source_growth"}.get(function.name)
        declare = f", or declare the true growth with Regularity({key}=…)" if key else ""
        raise ValueError(
            f"the solution does not exist: {function.name} grows {rate} where the paths have a "
            f"heavy tail, and its mean is finite only for growth below beta = {beta:g}. Use data "
            f"that grow more slowly{declare}"
        )
    if grid.stationary and growth.exponential and function.name != "initial":
        return replace(growth, critical=True)  # an exponential time has an exponential tail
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
    return replace(growth, critical=True)

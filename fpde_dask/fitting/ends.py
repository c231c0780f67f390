"""The ends of each parameter's interval.

The values that fit about as well are those whose curves lie within a quantile of the best one.
For a linear model that gives the best value ± the quantile times its error (Wald's interval).
Where the model bends over that distance, each end is moved until its curve lies that far off.
"""

import math

import numpy as np
from scipy import special

from fpde_dask._checks import Array
from fpde_dask.fitting.search import Estimate, Search

_STRAIGHT = 0.1  # of a parameter's size. Over less, a bend moves an end less than the noise does
_NEAR_ENOUGH = 0.04  # of the distance to an end
_MOST_ROUNDS, _MOST_FACTOR = 8, 3.0


def quantile(estimate: Estimate, freedom: int | None) -> float:
    """Student's, if the residuals gave the size of the data's errors."""
    tail = (1 - estimate.misfit.result.attrs["confidence"]) / 2
    return float(-special.stdtrit(math.inf if freedom is None else freedom, tail))


def ends(search: Search, estimate: Estimate, reach: float) -> Array:
    """A row of lower and one of upper ends, within the bounds, `reach` standard errors off."""
    bounds = np.array([search.unknowns.lower, search.unknowns.upper])
    covariance = estimate.covariance + estimate.sampling_covariance
    errors = np.sqrt(np.diag(covariance))
    found = estimate.values + reach * np.outer([-1, 1], errors)
    is_wide = reach * errors > _STRAIGHT * estimate.slopes.sizes
    if is_wide.any() and not estimate.slopes.are_undetermined.any():
        for k in np.flatnonzero(is_wide).tolist():
            # As one parameter moves, the others follow it.
            step = reach * covariance[k] / errors[k]
            for side, sign in enumerate((-1, 1)):
                found[side, k] = _end(search, estimate, k, sign * step)
    return np.clip(found, *bounds)


def _end(search: Search, estimate: Estimate, k: int, wanted: Array) -> float:
    """Of parameter k: where the curve has moved as the linear model's does by the step `wanted`.

    It is infinite if the curve never moves so far, or cannot be followed there.
    """
    values, unknowns = estimate.values, search.unknowns
    beyond = math.copysign(math.inf, wanted[k])
    step = wanted
    # The steps in k that bracket the end, each with the share of the distance that it covers.
    short = (0.0, 0.0)
    far = (math.inf, math.inf)
    for _ in range(_MOST_ROUNDS):
        tried = unknowns.inside(values + step)
        is_at_bound = tried[k] != (values + step)[k]
        step = tried - values
        if step[k] * wanted[k] <= 0:
            return beyond
        try:
            (misfit,) = search.model([tried], search.paths)
        except ValueError:  # no method serves there
            return beyond
        if misfit.flags.any():
            return beyond
        seen = estimate.slopes.inverse @ (misfit.residuals - estimate.misfit.residuals)
        share = seen[k] / wanted[k]
        size = abs(step[k])
        if abs(share - 1) < _NEAR_ENOUGH:
            return float(values[k] + step[k] / share)
        if share < 1 and is_at_bound:
            return beyond
        if share < 1:
            short = size, share
        else:
            far = size, share
        if math.isinf(far[0]):  # the square outruns a curve that levels off
            factor = min(max(share, 1e-3) ** -2, _MOST_FACTOR)
        else:
            part = np.clip((1 - short[1]) / (far[1] - short[1]), 0.2, 0.8)
            factor = (short[0] + part * (far[0] - short[0])) / size
        step = factor * (step - (seen - share * wanted))
    return float(values[k] + math.copysign(far[0], wanted[k]))

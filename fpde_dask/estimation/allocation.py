"""Multilevel Monte Carlo: the share of the samples that each level gets (Giles, 2008)."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fpde_dask._checks import Array

LEVELS = 13
FIRST_LEVELS = 4
"""Three corrections are the fewest that show whether the bias falls steadily."""

_PILOT_NANOSECONDS = 1e7


class Allocation(NamedTuple):
    shares: Array
    """Each level's samples for a path."""
    costs: Array
    """Rough nanoseconds for a sample of each level."""
    entries: Array
    """The path at which each level comes in: when the bias without it would begin to matter."""
    first: int = FIRST_LEVELS
    """The levels that are there from the start."""


def affordable(cost: float, least: int, most: int) -> int:
    """The samples of this cost, in nanoseconds, that one trial of the pilot draws."""
    return int(np.clip(_PILOT_NANOSECONDS / cost, least, most))


def continued(measured: Array, ratio: float) -> Array:
    """For all levels, if beyond the measured ones it changes by this ratio a level."""
    beyond = np.arange(1, LEVELS - len(measured) + 1)
    return np.append(measured, measured[-1] * ratio**beyond)


def optimal_shares(variances: Array, costs: Array) -> Array:
    """In proportion to √(variance/cost), which gives the least variance for the work."""
    shares = np.sqrt(variances / costs)
    return shares / (shares[0] or np.sqrt(variances.max() / costs[0]) or 1.0)


def in_lumps(wanted: Array, lumps: Sequence[int] | Array, paths: int) -> Any:
    """The samples of each level, rounded up. None has more than there are paths."""
    return np.minimum(np.ceil(np.maximum(wanted, 0) / lumps) * lumps, paths).astype(np.int64)

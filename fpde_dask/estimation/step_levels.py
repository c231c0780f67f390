"""The pilot of time steps: how long those of the first level are, and what each level gets."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fpde_dask._checks import Array
from fpde_dask._sizes import power_of_two
from fpde_dask.estimation.allocation import (
    FIRST_LEVELS,
    LEVELS,
    Allocation,
    affordable,
    continued,
    in_lumps,
    optimal_shares,
)

_LEAST_SAMPLES = 1024
_MOST_FIRST_STEPS = 32
_CATCHING_UP = 4.0
_PATIENCE, _LUMP = 2e8, 2e7  # nanoseconds
_LANES = 128
_FEW_APART = 5  # pairs, which are too few to show that a variance has fallen


class Trial(NamedTuple):
    """Coupled samples, with a column for each path."""

    fine: Array
    coarse: Array
    stepping: float
    """Rough nanoseconds for the steps of a coarse walker by itself."""
    scoring: float
    """The same for all else."""


Sampler = Callable[[int, int], Trial]
"""From the coarse 1/δ and a number of walkers."""


def samples_after(allocation: Allocation, paths: int, most_lump: int) -> list[int]:
    """How many each level has after this many paths; in lumps, to keep the lanes full."""
    shares, costs, entries, _ = allocation
    wanted = np.minimum(shares * paths, _CATCHING_UP * shares * (paths - entries))
    # Costly levels get their least samples by and by, so that a rough answer comes soon.
    first = slice(FIRST_LEVELS)
    bearable = np.maximum(_PATIENCE / costs[first], paths / 2.0 ** np.arange(1, 5))
    least = np.clip(bearable, _LEAST_SAMPLES / 4, _LEAST_SAMPLES)
    wanted[first] = np.maximum(shares[first] * paths, least)
    lumps = [power_of_two(_LUMP / cost, min(_LANES, most_lump), most_lump) for cost in costs]
    return in_lumps(wanted, lumps, paths).tolist()


def choose(sampler: Sampler, order: float) -> tuple[int, Allocation]:
    """1/δ of the first level, and the shares. `order` is that of the bias in theory."""
    steps, found = _first_steps(sampler)
    spreads = []
    means = []
    stepping = [found.stepping]
    for level in range(FIRST_LEVELS - 1):
        paths = affordable(6 * found.stepping * 2**level, 32, 4096)
        fine, coarse, cost, _ = sampler(steps << level, paths)
        spreads += ([_variance(coarse)] if not level else []) + [_variance(fine - coarse)]
        if np.count_nonzero((fine != coarse).any(axis=0)) < _FEW_APART:  # as where φ jumps
            spreads[-1] = max(spreads[-1], spreads[-2] / 2 if level else 0.0)
        means.append(np.sqrt((np.mean(fine - coarse, axis=-1) ** 2).sum()))
        stepping.append(6 * cost)
    costs = continued(np.array(stepping), 2.0)
    costs += found.scoring * np.where(np.arange(LEVELS), 2, 1)
    levels = np.arange(LEVELS)
    scale = max(spreads) or 1.0
    # A pilot may miss the rare jumps that carry a level's variance, so none is taken as tiny.
    known = np.maximum(np.array(spreads) / scale, 0.05 * 4.0 ** -levels[:FIRST_LEVELS])
    falling = np.clip(math.log2(known[1] / known[-1]) / (FIRST_LEVELS - 2), 0.4, 2)
    variances = continued(known, 2.0**-falling)
    # The finest levels count more than once: in the extrapolation, and in the bias.
    shares = np.minimum(optimal_shares(variances, costs) * np.where(levels > 1, 1.5, 1.0), 1.0)
    # What extrapolation leaves falls faster than the bias; how much faster is a cautious guess.
    faster = max(1.5 * order, 1.0)
    first = max(0.02, *(m * 2 ** (order * k) / math.sqrt(scale) for k, m in enumerate(means[:2])))
    left = first / 2 * 2.0 ** (-faster * (levels - 2.0))
    noise = np.cumsum(variances / shares) + variances / shares * ((1 - 2**-order) ** -2 - 1)
    entries = noise / (3 * left) ** 2
    entries = np.maximum(entries, _LEAST_SAMPLES / 2 / shares)
    entries[:FIRST_LEVELS] = 0
    for level in range(FIRST_LEVELS + 1, LEVELS):
        entries[level] = max(entries[level], 2 * entries[level - 1])
    return steps, Allocation(shares, costs, entries)


def _first_steps(sampler: Sampler) -> tuple[int, Trial]:
    """The least 1/δ whose paths stay near finer ones, unless finer ones do not either.

    Coarser levels can agree by accident, and cost more than they save.
    """
    steps = 2
    found = sampler(2, 32)
    while True:
        found = sampler(steps, affordable(6 * found.stepping, 32, 1024))
        apart = _variance(found.fine - found.coarse) / (_variance(found.fine) or math.inf)
        if (
            steps >= _MOST_FIRST_STEPS
            or apart < (0.12 if steps < 8 else 0.5)
            or (steps >= 4 and found.stepping > 2e4)
        ):
            return steps, found
        steps *= 2


def _variance(samples: Array) -> float:
    return float(samples.var(axis=-1).sum())

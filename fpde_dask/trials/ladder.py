"""The levels of a multilevel run, and which paths each gets. A seedless pilot fixes both."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fpde_dask._checks import Array

LEVELS = 13
FIRST_LEVELS = 4
"""Three corrections are the fewest that show whether the bias falls steadily."""

_LEAST_SAMPLES = 1024
_MOST_STRAIN, _MOST_FIRST_STEPS = 0.25, 2**15
_CATCHING_UP = 4.0

Trial = Callable[[int, int], tuple[Array, Array, float]]
"""From the coarse steps and a number of paths: the fine and the coarse samples, and the strain."""


class Ladder(NamedTuple):
    steps: int
    """Of the first level. Each later one has twice as many, and is coupled to the one before."""

    shares: Array
    """Each level's samples for a path."""

    entries: Array
    """The path at which each level comes in: when the bias without it would begin to matter."""

    strained: bool = False

    def samples(self, paths: int, lump: int) -> list[int]:
        """How many each level has after this many paths; in lumps, to keep the lanes full."""
        wanted = np.minimum(
            self.shares * paths, _CATCHING_UP * self.shares * (paths - self.entries)
        )
        wanted[:FIRST_LEVELS] = np.maximum(self.shares[:FIRST_LEVELS] * paths, _LEAST_SAMPLES)
        return [min(paths, lump * math.ceil(max(each, 0) / lump)) for each in wanted]


def level_costs(steps: int, overhead: float) -> Any:
    """In steps; a coarse copy costs less than its share, since it draws nothing."""
    return overhead + steps * 2.0 ** np.arange(LEVELS) * np.where(np.arange(LEVELS), 1.3, 1.0)


def choose(trial: Trial, order: float, budget: float, overhead: float, least: int) -> Ladder:
    """`order` is that of the bias in theory, and `budget` the steps that a trial may take."""
    steps, strain = _first_steps(trial, budget, order, least)
    spreads, means = [], []
    for level in range(FIRST_LEVELS - 1):
        paths = int(np.clip(budget / (steps << level), 32, 4096))
        fine, coarse, _ = trial(steps << level, paths)
        spreads += [_variance(coarse)] * (not level) + [_variance(fine - coarse)]
        means.append(np.sqrt((np.mean(fine - coarse, axis=-1) ** 2).sum()))
    levels, scale = np.arange(LEVELS), max(spreads) or 1.0
    # A pilot may miss the rare jumps that carry a level's variance, so none is taken as tiny.
    known = np.maximum(np.array(spreads) / scale, 0.05 * 4.0 ** -levels[:FIRST_LEVELS])
    falling = np.clip(math.log2(known[1] / known[-1]) / (FIRST_LEVELS - 2), 0.4, 2)
    variances = known[-1] * 2.0 ** (-falling * (levels - FIRST_LEVELS + 1))
    variances[:FIRST_LEVELS] = known
    shares = np.sqrt(variances / level_costs(steps, overhead))
    # The finest levels count more than once: in the extrapolation, and in the bias.
    shares = np.minimum(shares / shares[0] * np.where(levels > 1, 1.5, 1.0), 1.0)
    # What extrapolation leaves falls faster than the bias; how much faster is a cautious guess.
    faster = float(np.clip(order + min(order, 1) / 2, 1, 2))
    first = max(0.02, *(m * 2 ** (order * k) / math.sqrt(scale) for k, m in enumerate(means[:2])))
    left = first / 2 * 2.0 ** (-faster * (levels - 2.0))
    noise = np.cumsum(variances / shares) + variances / shares * ((1 - 2**-order) ** -2 - 1)
    entries = noise / (3 * left) ** 2
    entries = np.maximum(entries, _LEAST_SAMPLES / 2 / shares)
    entries[:FIRST_LEVELS] = 0
    for level in range(FIRST_LEVELS + 1, LEVELS):
        entries[level] = max(entries[level], 2 * entries[level - 1])
    return Ladder(steps, shares, entries, strain > _MOST_STRAIN)


def _first_steps(trial: Trial, budget: float, order: float, steps: int) -> tuple[int, float]:
    """The fewest from `steps` on that follow the drift, and whose paths stay near finer ones.

    Coarser levels can agree by accident, and cost more than they save.
    """
    while True:
        fine, coarse, strain = trial(steps, int(np.clip(budget / 8 / steps, 32, 512)))
        apart = _variance(fine - coarse) / (_variance(fine) or math.inf)
        is_near = apart < (0.12 if steps < 32 and order >= 1 else 0.4) or steps >= 2**10
        if steps >= _MOST_FIRST_STEPS or (is_near and strain <= _MOST_STRAIN):
            return steps, strain
        steps *= 4 if strain > 0.9 and 4 * steps <= _MOST_FIRST_STEPS else 2


def _variance(samples: Array) -> float:
    return float(samples.var(axis=-1).sum())

"""When a run is finished: after a number of paths, or once its intervals are narrow enough."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fpde_dask import _checks
from fpde_dask._checks import Array, Mask
from fpde_dask.estimation.facts import Facts
from fpde_dask.estimation.sums import Sums
from fpde_dask.intervals import rare_events
from fpde_dask.intervals.statistics import LEAST_EFFECTIVE, Statistics

MAX_PATHS = 10**18
_DEFAULT_PATHS, _DEFAULT_CAP = 10**5, 10**9
_LEAST_PATHS_JUDGED = 1000
_MOST_FIXED = 0.9  # of the tolerance; what is left would take a hundred times the paths
_MARGIN = 3  # what N paths never met has a chance below 3/N, at 95%


class Shortfall(NamedTuple):
    ratio: float
    """The largest of an interval's half-width to its tolerance: met at 1 or less."""
    zero: Mask
    """Under rtol alone: the points at which many paths cannot tell u from 0."""
    hopeless: Mask
    """Where not even the cap could meet the tolerance. The ratio asks less there, or nothing."""


@dataclass(frozen=True)
class Goal:
    paths: int
    atol: float | None
    rtol: float | None
    confidence: float

    @classmethod
    def checked(cls, paths: Any, atol: Any, rtol: Any, confidence: Any) -> "Goal":
        atol = None if atol is None else _checks.non_negative("atol", atol)
        rtol = None if rtol is None else _checks.non_negative("rtol", rtol)
        if not (atol or rtol) and (atol, rtol) != (None, None):
            raise ValueError("atol or rtol must be positive; leave both out to run all the paths")
        if paths is None:
            paths = _DEFAULT_CAP if atol or rtol else _DEFAULT_PATHS
        paths = _checks.whole("paths", paths, most=MAX_PATHS)
        return cls(paths, atol, rtol, _checks.probability("confidence", confidence))

    @property
    def has_tolerance(self) -> bool:
        return bool(self.atol or self.rtol)

    def check_against(self, facts: Facts) -> None:
        if self.has_tolerance and facts.no_variance:
            raise ValueError(
                f"atol and rtol need an interval, and there is none: {facts.no_variance}"
            )

    def next_check(self, batch_size: int, groups: int, after: int) -> int:
        """The first count of batches above `after` at which the run may stop.

        The counts are fixed, four to a doubling; Sobol' points are balanced only at doublings.
        """
        last = -(-self.paths // batch_size)
        if not self.has_tolerance:
            return last
        after = max(after, (_LEAST_PATHS_JUDGED - 1) // batch_size)
        digits = 1 if groups > 1 else 3
        stride = 2 ** max((after + 1).bit_length() - digits, 0)
        return min((after // stride + 1) * stride, last)

    def shortfall(self, facts: Facts, centre: Array, sums: Sums) -> Shortfall:
        if not (random := facts.random).any():
            return Shortfall(0.0, random, random)
        stats = Statistics.on_grid(sums, centre, facts)
        width, is_blind = _cautious_width(facts, stats, self.confidence)
        size = np.abs(stats.mean)
        if facts.grid.cells:  # a plume's fringe would never meet rtol by its own size
            size[:] = _peak(facts, size)
        tolerance = np.maximum(self.atol or 0.0, (self.rtol or 0.0) * size)
        fixed = rare_events.lingering(facts, stats.mean)[:, None]  # no number of paths lessens it
        is_barred = random & (fixed > _MOST_FIXED * tolerance)
        with np.errstate(all="ignore"):
            ratio = width / np.where(is_barred, fixed, tolerance - fixed)
        ratio[np.isnan(ratio) | is_blind] = math.inf
        zero = random & (size <= 2 * width)
        zero &= not self.atol and sums.paths >= _DEFAULT_PATHS
        # A cap below the default was chosen, and its paths are wanted for their own sake.
        gain = (sums.paths / self.paths) ** (1.0 if facts.groups > 1 else 0.5)
        hopeless = zero & (gain * width > (self.rtol or 0.0) * (size + 2 * width))
        hopeless &= self.paths >= _DEFAULT_CAP
        worst = float(ratio.max(where=random & ~hopeless, initial=0.0))
        return Shortfall(worst, zero, hopeless | is_barred)


def _peak(facts: Facts, sizes: Array) -> float:
    """After the start, where a point release fills one cell; if that is all, there."""
    rows = facts.grid.rows if facts.grid.rows.size else slice(None)
    return float(sizes[rows].max())


def _cautious_width(facts: Facts, stats: Statistics, confidence: float) -> tuple[Array, bool]:
    """The half-width with room for what the sample may lack, and whether even that is unknown."""
    unseen = rare_events.unseen(facts, stats, confidence)
    lacking = _MARGIN * sum(rare_events.missing(facts, stats).values())
    width = stats.half_width(confidence) + np.where(unseen > 0, unseen, lacking)
    # Where a few paths carry the variance, or none, the width itself is not yet known: allow
    # for as many more of the size seen there, or else on the grid.
    thin = (stats.effective_paths < LEAST_EFFECTIVE) & (unseen == 0)
    largest = _MARGIN * rare_events.largest_sample(facts, stats.paths)
    with np.errstate(all="ignore"):
        outlier = stats.sigma * stats.lyapunov_ratio
        seen = np.isfinite(outlier)
        outlier[~seen] = outlier[seen].max() if seen.any() else 1.0
        width[thin] += np.maximum(LEAST_EFFECTIVE * outlier[thin], largest) / stats.paths
    return width, bool(facts.survey.blind and thin[facts.random].all())

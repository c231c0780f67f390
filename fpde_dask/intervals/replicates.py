"""Independent estimates of u, one from each group of the paths."""

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.estimation.sums import Sums
from fpde_dask.intervals.statistics import Statistics


def deviations(sums: Sums, stats: Statistics, count: int) -> Array:
    """Each replicate less u, along a last axis.

    A group counts by its number of paths, so these add up to 0 and their spread gives u's error
    even where a level has fewer samples than there are groups.
    """
    found = np.zeros((count, *sums.powers.shape[1:]))
    for number, weight in enumerate(stats.correction.weights if stats.correction else (1.0,)):
        level = sums.level(number) if stats.correction else sums
        dealt = level.replicates or Sums(level.counts, level.powers[:-2])  # or its scrambles
        paths = max(level.paths, 1)
        mean = level.powers[:-2].sum(axis=0) / paths
        for group, (own, total) in enumerate(zip(dealt.counts, dealt.powers, strict=True)):
            found[group % count] += (total - own * mean) * (weight * count / paths)
    return np.moveaxis(found, 0, -1)

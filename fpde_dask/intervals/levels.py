"""From the sums of coupled levels to u, by Richardson extrapolation, and the bias that is left."""

from typing import NamedTuple

import numpy as np

from fpde_dask._checks import Array, Mask
from fpde_dask.equation.cells import Cells
from fpde_dask.estimation.facts import Levels
from fpde_dask.estimation.sums import Sums

_READY = 0.6  # of its share; a level with less would add more noise than it removes bias
_SLOWEST = 0.4
_POOLS = (1, 1.5), (3, 0.75), (9, 0.0)  # cells a side, and the standard errors put down to noise
_MOST_GAIN = 2.0  # second order would give 3, but coarse copies may not show it yet


class Correction(NamedTuple):
    """What the finer levels add to the first."""

    shift: Array
    variance: Array

    bias: Array
    """NaN while there are too few levels."""

    unsteady: Mask
    finest: int
    weights: tuple[float, ...] = (1.0,)
    """Of the levels' means in u."""
    change: Array = np.zeros(1)
    """The bias with its sign. It is linear in the samples, so it varies smoothly over the grid."""


def correction(sums: Sums, levels: Levels, first_variance: Array) -> Correction:
    """The levels' means, extrapolated at the order that theory gives.

    The bias is judged from how that extrapolation changes from level to level. If theory's order
    is wrong, those changes stay large, so nothing rests on it but speed.
    """
    if levels.cells:
        return _from_copies(sums, levels.cells, levels.order)
    if levels.coarsening:
        return _from_coarser(sums, levels, first_variance)
    least = np.where(np.arange(sums.levels) < levels.first, 2, _READY * levels.shares * sums.paths)
    used = int(np.argmin(np.append(sums.counts >= np.maximum(least, 2), False)))
    nothing = np.zeros(first_variance.shape)
    if used < levels.first:
        return _too_few(nothing)
    counts = sums.counts[1:used].reshape(-1, *[1] * nothing.ndim)
    means = sums.powers[1:used] / counts
    spreads = np.maximum(sums.powers[sums.levels :][1:used] - counts * means**2, 0) / (counts - 1)
    for level in range(1, len(spreads)):
        # A fine level's variance comes from rare jumps, which its few samples may lack.
        spreads[level] = np.maximum(spreads[level], spreads[level - 1] / 8)
    variances = spreads / counts
    beyond = 1 / (2**levels.order - 1)
    changes = ((1 + beyond) * means[1:] - beyond * means[:-1])[-2:]
    errors = np.sqrt((1 + beyond) ** 2 * variances[1:] + beyond**2 * variances[:-1])[-2:]
    before, last = np.abs(changes)
    # The changes are taken to halve, unless they are seen to fall more slowly.
    with np.errstate(all="ignore"):
        rate = np.where(last > 3 * errors[1], np.log2((before + errors[0]) / last), 1.0)
    rate = np.nan_to_num(rate, nan=1.0)
    # The last change is the noisiest, and may be small by chance.
    size = np.maximum(last, before / 2 if levels.order < 1 else (before - errors[0]) / 3)
    bias = size / (2 ** np.clip(rate, _SLOWEST, 1) - 1)
    rounding = 1e-10 * np.sqrt(first_variance)
    stalls = (last > 4 * errors[1] + rounding) & (
        last - 2 * errors[1] > 0.85 * (before + 2 * errors[0])
    )
    apart = (spreads[-1] > 0.9 * spreads[0]) & (spreads[-1] > 0.5 * first_variance + rounding**2)
    if levels.has_exits:
        sizes = np.abs(means)
        doubts = 2 * np.sqrt(variances)
        apart &= sizes[-1] + doubts[-1] > (sizes[0] - doubts[0]) / 2
    variance = variances[:-1].sum(axis=0) + (1 + beyond) ** 2 * variances[-1]
    if ratio := levels.contraction:
        bias = np.maximum(bias, size * ratio / (1 - ratio))
        variance += _unmet(sums, used)
    shift = means.sum(axis=0) + beyond * means[-1]
    weights = (1.0,) * (used - 1) + (1 + beyond,)
    change = changes[-1] * max(ratio / (1 - ratio), 1.0)
    return Correction(shift, variance, bias, stalls | apart, used - 1, weights, change)


def _too_few(nothing: Array) -> Correction:
    return Correction(nothing, nothing, nothing + np.nan, nothing > 0, 0)


def _unmet(sums: Sums, used: int) -> Array:
    """The variance of one more sample on each level, as large as those elsewhere at that time."""
    second, third = (sums.powers[k * sums.levels :][1:used] for k in (1, 2))
    sizes = (third / np.where(second > 0, second, np.inf)).max(axis=-1, keepdims=True)
    return ((sizes.T / sums.counts[1:used]).T ** 2).sum(axis=0)


def _from_copies(sums: Sums, cells: Cells, order: float) -> Correction:
    """One cell's difference is mostly noise, so its neighbours' count too."""
    nothing = np.zeros(sums.powers.shape[1:])
    count = sums.counts[1]
    if count < 2:
        return _too_few(nothing)
    mean = sums.powers[1] / count
    size = np.abs(mean)
    if cells.has_neighbours and mean.shape[1:] == (cells.count,):
        variance = np.maximum(sums.powers[3] / count - mean**2, 0.0) / count
        size = nothing
        for width, allowance in _POOLS:
            (pooled, _), (spread, members) = (cells.pooled(v, width) for v in (mean, variance))
            noise = np.sqrt(np.maximum(spread, 0.0) / members)
            size = np.maximum(size, np.abs(pooled) - allowance * noise)
    gain = min(2**order - 1, _MOST_GAIN)
    return Correction(nothing, nothing, size / gain, nothing > 0, 1, change=mean / gain)


def _from_coarser(sums: Sums, levels: Levels, first_variance: Array) -> Correction:
    nothing = np.zeros(first_variance.shape)
    if sums.counts.min() < 2:
        return _too_few(nothing)
    fine, coarse = (sums.powers[k] / sums.counts[k] for k in range(2))
    beyond = 1 / (levels.coarsening**levels.order - 1)
    variances = 1 / sums.counts
    shift = beyond * (fine - coarse)
    error = beyond * np.sqrt(first_variance * variances.sum())
    added = ((1 + beyond) ** 2 - 1) * variances[0] + beyond**2 * variances[1]
    # What the extrapolation leaves is of the next order in δ.
    bias = (np.abs(shift) + error) / 2
    weights = (1 + beyond, -beyond)
    return Correction(shift, added * first_variance, bias, nothing > 0, 1, weights, shift / 2)

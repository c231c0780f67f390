"""How short the time steps of particles must be, from a trial beside coarser copies."""

import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.equation.cells import Cells
from fpde_dask.equation.domains.base import Domain
from fpde_dask.scoring.particles import Cloud

TRIAL_STEPS = 8
"""1/δ."""
USUAL_PATHS = 2**17
_SMALL_BIAS = 0.5  # of the standard error at the usual number of paths
_MOST_STEPS = 256
_BANDS, _FAR_APART = 8, 0.04
_DOUBTED, _MUCH_OF_A_FRONT = 3.0, 0.2  # times the copies' lag; a share of the particles


def steps_needed(pairs: Iterable[list[Cloud]], cells: Cells, order: float) -> int:
    """1/δ, from fine and coarse clouds. Small cells are noisy, and so bear more bias."""
    worst = 0.0
    for fine, coarse in pairs:
        squares = sum(each**2 for each in fine.totals if each.size)
        if not (size := np.sqrt(np.mean(squares))):
            continue
        in_cells = max(
            np.bincount(found + 1, np.abs(fine.masses))[1:].max(initial=0.0)
            for found in cells.located(fine.points)
        )
        # A band's bias is spread over it, and a cell gets its share of that.
        share = min(_BANDS / 2 * math.sqrt(in_cells / (np.abs(fine.masses).sum() or 1.0)), 1.0)
        totals = [(a, b) for a, b in zip(fine.totals, coarse.totals, strict=True) if a.size]
        for factor, each in ((1.0, totals), (max(share, 0.1), _bands(fine, coarse, cells))):
            for one, other in each:
                apart = one - other
                noise = apart.std() / math.sqrt(len(apart))
                bias = max(abs(apart.mean()) - noise, noise)  # the largest of many is taken
                worst = max(worst, factor * bias / max(one.std(), 0.3 * size))
    excess = worst / (2**order - 1) * math.sqrt(USUAL_PATHS) / _SMALL_BIAS
    return int(np.clip(math.ceil(TRIAL_STEPS * excess ** (1 / order)), TRIAL_STEPS, _MOST_STEPS))


def _bands(fine: Cloud, coarse: Cloud, cells: Cells) -> Iterator[tuple[Array, Array]]:
    """The mass beyond each of some bands across an axis, counted by a ramp."""
    if not (there := fine.masses != 0).any():
        return
    for axis in list(cells.sides)[:3]:
        edges = np.unique(
            np.quantile(fine.points[axis, there], np.linspace(0.01, 0.99, _BANDS + 1))
        )
        for band in itertools.pairwise(edges):
            one, other = (
                np.interp(np.nan_to_num(each.points[axis]), band, (0, 1)) * each.masses
                for each in (fine, coarse)
            )
            yield one, other


def are_displaced(pairs: Iterable[list[Cloud]], cells: Cells) -> bool:
    """Whether the steps move a plume by much of its own width, on the grid or off it.

    The difference of the copies then levels off, and no longer measures the bias.
    """
    for fine, coarse in pairs:
        there = (fine.masses != 0) & (coarse.masses != 0)
        for axis in list(cells.sides)[:3] if there.any() else ():
            places = np.nan_to_num([fine.points[axis, there], coarse.points[axis, there]])
            for width in cells.narrowest * 4.0 ** np.arange(-0.5, 6):
                bins = np.unique(np.floor(places / width), return_inverse=True)[1].reshape(2, -1)
                one, other = (np.bincount(each, minlength=bins.max() + 1) for each in bins)
                # The squared distance of two histograms, less what chance adds to it.
                meetings = one @ (one - 1) + other @ (other - 1)
                moved = np.count_nonzero(bins[0] != bins[1])
                distance = (one - other) @ (one - other) - 2 * moved
                noise = math.sqrt(4 * meetings) * moved / there.sum()
                if meetings > 200 and distance > _FAR_APART * meetings + 3 * noise:
                    return True
    return False


def is_mistimed(pair: list[Cloud], domain: Domain) -> bool:
    """Whether the steps' error could carry much of a sharp front across the boundary.

    Both copies may be on the wrong side of it, and would then show no bias.
    """
    fine, coarse = pair
    if not fine.exit_time.size:
        return False
    count = len(fine.masses)
    has_left, copy_has_left = (each.exit_time <= each.time for each in (fine, coarse))
    moved = abs(int(has_left.sum()) - int(copy_has_left.sum()))
    if (gone := has_left & copy_has_left).any():
        lag = abs(np.median(fine.exit_time[gone] - coarse.exit_time[gone]))
        moved += int(((fine.time - fine.exit_time)[gone] < _DOUBTED * lag).sum())
    if (there := ~has_left & ~copy_has_left & (fine.masses != 0)).any():
        points, shift = fine.points[:, there], (fine.points - coarse.points)[:, there]
        shift = _DOUBTED * np.median(shift, axis=1, keepdims=True)
        ends = (np.ascontiguousarray(points + side * shift) for side in (1, -1))
        moved += max(int((domain.measure(each) > 0).sum()) for each in ends)
    return moved > _MUCH_OF_A_FRONT * count

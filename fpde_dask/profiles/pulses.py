"""Knots in each pulse of a size that varies in time, and at each edge and pole.

No pulse is too faint to count, since a decay or a growth may make it all of u. Loose bounds also
leave room for pulses, but their slack shrinks with the cell, and a pulse does not.
"""

import numpy as np

from fpde_dask._checks import Array, Mask
from fpde_dask.profiles.curves import Cells, Curve, Knots, refined
from fpde_dask.profiles.search import zoom

_PARTS, _MOST_KNOTS = 8, 2**19
_PERSISTS = 1 / 3  # of what the whole cell had; slack falls to about 1/_PARTS
_ALL_SLACK, _MOST_SLACK = 2**12, 2**8  # cells in a round: all are split, or else the loosest
_ROUNDING = 1e-6  # of the slack; so small a change is what is left where terms cancel
_FEW_EDGES = 256  # are followed to the last bit
_SLIGHT = 1e-4  # of the mass; more edges are followed until they hold less than this
_RAREST = 2e3  # times the mass, that the bounds of unresolved pulses may hold


def resolved(curve: Curve, seeds: Knots) -> Knots:
    """Raises `ValueError` if it has more pulses than can be found, or met by chance."""
    splitter = _Splitter()
    with np.errstate(over="ignore", invalid="ignore"):
        knots, left = refined(curve, seeds, splitter.choose, _PARTS, _MOST_KNOTS)
    is_unresolved = splitter.hides_pulse & np.isfinite(left.ceiling)
    ends, ceiling = left.ends[:, is_unresolved], left.ceiling[is_unresolved]
    if ceiling @ (ends[1] - ends[0]) > _RAREST * np.trapezoid(knots.values, knots.at):
        raise ValueError(
            f"{curve.name} has more brief pulses than can be found, and paths would seldom meet "
            "them; put its mean in its place, or ask for an earlier t"
        )
    for side in ends:  # they count by their bounds, so that times fall evenly in them
        np.maximum.at(knots.values, np.searchsorted(knots.at, side), ceiling)
    return knots


class _Splitter:
    def __init__(self) -> None:
        # Of the cell that each is a part of. Nothing is known of the first cells.
        self.excess: Array | float = 0.0
        self.change: Array | float = 0.0
        self.settled = 0.0
        """The mass of the cells that stay whole."""
        self.hides_pulse = np.empty(0, dtype=bool)

    def choose(self, cells: Cells) -> Mask:
        (low, high), heights, _, ceiling = cells
        smaller, larger = heights.min(axis=0), heights.max(axis=0)
        excess = np.where(ceiling > 1.5 * larger, ceiling - larger, 0.0)
        change = np.where(smaller < larger / 2, larger - smaller, 0.0)
        persists = (excess > 0) & (excess >= _PERSISTS * self.excess)
        is_split = persists | _loosest(np.where(persists, 0.0, excess))
        is_edge = change > np.maximum(_PERSISTS * self.change, _ROUNDING * excess)
        if np.count_nonzero(is_edge) > _FEW_EDGES:
            masses = change * (high - low)
            is_edge &= masses[is_edge].sum() > _SLIGHT * (self.settled + smaller @ (high - low))
        is_split = (is_split | is_edge) & (high - low > _PARTS * np.spacing(np.maximum(-low, high)))
        self.settled += float((smaller * (high - low))[~is_split].sum())
        self.excess, self.change = (np.tile(each[is_split], _PARTS) for each in (excess, change))
        self.hides_pulse = persists[is_split]
        return is_split


def _loosest(slack: Array) -> Mask:
    is_loose = slack > 0
    if np.count_nonzero(is_loose) > _ALL_SLACK:
        is_loose[np.argpartition(-slack, _MOST_SLACK)[_MOST_SLACK:]] = False
    return is_loose


def sharp_tops(curve: Curve, knots: Knots, most: int) -> Array:
    """The places of the highest sharp maxima, which may be poles."""
    times, sizes = knots
    middle = sizes[1:-1]
    beside = np.array([sizes[:-2], sizes[2:]])
    tops = 1 + np.flatnonzero((middle >= beside.max(axis=0)) & (middle > 1.02 * beside.min(axis=0)))
    tops = tops[np.argsort(-sizes[tops], kind="stable")[:most]]
    if not tops.size:
        return np.empty(0)
    low, high = times[np.maximum(tops - 2, 0)], times[np.minimum(tops + 2, len(times) - 1)]
    found = zoom(lambda at: -curve.values(at.ravel()).reshape(at.shape), low, high)
    # On a pole itself the size is 0, or masked. So it lies on the neighbour that breaks the run.
    sides = np.array([[-1.0], [1.0]])
    neighbours = np.nextafter(found, sides * np.inf)
    opposite = found - sides * 8 * np.spacing(np.abs(found))
    breaks = curve.values(neighbours.ravel()) < curve.values(opposite.ravel())
    return np.select(list(breaks.reshape(2, -1)), list(neighbours), found)

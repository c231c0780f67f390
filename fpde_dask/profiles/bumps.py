"""Every bump of a formula in one variable: its pulses, layers and ripples, up or down."""

from typing import NamedTuple

import numpy as np

from fpde_dask._checks import Array, Mask
from fpde_dask.profiles.curves import Cells, Curve, Knots, refined

_FIRST_CELLS, _PARTS = 257, 4
FINEST = 2.0**-42  # of the largest number on the line; rounding blurs what is finer
_BLURRED = 16  # times that; a narrower bump has no known width
_HIDDEN, _CHANGE, _SEEN = 0.02, 0.25, 0.05  # of the size of the formula, there and on average
_RIPPLING = 0.15  # of the way; bumps that fill more are sampled by any steps
_WINDOW = 8193  # knots, within which a bump must have fallen back
_BESIDE = np.outer([-1, 1], [1, 0.61, 0.37, 0.13])  # no period fits all of these


class Bumps(NamedTuple):
    places: Array
    widths: Array
    """At half the height."""
    sizes: Array
    """The largest |value| of each."""
    gaps: Array
    """To the nearest other one."""
    are_ripples: Mask

    def some(self, which: Mask) -> "Bumps":
        return Bumps._make(each[which] for each in self)


_NONE = Bumps._make([*np.empty((4, 0)), np.empty(0, dtype=bool)])


class Trace(NamedTuple):
    """A formula's values on knots, between which it does nothing more."""

    knots: Array
    values: Array
    usual: float
    """A size beside which smaller changes do not count."""
    poles: Array
    """The places at which it has no bound."""

    @property
    def finest(self) -> float:
        return FINEST * float(np.abs(self.knots[[0, -1]]).max())

    def bumps(self, are_ends_real: tuple[bool, bool], widest: float) -> Bumps:
        """Those narrower than `widest`.

        Beyond a real end there is nothing, so what rises just before it is half of a bump.
        """
        found = self._all_bumps(are_ends_real, widest)
        poles = np.r_[-np.inf, self.poles, np.inf]
        after = np.searchsorted(poles, found.places)
        apart = np.minimum(poles[after] - found.places, found.places - poles[after - 1])
        return found.some((found.widths > _BLURRED * self.finest) & (apart > found.widths))

    def spikes(self) -> Array:
        """The places of the poles, and of peaks so narrow that they may be poles with a cap."""
        sizes = np.abs(np.nan_to_num(self.values))
        blur = _BLURRED * self.finest
        around = np.pad(sizes, 1)
        tops = np.flatnonzero((sizes >= around[:-2]) & (sizes >= around[2:]) & (sizes > self.usual))
        at = self.knots[tops] + 4 * blur * np.array([[-1], [1]])
        beside = np.interp(at, self.knots, sizes, left=0.0, right=0.0).max(axis=0)
        return np.union1d(self.poles, self.knots[tops[sizes[tops] > 1.05 * beside]])

    def _all_bumps(self, are_ends_real: tuple[bool, bool], widest: float) -> Bumps:
        kept = np.isfinite(self.values)
        knots, values = self.knots[kept], self.values[kept]
        if len(knots) < 3:
            return _NONE
        inward = np.linspace(0, 8 * widest, 64)
        near_ends = np.interp([knots[0] + inward, knots[-1] - inward], knots, values)
        # Loose bounds leave many knots where little happens, and those would fill the window.
        is_flat = np.diff(np.round(np.arcsinh(values / max(self.usual, 1e-200)) / _HIDDEN)) == 0
        kept = ~np.r_[False, is_flat[1:] & is_flat[:-1], False]
        pads = int(are_ends_real[0]), int(are_ends_real[1])
        knots = np.pad(knots[kept], pads, mode="edge")
        both = []
        for sign in (1, -1):
            foot = np.quantile(sign * near_ends, 0.25, axis=1)
            padded = np.pad(sign * values[kept], pads, constant_values=foot)
            both.append(_along(knots, padded, self.usual, widest))
        found = Bumps(*map(np.concatenate, zip(*both, strict=True)))
        is_half = np.minimum(found.places - knots[0], knots[-1] - found.places) < 0.6 * found.widths
        return found.some(found.widths * (1 + is_half) < widest)


def trace_of(curve: Curve, low: float, high: float, most: int) -> Trace | None:
    """None if that takes more than `most` knots."""
    # Uneven, so that no period of the formula fits the cells.
    shares = np.linspace(0, 1, _FIRST_CELLS + 1)
    shares[1:-1] += np.random.default_rng(0).uniform(-0.4, 0.4, _FIRST_CELLS - 1) / _FIRST_CELLS
    at = low + (high - low) * shares
    seeds = Knots(at, curve.values(at))
    finest = FINEST * max(abs(low), abs(high))
    usual = 0.0
    poles = []

    def choose(cells: Cells) -> Mask:
        nonlocal usual
        ends, heights, floor, ceiling = cells
        usual = usual or _usual_size(seeds.values, np.append(floor, ceiling))
        is_open = _is_open(heights, floor, ceiling, usual)
        is_finest = ends[1] - ends[0] < finest
        is_pole = is_open & is_finest & (np.isinf(floor) | np.isinf(ceiling))
        poles.append(ends[:, is_pole].mean(axis=0))
        return is_open & ~is_finest

    knots, left = refined(curve, seeds, choose, _PARTS, most)
    return None if left.ends.size else Trace(*knots, usual, np.sort(np.concatenate(poles)))


def _usual_size(values: Array, bounds: Array) -> float:
    """The mean size; or, if only narrow bumps have any, a small share of theirs."""
    sizes = np.abs(values[np.isfinite(values)])
    if not sizes.size:
        return 1e-300
    # A pole, or an exponential at one end, says nothing of the rest.
    mean = np.minimum(sizes, np.quantile(sizes, 0.9)).mean()
    tallest = np.abs(bounds).max(where=np.isfinite(bounds), initial=0.0)
    return float(mean if mean > 1e-6 * min(tallest, 1e6 * mean) > 0 else 1e-12 * tallest) or 1e-300


def _is_open(heights: Array, floor: Array, ceiling: Array, usual: float) -> Mask:
    with np.errstate(invalid="ignore", over="ignore"):
        least, most = np.fmin(*heights), np.fmax(*heights)
        size = usual + np.fmin(*np.abs(heights))
        hidden = np.maximum(ceiling - most, least - floor)
        is_open = (hidden > _HIDDEN * size) | (most - least > _CHANGE * size)
    return is_open & np.isfinite(heights).any(axis=0)


def _along(knots: Array, values: Array, usual: float, widest: float) -> Bumps:
    """Those that rise, if any may be narrow."""
    beside = np.interp(knots + widest * _BESIDE[..., None], knots, values).min(axis=1).max(axis=0)
    if not (values - beside > _SEEN / 2 * (usual + np.abs(beside))).any():
        return _NONE
    from scipy import signal  # half a second, which a smooth formula is spared

    tops, found = signal.find_peaks(values, prominence=0, width=0, wlen=_WINDOW)
    heights = found["prominences"]
    kept = heights > _SEEN * (usual + np.abs(values[tops] - heights))
    tops = tops[kept]
    heights = heights[kept]
    numbers = np.arange(len(knots))
    left, right = (
        np.interp(found[f"{side}_ips"][kept], numbers, knots) for side in ("left", "right")
    )
    places = (left + right) / 2
    widths = right - left
    sizes = np.maximum(np.abs(values[tops]), np.abs(values[tops] - heights))
    around = np.r_[knots[0], knots[0], places, knots[-1], knots[-1]]
    masses = np.pad(widths * heights, 1)
    filled = masses[:-2] + masses[1:-1] + masses[2:]
    are_ripples = filled > _RIPPLING * 0.75 * (around[4:] - around[:-4]) * heights
    gaps = np.diff(np.r_[-np.inf, places, np.inf])
    return Bumps(places, widths, sizes, np.minimum(gaps[1:], gaps[:-1]), are_ripples)

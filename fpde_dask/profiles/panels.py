"""A function of one variable as panels, on each of which it is all but a polynomial.

A cell is split until Chebyshev points resolve it and interval arithmetic shows that nothing hides
between them. Where splitting gains too slowly, the function has a jump, a kink or a pole.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fpde_dask._checks import Array, Mask
from fpde_dask.profiles.curves import Curve

_POINTS = (1 - np.cos(np.pi * np.arange(9) / 8)) / 2
_LAST_COEFFICIENTS = np.linalg.inv(np.polynomial.chebyshev.chebvander(2 * _POINTS - 1, 8))[-3:]
_CUTS = np.array([0, 0.26, 0.49, 0.76, 1])[:, None]  # uneven, so that no cut lies on a kink
_SLOWLY = 200  # a quarter of a cell is 4⁶ times better if smooth, and 4 or 16 times at a kink
_RESOLVED, _ROUNDING, _HIDDEN = 1e-6, 1e-11, 0.02  # of the function's size
_CENTRAL, _FAINT = 1e-3, 1e-7  # shares of u: to be resolved in full, and to be left out
_UNSEEN = 1e-10  # and to stay hidden between the points
_NEAR = 0.9  # a chance at which even a faint kink is followed
_MOST_CELLS, _MOST_SEARCHED = 300_000, 60_000
FINEST, _BLURRED = 2.0**-50, 2**10


class Relevance(NamedTuple):
    """How much a unit of length of the function adds to u, and the length over which it does."""

    density: Callable[[Array], Array]
    length: Callable[[Array], Array]
    least_length: float


class Pole(NamedTuple):
    name: str
    at: float
    power: float
    is_unbounded: bool
    """False if it levels off nearer than rounding can follow."""


class Panels(NamedTuple):
    edges: Array
    places: Array
    details: Array
    """At those places, the width over which it is one polynomial: about a radian of a wave."""
    singular: Array
    strengths: Array
    """Of each singular point: its defect where it was first seen, as a share of u."""
    are_jumps: Mask
    steep: Array
    """The singular points at which the slope has no bound."""
    poles: list[Pole]
    size: float
    """What the function adds to u."""


class TooRoughError(ValueError):
    def __init__(self, name: str) -> None:
        super().__init__(
            f"{name} has more detail than a mesh can follow; smooth it, or use its mean"
        )


def panels_of(curve: Curve, seeds: Array, relevance: Relevance) -> Panels:
    """`seeds` are cells, as a row of lower ends and one of upper ends."""
    with np.errstate(all="ignore"):
        splitter = _Splitter(curve, relevance)
        cells, details, (found, strengths) = splitter.run(seeds, search=True)
        singular, strengths, are_jumps = _merged(found, strengths, relevance.least_length)
        if singular.size:
            cells, details, _ = splitter.run(_cut(seeds, singular), search=False)
        places = cells.mean(axis=0)
        is_tiny = details < 1e-4 * relevance.length(places)
        near = 3 * (cells[1] - cells[0])
        ends = np.union1d(singular, np.setxor1d(*seeds))
        closing = is_tiny & (distance_to(ends, places) < near)
        steep = ends[distance_to(np.sort(places[closing]), ends) < near[closing].max(initial=0.0)]
        # The panels that close in on those show no detail that a mesh must follow.
        kept = details < distance_to(steep, places) / 30
        poles = [pole for at in steep[:64].tolist() if (pole := splitter.pole_at(at, cells))]
    rest = singular, strengths, are_jumps, steep, poles, splitter.size
    return Panels(np.unique(cells), places[kept], details[kept], *rest)


def distance_to(knots: Array, x: Array) -> Array:
    """To the nearest of these sorted points; infinite if there are none."""
    padded = np.concatenate([[-np.inf], knots, [np.inf]])
    after = np.searchsorted(knots, x)
    return np.minimum(padded[after + 1] - x, x - padded[after])


class _Splitter:
    def __init__(self, curve: Curve, relevance: Relevance) -> None:
        self.curve, self.relevance, self.size = curve, relevance, 0.0

    def finest(self, x: Array) -> Array:
        return FINEST * np.maximum(np.abs(x), 1e-3 * self.relevance.least_length)

    def run(self, cells: Array, search: bool) -> tuple[Array, Array, tuple[Array, Array]]:
        """The panels; their details; and the cells that hold singularities."""
        count = cells.shape[1]
        is_done = np.zeros(count, bool)
        before, slow, strengths = np.zeros((3, count))
        panels = []
        details = []
        found = []
        found_strengths = []
        settled = 0.0
        while cells.size:
            widths = cells[1] - cells[0]
            middles = cells.mean(axis=0)
            finest = self.finest(middles)
            inset = np.minimum(8 * finest, 0.1 * widths) * (not search)
            defects, sizes, hidden = self._measure(cells[0] + inset, cells[1] - inset)
            density = self.relevance.density(middles)
            length = self.relevance.length(middles)
            masses = np.nan_to_num(sizes * density * widths, posinf=0.0)
            self.size = max(settled + masses[~is_done].sum(), 1e-300)
            weight = density * length / self.size
            is_central = (np.maximum(sizes + defects, hidden) * weight > _CENTRAL) | (slow > 1)
            usual = sizes + 1 / weight
            is_rough = np.where(
                is_central, defects > _RESOLVED * usual, defects * weight * widths > _FAINT * length
            )
            hides = (hidden > _HIDDEN * usual) | (
                (hidden > sizes) & (hidden * weight * widths > _UNSEEN * length)
            )
            can_split = widths > 8 * finest
            is_open = (is_rough | hides) & can_split
            is_new = ~is_done & ~is_open
            panels.append(cells[:, is_new])
            detail = widths * (_RESOLVED * usual / defects) ** (1 / 6)
            is_telling = is_central & (defects > 100 * _ROUNDING * usual)
            details.append(np.where(is_telling, detail, np.inf)[is_new])
            settled += masses[is_new].sum()
            is_done = is_done | is_new
            if search:
                is_near = is_central | (density * length > _NEAR)
                is_slow = is_near & (defects * _SLOWLY > before) & (defects > _ROUNDING * usual)
                strengths = np.where(slow > 0, strengths, defects * weight)
                slow = np.where(is_slow, slow + 1, 0)
                is_fine = defects < 16 * _ROUNDING * usual
                has_ended = (slow > 2) & (~can_split | (is_fine & (widths < 1e-5 * length)))
                # Rounding may soon hide a cusp. Narrower cells will prevail if it does not.
                is_last = (slow > 2) & (widths < _BLURRED * finest)
                found.append(np.vstack([cells, is_last])[:, has_ended | is_last])
                found_strengths.append(strengths[has_ended | is_last])
                if np.count_nonzero(goes_on := is_slow & can_split & ~has_ended) < _MOST_SEARCHED:
                    is_open |= goes_on
            if (count := count + 4 * np.count_nonzero(is_open & ~is_done)) > 10 * _MOST_CELLS or (
                np.count_nonzero(is_open) > _MOST_CELLS
            ):
                raise TooRoughError(self.curve.name)
            low, high = cells[:, is_open]
            cuts = low + (high - low) * _CUTS
            cuts[-1] = high
            cells = np.array([cuts[:-1].ravel(), cuts[1:].ravel()])
            is_done, before, slow, strengths = (
                np.tile(each[is_open], 4) for each in (is_done, defects, slow, strengths)
            )
        ended = (np.hstack(found), np.hstack(found_strengths)) if search else (cells, cells)
        return np.hstack(panels), np.hstack(details), ended

    def _measure(self, low: Array, high: Array) -> tuple[Array, Array, Array]:
        """What a polynomial leaves, the mean size, and what the bounds allow beyond the values."""
        at = low + (high - low) * _POINTS[:, None]
        at[-1] = high
        values = self.curve.values(at.ravel()).reshape(at.shape)
        is_finite = np.isfinite(values)
        values = np.where(is_finite, values, 0.0)
        defects = np.abs(_LAST_COEFFICIENTS @ values).sum(axis=0)
        # The points themselves are rounded, which a steep function magnifies.
        blur = np.minimum(4 * np.spacing(np.abs(at[4])) / (high - low), 0.04)
        defects = (defects - blur * np.ptp(values, axis=0)).clip(0)
        sizes = np.abs(values[1:-1]).mean(axis=0) + self.curve.floor
        defects = np.where(is_finite.any(axis=0) & ~is_finite.all(axis=0), defects + sizes, defects)
        if not self.curve.bounds:
            return defects, sizes, np.zeros(len(low))
        floor, ceiling = self.curve.bounds(low, high)
        hidden = np.maximum(ceiling - values.max(axis=0), values.min(axis=0) - floor)
        return defects, sizes, np.where(is_finite.any(axis=0), np.minimum(hidden, 1e200), 0.0)

    def pole_at(self, at: float, cells: Array) -> Pole | None:
        near = 2**12 * float(self.finest(np.array(at)))
        sides = [side for side, row in ((1, 0), (-1, 1)) if at in cells[row]]
        values = self.curve.values(at + np.outer([near, 16 * near], sides).ravel())
        inner, outer = np.abs(np.nan_to_num(values)).reshape(2, -1).max(axis=1)
        if not inner > 1.1 * outer > 0:
            return None
        is_unbounded = not np.isfinite(self.curve.values(np.array([at]))).all()
        if self.curve.bounds:
            bounds = self.curve.bounds(np.array([at - near]), np.array([at + near]))
            is_unbounded = bool(np.isinf(bounds).any())
        return Pole(self.curve.name, at, math.log(inner / outer, 16), is_unbounded)


def _cut(cells: Array, points: Array) -> Array:
    edges = np.union1d(cells, points)
    holders = np.searchsorted(cells[0], edges[:-1], side="right") - 1
    return np.array([edges[:-1], edges[1:]])[:, (holders >= 0) & (edges[:-1] < cells[1, holders])]


def _merged(cells: Array, strengths: Array, length: float) -> tuple[Array, Array, Mask]:
    """One point for each cluster of cells, its strength, and whether it is more than a kink."""
    if not cells.size:
        return np.empty(0), np.empty(0), np.empty(0, bool)
    order = np.argsort(cells[0])
    (low, high, are_finest), strengths = cells[:, order], strengths[order]
    widths = high - low
    near = 40 * np.maximum(widths[1:], widths[:-1]) + 1e-13 * np.maximum(np.abs(low[1:]), length)
    firsts = np.flatnonzero(np.append(True, low[1:] - high[:-1] > near))
    points = []
    for own in np.split(np.arange(len(low)), firsts[1:]):
        own = own[widths[own] < 1.5 * widths[own].min()]
        points.append(_simplest(low[own].min(), high[own].max()))
    are_jumps = np.maximum.reduceat(are_finest, firsts) > 0
    return np.array(points), np.maximum.reduceat(strengths, firsts), are_jumps


def _simplest(low: float, high: float) -> float:
    """The number with the fewest digits, which is most likely the one that the user wrote."""
    if low <= 0 <= high:
        return 0.0
    shortened = (float(f"{(low + high) / 2:.{digits}e}") for digits in range(17))
    return next(each for each in shortened if low <= each <= high)

"""Bounds on a graph over many boxes at once. They close in on it as the boxes shrink."""

import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.expressions.lookup import Lookup
from fpde_dask.expressions.operations import OPERATIONS
from fpde_dask.tracing.calculus import has_range, range_of
from fpde_dask.tracing.nodes import Node, Value, ordered
from fpde_dask.tracing.special_bounds import Bounds, sine_bounds, special_bounds


class Enclosure:
    def __init__(self, root: Value) -> None:
        self.root, self.nodes = root, ordered([root])
        self.tables = {n.detail: _Extremes(n.detail) for n in self.nodes if n.name == "lookup"}

    def __call__(self, known: Mapping[Node, Bounds]) -> Bounds:
        """From those of the inputs, and of any other node. They hold where it is defined."""
        found = dict(known)
        with np.errstate(all="ignore"):
            for node in (node for node in self.nodes if node not in known):
                given = [found[a] if isinstance(a, Node) else (a, a) for a in node.arguments]
                low, high = self._of(node, given)
                found[node] = np.fmax(low, -np.inf), np.fmin(high, np.inf)  # NaN is any value
        return found[self.root] if isinstance(self.root, Node) else (self.root, self.root)

    def _of(self, node: Node, given: list[Bounds]) -> Bounds:
        low, high = given[0]
        match node.name:
            case "lookup":
                return self.tables[node.detail](given)
            case "less" | "less_equal":
                test = OPERATIONS[node.name].apply
                return test(high, given[1][0]), test(low, given[1][1])
            case "equal":  # it holds on no volume, unless both are constant there
                is_same = (low == high) & (given[1][0] == low) & (given[1][1] == low)
                return 1.0 * is_same, 1.0 * ((low <= given[1][1]) & (given[1][0] <= high))
            case "where":
                is_true, is_false = (low > 0) | (high < 0), (low == 0) & (high == 0)
                ends = zip(given[1], given[2], range_of("where", given), strict=True)
                return tuple(np.where(is_true, a, np.where(is_false, b, c)) for a, b, c in ends)
            case "sin" | "cos":
                return sine_bounds(node.name, low, high)
        if node.name in OPERATIONS and not has_range(node.name):
            return special_bounds(node.name, given)
        return range_of(node.name, given)


class _Extremes:
    """The least and the largest of a table's values in blocks of each size, a power of two."""

    def __init__(self, table: Lookup) -> None:
        self.table, self.sides = table, list(table.coords.values())
        self.blocks = {(0,) * len(self.sides): (table.values, table.values)}

    def __call__(self, given: list[Bounds]) -> Bounds:
        ends = np.broadcast_arrays(*(np.atleast_1d(end) for pair in given for end in pair))
        boxes = zip(self.sides, ends[::2], ends[1::2], strict=True)
        first, last, is_beyond, is_apart = map(
            np.array, zip(*(self._knots(*b) for b in boxes), strict=True)
        )
        # Two blocks a side then cover a box. Few sizes keep the tables of blocks few.
        levels = np.ceil(np.log2(np.maximum(last - first, 1))).astype(int)
        levels = np.where(levels > 4, levels + levels % 2, levels)
        lows, highs = np.full((2, first.shape[1]), np.nan)
        kinds, members = np.unique(levels, axis=1, return_inverse=True)
        for kind, level in enumerate(kinds.T):
            own, (least, most) = np.flatnonzero(members == kind), self._block(tuple(level))
            pairs = zip(*(each[:, own] >> level[:, None] for each in (first, last)), strict=True)
            for corner in itertools.product(*pairs):
                lows[own] = np.fmin(lows[own], least[corner])
                highs[own] = np.fmax(highs[own], most[corner])
        if "cubic" in self.table.kinds:  # it overshoots, and rings on everywhere
            margin = (highs - lows) / 2 + 1e-6 * np.ptp(self.table.range)
            lows, highs = lows - margin, highs + margin
        self._close_in(ends, np.flatnonzero(~is_beyond.any(axis=0)), last - first, lows, highs)
        if self.table.outside not in ("hold", "periodic"):
            fill = self.table.outside or 0.0
            lows, highs = (np.where(is_apart.any(axis=0), fill, each) for each in (lows, highs))
            filled = np.where(is_beyond.any(axis=0), fill, np.nan)
            lows, highs = np.fmin(lows, filled), np.fmax(highs, filled)
        return lows, highs

    def _close_in(
        self, ends: Sequence[Array], some: Any, cells: Any, lows: Array, highs: Array
    ) -> None:
        """Within one cell the extremes lie at the corners of a box, or for a cubic near them."""
        is_cubic = "cubic" in self.table.kinds
        some = some[(cells[:, some] <= 1 + 4 * is_cubic).all(axis=0)]
        sides = [(low[some], high[some]) for low, high in zip(ends[::2], ends[1::2], strict=True)]
        corners = np.array([self.table(*corner) for corner in itertools.product(*sides)])
        pairs = zip(sides, self.sides, strict=True)
        share = sum((high - low) / np.diff(knots).min() for (low, high), knots in pairs)
        margin = (highs - lows)[some] * share * is_cubic
        lows[some] = np.fmax(lows[some], corners.min(axis=0) - margin)
        highs[some] = np.fmin(highs[some], corners.max(axis=0) + margin)

    def _knots(self, knots: Array, low: Array, high: Array) -> tuple[Any, ...]:
        """The first and last that count, and whether the box is beyond them in part or whole."""
        if self.table.outside == "periodic":
            shift = np.floor((low - knots[0]) / np.ptp(knots)) * np.ptp(knots)
            fits = high - shift <= knots[-1]
            low, high = (
                np.where(fits, low - shift, knots[0]),
                np.where(fits, high - shift, knots[-1]),
            )
        spare = 2 * ("cubic" in self.table.kinds)
        first = np.searchsorted(knots, low, side="right") - 1 - spare
        last = np.searchsorted(knots, high) + spare
        return (
            first.clip(0, len(knots) - 1),
            last.clip(0, len(knots) - 1),
            (low < knots[0]) | (high > knots[-1]),
            (high < knots[0]) | (low > knots[-1]),
        )

    def _block(self, level: tuple[int, ...]) -> tuple[Array, Array]:
        if level not in self.blocks:
            axis = max(range(len(level)), key=level.__getitem__)
            finer = self._block(tuple(k - (j == axis) for j, k in enumerate(level)))
            halved = functools.partial(_halved, axis)
            self.blocks[level] = halved(np.fmin, finer[0]), halved(np.fmax, finer[1])
        return self.blocks[level]


def _halved(axis: int, pick: np.ufunc, values: Array) -> Array:
    return pick.reduceat(values, np.arange(0, values.shape[axis], 2), axis)

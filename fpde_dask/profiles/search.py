"""The searches that serve where nothing can be proved. Each knows only a function's values."""

from collections.abc import Callable

import numpy as np

from fpde_dask._checks import Array

Heights = Callable[[Array], Array]
"""At the columns of an array of points."""

_LENGTHS = np.geomspace(1e-2, 1, 48)  # of the steps that a climber tries, over its longest
_MOST_NUMBERS = 2**20  # that one climber tries
_PAIRS, _HALVINGS = 128, 30
_SURVIVING = 1e-4  # of the change between two samples, after those halvings


def climb(
    heights: Heights, points: Array, longest: Array | float, rng: np.random.Generator
) -> Array:
    """To local maxima, by random steps that shrink as they stop paying."""
    rows, count = points.shape
    each = np.arange(count)
    steps = np.full(count, longest)
    best = heights(points)
    rounds = min(20 + 12 * min(rows, 5), 2 + _MOST_NUMBERS // (rows * len(_LENGTHS)))
    for _ in range(rounds):
        moves = rng.standard_normal((rows, count, len(_LENGTHS))) * steps[:, None] * _LENGTHS
        values = heights((points[:, :, None] + moves).reshape(rows, -1)).reshape(count, -1)
        pick = values.argmax(axis=1)
        is_better = values[each, pick] > best
        points = points + np.where(is_better, moves[:, each, pick], 0.0)
        best = np.maximum(best, values[each, pick])
        steps = np.minimum(steps * np.where(is_better, 3 * _LENGTHS[pick], 0.1).clip(0.1), longest)
    return points


def zoom(size: Callable[[Array], Array], low: Array, high: Array, rounds: int = 12) -> Array:
    """The least of `size` in each bracket, by default to the last bit. It need not be smooth."""
    shares = np.linspace(0, 1, 65)
    each = np.arange(len(low))
    for _ in range(rounds):
        at = low[:, None] + (high - low)[:, None] * shares
        best = size(at).argmin(axis=1)
        low, high = at[each, np.maximum(best - 1, 0)], at[each, np.minimum(best + 1, 64)]
    return at[each, best]


def narrowed(heights: Heights, one: Array, other: Array, halvings: int) -> tuple[Array, Array]:
    """Pairs of points, each halved towards where the heights change more."""
    here, there = heights(one), heights(other)
    for _ in range(halvings):
        middle = (one + other) / 2
        value = heights(middle)
        is_before = np.abs(value - here) > np.abs(value - there)
        one, here = np.where(is_before, one, middle), np.where(is_before, here, value)
        other, there = np.where(is_before, middle, other), np.where(is_before, value, there)
    return one, other


def has_jump(heights: Heights, samples: Array) -> bool:
    """Whether the change between some two samples survives halving the way between them."""
    if not (count := min(samples.shape[1] // 2, _PAIRS)):
        return False
    pairs = samples[:, :count], samples[:, count : 2 * count]
    gaps = np.abs(np.subtract(*pairs)).max(axis=0)
    before = np.abs(np.subtract(*map(heights, pairs)))
    after = np.abs(np.subtract(*map(heights, narrowed(heights, *pairs, _HALVINGS))))
    return bool(after[gaps <= 8 * np.median(gaps)].max() > _SURVIVING * before.max())

"""The lengths of blocks and batches, and a few of many things."""

from typing import Any

import numpy as np


def power_of_two(value: float, least: int = 1, most: int = 2**62) -> int:
    """The largest power of two not above `value`, held between two others; `most` prevails."""
    return min(max(2 ** (max(int(value), 1).bit_length() - 1), least), most)


def block_length(rows: int, most: int) -> int:
    """Paths to draw at once, so that `rows` rows stay small but loops stay vector-wide."""
    return power_of_two(2**18 / max(rows, 1), power_of_two(2**21 / max(rows, 1), 1, 16), most)


def evenly(count: int, most: int) -> Any:
    """At most `most` indices below `count`, evenly from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def a_few(items: Any, most: int) -> Any:
    """At most `most` items, evenly from the first to the last."""
    return items[evenly(len(items), most)]

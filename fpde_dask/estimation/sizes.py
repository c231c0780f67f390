"""The lengths of blocks and batches."""

import math


def power_of_two(value: float, least: int, most: int) -> int:
    """The largest power of two not above `value`, held between two others; `most` prevails."""
    return min(max(2 ** math.floor(math.log2(max(value, 1))), least), most)


def block_length(rows: int, most: int) -> int:
    """Paths to draw at once, so that `rows` rows stay small but loops stay vector-wide."""
    return power_of_two(2**18 / max(rows, 1), power_of_two(2**21 / max(rows, 1), 1, 16), most)

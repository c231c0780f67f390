"""The solved problems with walls."""

from collections.abc import Iterator

from benchmarks.harness import Row
from benchmarks.solved import agreement, study

STUDIED = ("closed-disc", "leaky-ball", "column", "robin-and-held", "channel", "spectral-interval")


def run() -> Iterator[Row]:
    yield from study("walls", STUDIED)
    yield from agreement("walls")

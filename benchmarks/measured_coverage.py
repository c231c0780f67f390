"""The solved problems with tables, and with coefficients in t."""

from collections.abc import Iterator

from benchmarks.harness import Row
from benchmarks.solved import agreement, study

STUDIED = ("tidal-drift", "travelling-wave", "order-in-x", "term-structure", "logged-inlet")


def run() -> Iterator[Row]:
    yield from study("transient", STUDIED)
    yield from agreement("transient")

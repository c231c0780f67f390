"""The solved problems with a reaction."""

from collections.abc import Iterator

from benchmarks.harness import Row
from benchmarks.solved import agreement, study

STUDIED = ("fisher-100d", "allen-cahn", "sine-gordon", "kink", "allen-cahn-10d", "fisher")


def run() -> Iterator[Row]:
    yield from study("reactions", STUDIED, seeds=200)
    yield from agreement("reactions", 0.01)

"""The solved problems with a reaction."""

from collections.abc import Iterator

from benchmarks.harness import Row
from benchmarks.solved import study

STUDIED = ("fisher-100d", "allen-cahn", "sine-gordon", "kink", "allen-cahn-10d", "fisher")


def run() -> Iterator[Row]:
    return study("reactions", STUDIED, seeds=200)

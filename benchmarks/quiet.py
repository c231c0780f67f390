"""Ordinary problems keep every value and seldom warn: each packaged example, over many seeds."""

import functools
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Row, on_all_cores, serially
from fpde_dask.problem_files import catalogue, reading
from fpde_dask.results.withheld import is_any_withheld

SEEDS = 100


def _outcome(text: str, seed: int) -> tuple[bool, bool]:
    ds = serially(reading.parse_request(text, {"seed": seed}))
    return "warnings" in ds.attrs, is_any_withheld(ds)


def run() -> Iterator[Row]:
    for name, text in catalogue.examples().items():
        warns, withholds = np.mean(on_all_cores(functools.partial(_outcome, text), SEEDS), axis=0)
        found = f"warns for {warns:.0%} of seeds, withholds for {withholds:.0%}"
        yield Row(f"the example {name}", found, "≤ 2%, never", warns <= 0.02 and not withholds)

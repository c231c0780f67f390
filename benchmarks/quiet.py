"""Ordinary problems must not warn: each packaged example, over many seeds."""

import functools
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Row, on_all_cores, serially
from fpde_dask.problem_files import catalogue, reading

SEEDS = 100


def _example_warns(text: str, seed: int) -> bool:
    return "warnings" in serially(reading.parse_request(text, {"seed": seed})).attrs


def run() -> Iterator[Row]:
    for name, text in catalogue.examples().items():
        share = np.mean(on_all_cores(functools.partial(_example_warns, text), SEEDS))
        yield Row(f"the example {name}", f"warns for {share:.0%} of seeds", "≤ 2%", share <= 0.02)

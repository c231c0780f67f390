"""Whether the solved problems with walls are met, and how often their intervals hold."""

import functools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

import fpde_dask as fd
from benchmarks.harness import Row, case_problem, finish, on_all_cores, open_tally, references
from fpde_dask.runs.request import Request
from fpde_dask.runs.tally import Tally

CASES, SEEDS = references("walls"), 300
STUDIED = ("closed-disc", "leaky-ball", "column", "robin-and-held", "channel", "spectral-interval")


@functools.cache
def _planned(name: str) -> Tally:
    case = CASES[name]
    return open_tally(Request.checked(case_problem(case), case["t"], case["x"], atol=0.01, seed=0))


def covered(name: str, seed: int) -> float:
    """The share of the case's points. No seed enters the levels' pilot."""
    first = _planned(name)
    ds, exact = finish(Tally(replace(first.plan, seed=seed), first.goal, {})), CASES[name]["u"]
    return float(((ds.clt_lower <= exact) & (exact <= ds.clt_upper)).mean())


def run() -> Iterator[Row]:
    for name in STUDIED:
        share = np.mean(on_all_cores(functools.partial(covered, name), SEEDS))
        yield Row(f"{name}, atol = 0.01", f"covers {share:.1%}", "≥ 93%", share >= 0.93)
    for name, case in CASES.items():
        size = np.abs(case["u"]).max()
        ds = fd.solve(
            case_problem(case), case["t"], case["x"], atol=0.004 * size, paths=2**24, seed=1
        )
        off, width = (
            float(abs(each).max()) / size for each in (ds.u - case["u"], ds.clt_upper - ds.u)
        )
        yield Row(
            name, f"off by {off:.2%}, ± {width:.2%} of its largest value", "0.5%", off < 0.005
        )

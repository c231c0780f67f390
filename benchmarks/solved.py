"""Whether the solved problems of one file are met, and how often their intervals hold."""

import functools
from collections.abc import Iterable, Iterator

import numpy as np

import fpde_dask as fd
from benchmarks.harness import (
    Row,
    case_problem,
    on_all_cores,
    open_tally,
    references,
    reseeded,
)
from fpde_dask.runs.request import Request
from fpde_dask.runs.tally import Tally

_cases = functools.cache(references)


@functools.cache
def _planned(file: str, name: str, share: float) -> Tally:
    case = _cases(file)[name]
    atol = share * max(np.abs(case["u"]).max(), 1)
    options = {"atol": atol, "cell": case.get("cell"), "seed": 0}
    return open_tally(Request.checked(case_problem(case), case["t"], case["x"], **options))


def covered(file: str, name: str, share: float, seed: int) -> float:
    """The share of the case's points."""
    first = _planned(file, name, share)
    ds = reseeded(first, seed)
    exact = _cases(file)[name]["u"]
    return float(((ds.clt_lower <= exact) & (exact <= ds.clt_upper)).mean())


def study(
    file: str, studied: Iterable[str], seeds: int = 300, tolerance: float = 0.01
) -> Iterator[Row]:
    """The `tolerance` of the coverage runs is a share of the larger of 1 and max |u|."""
    for name in studied:
        share = np.mean(on_all_cores(functools.partial(covered, file, name, tolerance), seeds))
        yield Row(name, f"covers {share:.1%}", "≥ 93%", share >= 0.93)


def agreement(file: str, goal: float = 0.005) -> Iterator[Row]:
    """The `goal` is a share of max |u|, and the runs go a little beyond it."""
    for name, case in _cases(file).items():
        size = np.abs(case["u"]).max()
        options = {"atol": 0.8 * goal * size, "paths": 2**24, "cell": case.get("cell"), "seed": 1}
        ds = fd.solve(case_problem(case), case["t"], case["x"], **options)
        off, width = (
            float(abs(each).max()) / size for each in (ds.u - case["u"], ds.clt_upper - ds.u)
        )
        yield Row(
            name, f"off by {off:.2%}, ± {width:.2%} of its largest value", f"{goal:.1%}", off < goal
        )

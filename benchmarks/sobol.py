"""The true error of Sobol' points against plain sampling, at equal paths."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import fpde_dask as fd
from benchmarks.harness import CASES, ROOT_OF_X, Row, case_problem, on_all_cores, paper, serial

_UNSTEPPED = [name for name, case in CASES.items() if "riemann_step" not in case]


def gain(problem: fd.Problem, t: Any, x: Any, exact: Any, paths: int, seeds: int) -> float:
    """σ²/N, which is plain sampling's mean squared error, over Sobol's; the least on the grid."""
    plain = serial(problem, t, x, paths=2**22, seed=0).sigma.values ** 2 / paths
    runs = (
        serial(problem, t, x, paths=paths, seed=s, method=fd.QuasiMonteCarlo())
        for s in range(seeds)
    )
    return float((plain / np.mean([(ds.u.values - exact) ** 2 for ds in runs], axis=0)).min())


def _reference_gain(number: int) -> float:
    case = CASES[_UNSTEPPED[number]]
    return gain(case_problem(case), case["t"], case["x"], case["u"], 2**14, 1000)


def run() -> Iterator[Row]:
    second = paper(source=ROOT_OF_X), 5, 0, CASES["paper-4.2"]["u"][1][0]
    for power in (14, 18):
        yield Row(f"section 4.2, 2^{power} points", f"{gain(*second, 2**power, 100):,.0f}× lower")
    found = gain(*second, 2**22, 100)
    yield Row("section 4.2, 2^22 points", f"{found:,.0f}× lower", "≥ 10,000×", found >= 1e4)
    gains = dict(zip(_UNSTEPPED, on_all_cores(_reference_gain, len(_UNSTEPPED)), strict=True))
    worst = sorted(gains, key=gains.__getitem__)[:3]
    shown = ", ".join(f"{gains[name]:.2f}× ({name})" for name in worst)
    yield Row("the three worst reference cases, 2^14 points", shown, "≥ 1×", gains[worst[0]] >= 1)
    yield Row("the median reference case, 2^14 points", f"{np.median(list(gains.values())):.1f}×")

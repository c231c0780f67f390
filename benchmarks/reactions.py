"""What reactions cost on one core, set-up included."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import fpde_dask as fd
from benchmarks import peers
from benchmarks.harness import (
    Row,
    case_problem,
    growth,
    one_core,
    references,
    side_by_side,
    timed,
    workers,
)

CASES = references("reactions")


def run() -> Iterator[Row]:
    with one_core(), workers(1) as client:
        yield from _fisher(client)
        yield _against_picard(client)
        yield _by_dimension(client)


def _fisher(client: Any) -> Iterator[Row]:
    fisher, rng = case_problem(CASES["fisher"]), np.random.default_rng(1)

    def solve(x: Any, **options: Any) -> Any:
        return fd.solve(fisher, 3, x, seed=1, client=client, **options)

    one, variates = side_by_side(lambda: solve(0.5, atol=1e-3), lambda: peers.stable(10**7, rng))
    cost = one / variates * 1e7
    yield Row("fisher at t = 3 to 10⁻³", f"{cost:.1e} variates ({one:.1f} s)", "≤ 10⁸", cost <= 1e8)
    one, many = side_by_side(
        lambda: solve(0.5, paths=2**18),
        lambda: solve(np.linspace(0, 6, 100), paths=2**18),
    )
    yield Row("100 places against one", f"{many / one:.1f}×", "≤ 20×", many <= 20 * one)


def _against_picard(client: Any) -> Row:
    """The peer gets its best level and base, and as many repeats as its known bias leaves need."""
    case, rng = CASES["allen-cahn-10d"], np.random.default_rng(1)
    exact, theirs = case["u"][0][0], np.inf
    for level, base, count in (
        (4, 3, 8000),
        (5, 2, 8000),
        (5, 3, 2000),
        (6, 2, 2000),
        (4, 5, 2000),
    ):
        seconds, parts = timed(
            lambda level=level, base=base, count=count: [
                peers.picard(level, base, np.ones(50), np.zeros((50, 10)), rng)
                for _ in range(count // 50)
            ]
        )
        if (room := 0.005 * exact - abs(np.mean(parts) - exact)) > 0:
            theirs = min(theirs, seconds / count * (1.96 * np.std(parts) / room) ** 2)
    problem = case_problem(case)
    (ours,) = side_by_side(
        lambda: fd.solve(problem, 1, case["x"], rtol=0.005, seed=1, client=client)
    )
    found = f"{theirs / ours:.1f}× ({ours:.2f} s against {theirs:.1f} s)"
    return Row("allen-cahn-10d to 0.5%, against NumPy", found, "≥ 10×", theirs >= 10 * ours)


def _by_dimension(client: Any) -> Row:
    def solve(dim: int) -> Any:
        space = fd.FractionalLaplacian(1.5, dim)
        wide = fd.Problem(fd.Caputo(0.7), space, "(1 + mean(cos(xi)))/2", reaction="u*(1 - u)")
        return fd.solve(wide, 1, {"x1": 0}, paths=2**14, seed=1, client=client)

    dims = (100, 1000, 10_000)
    times = side_by_side(*(lambda dim=dim: solve(dim) for dim in dims))
    slope = growth(dims[1:], times[1:])
    found = ", ".join(f"{seconds:.1f}" for seconds in times) + f" s: last exponent {slope:.2f}"
    return Row("2¹⁴ trees in 100, 1,000 and 10,000 dimensions", found, "linear", slope < 1.1)

"""Speed on one core. The client, the scheduler and the worker all share it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import fpde_dask as fd
from benchmarks import peers
from benchmarks.harness import CASES, ROOT_OF_X, Row, one_core, paper, side_by_side, workers


def run() -> Iterator[Row]:
    with one_core():
        yield from _sampler()
        with workers(1) as client:
            yield from _solves(client)


def _ratio(measure: str, ours: float, theirs: float, target: float, unit: str) -> Row:
    found = f"{theirs / ours:.1f}× ({ours * 1e9:,.1f} against {theirs * 1e9:,.1f} ns {unit})"
    return Row(measure, found, f"≥ {target:g}×", theirs / ours >= target)


def _sampler() -> Iterator[Row]:
    n, rng = 2**20, np.random.default_rng(1)
    ours, numpy, scipy = side_by_side(
        lambda: fd.sampling.stable(1.5, n, rng=rng),
        lambda: peers.stable(n, rng),
        lambda: peers.scipy_stable(n, rng),
        rounds=9,
        warm=True,
    )
    yield _ratio("`sampling.stable` against blocked NumPy", ours / n, numpy / n, 3.5, "a variate")
    yield _ratio("`sampling.stable` against SciPy", ours / n, scipy / n, 8, "a variate")


def _solves(client: Any) -> Iterator[Row]:
    rng, second = np.random.default_rng(1), paper(source=ROOT_OF_X)

    def solve(problem: fd.Problem, paths: int, t: Any = 5, x: Any = 0, **options: Any) -> Any:
        return fd.solve(problem, t, x, paths=paths, seed=1, client=client, **options)

    many, few = 2**26, 2**22
    ours, theirs = side_by_side(
        lambda: solve(paper(), many), lambda: peers.algorithm_1(5, few, rng)
    )
    yield _ratio("section 4.1 against Algorithm 1 in SciPy", ours / many, theirs / few, 8, "a path")

    stepped, walked, grid_paths = 2**19, 2**17, 10**5
    grid = np.linspace(1, 10, 91), np.linspace(0, 10, 101)
    riemann, numpy, default, surface = side_by_side(
        lambda: solve(second, stepped, method=fd.Riemann(0.01)),
        lambda: peers.algorithm_2(5, 0.01, walked, rng),
        lambda: solve(second, many),
        lambda: solve(second, grid_paths, *grid),
    )
    riemann, numpy, default = riemann / stepped, numpy / walked, default / many
    yield _ratio("`Riemann` against Algorithm 2 in NumPy, h = 0.01", riemann, numpy, 3, "a path")

    samples = peers.algorithm_2(5, 0.01, 2**19, rng)
    variance = solve(second, many).sigma.item() ** 2
    if abs(samples.mean() - CASES["paper-4.2"]["u"][1][0]) > 5 * samples.std() / 2**9.5:
        raise AssertionError("the peer solves another problem")
    gain = samples.var() * numpy / (variance * default)
    found = f"{gain:.0f}× (variance {variance:.1f} against {samples.var():.1f})"
    yield Row("section 4.2: variance × time against Algorithm 2", found, "≥ 200×", gain >= 200)

    point = surface / grid_paths / (91 * 101)
    found = f"1/{default / point:.0f} ({point * 1e9:.2f} against {default * 1e9:.1f} ns a path)"
    yield Row(
        "a point of the 91 × 101 surface at 10⁵ paths, against a lone point",
        found,
        "≤ 1/20",
        default >= 20 * point,
    )

    sobol, variates = side_by_side(
        lambda: solve(second, 10**9, atol=1e-6, method=fd.QuasiMonteCarlo()),
        lambda: peers.stable(few, rng),
    )
    count = sobol / variates * few
    found = f"{count:.1e} ({sobol:.1f} s)"
    yield Row("section 4.2 to atol = 10⁻⁶, in NumPy variates", found, "≤ 3·10⁷", count <= 3e7)

"""What walls cost, set-up included, beside the whole space, Euler steps and finite differences."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

import fpde_dask as fd
from benchmarks import finite_differences, peers
from benchmarks.harness import (
    Row,
    case_problem,
    one_core,
    references,
    repeated,
    side_by_side,
    workers,
)

CASES = references("walls")
TIMES = np.linspace(0.2, 10, 50)


def run() -> Iterator[Row]:
    with one_core(), workers(1) as client:

        def solve(name: str, t: Any, x: Any, **options: Any) -> Any:
            return fd.solve(case_problem(CASES[name]), t, x, seed=1, client=client, **options)

        yield _cube(client)
        yield from _in_variates(solve)
        yield _target(solve)


def _cube(client: Any) -> Row:
    case = CASES["closed-cube-100d"]
    closed = case_problem(case)
    calls = (
        functools.partial(fd.solve, each, case["t"], case["x"], paths=2**20, seed=1, client=client)
        for each in (closed, replace(closed, domain=None))
    )
    ours, free = side_by_side(*calls)
    found = f"{ours / free:.1f}× ({ours:.2f} s against {free:.2f} s)"
    return Row("closed-cube-100d against the whole space", found, "≤ 3×", ours <= 3 * free)


def _by_differences(name: str, cells: int) -> float:
    """The value of a case at its last time and place; for the column, all the `TIMES` are found."""
    solve = finite_differences.between_walls
    faces = np.linspace(*{"closed-disc": (0, 1), "column": (0, 3)}.get(name, (0.1, 1)), cells + 1)
    centres = (faces[1:] + faces[:-1]) / 2
    if name == "closed-disc":
        values = solve(lambda s: s**0.7, 0.1, faces, (1, 0, 2), centres**2)
    elif name == "column":
        for t in (*TIMES, 6.0):
            values = solve(lambda s: s + 0.8 * s**0.6, t, faces, (0.2, -1, 1), 0.0, (5, 5))
    else:
        values = solve(np.abs, np.inf, faces, (1, 0, 3), 0.0, (1e12, 0), 1.0)
    return float(np.interp(np.ravel(CASES[name]["x"][-1])[0], centres, values))


def _peer(name: str, error: float) -> str:
    """On the coarsest mesh that meets the error."""
    exact = CASES[name]["u"][-1][-1]
    cells = next(n for n in 2 ** np.arange(3, 14) if abs(_by_differences(name, n) - exact) < error)
    (seconds,) = side_by_side(lambda: _by_differences(name, cells))
    return f"finite differences {1e3 * seconds:.2g} ms on {cells} cells"


def _in_variates(solve: Callable[..., Any]) -> Iterator[Row]:
    rng, count = np.random.default_rng(1), 2**22
    for name, t, x, most in (("closed-disc", 0.1, [[0.95, 0]], 1e8), ("column", TIMES, 1.5, 2e8)):
        call = functools.partial(solve, name, t, x, atol=1e-3)
        ours, theirs = side_by_side(call, lambda: peers.stable(count, rng))
        variates = ours / theirs * count
        found = f"{variates:.2g} ({ours:.1f} s); {_peer(name, 1e-3)}"
        yield Row(f"{name} to 10⁻³, in NumPy variates", found, f"≤ {most:.0e}", variates <= most)


def _target(solve: Callable[..., Any]) -> Row:
    """Euler's steps miss the target as if its radius were 0.5826 of a step's spread smaller.

    They get the longest step whose bias is half the tolerance. Their time is scaled up.
    """
    ours, ds = repeated(lambda: solve("target-in-a-cell", np.inf, [[0.9, 0, 0]], rtol=0.01))
    u, radius = CASES["target-in-a-cell"]["u"][0][1], 0.1
    step = (0.005 * u * 3 * radius**2 / 0.5826) ** 2 / 2
    paths = (1.96 * ds.sigma.item() / (0.005 * u)) ** 2
    points, rng = np.tile([[0.9], [0], [0]], 2**13), np.random.default_rng(1)
    (each,) = side_by_side(lambda: peers.reflected_euler(points, step, radius, rng), rounds=201)
    theirs = paths * u / step * float(each) / points.shape[1]
    found = f"{theirs / ours:.0f}× ({ours:.1f} s against {theirs:.0f} s); "
    found += _peer("target-in-a-cell", 0.01 * u)
    return Row("target-in-a-cell to 1%, against Euler", found, "≥ 20×", theirs >= 20 * ours)

"""What tables and coefficients in t cost, set-up included."""

import functools
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import xarray as xr
from scipy.interpolate import RegularGridInterpolator

import fpde_dask as fd
from benchmarks import peers
from benchmarks.harness import Row, case_problem, one_core, references, side_by_side, workers

CASES = references("transient")


def run() -> Iterator[Row]:
    with one_core(), workers(1) as client:
        yield from _lookups()
        yield from _inlet(client)
        yield _tide(client)
        yield _large_field(client)


def _lookups() -> Iterator[Row]:
    rng = np.random.default_rng(1)
    values, points = rng.random((1000, 1000)), rng.random((2**20, 2))
    for kind, power in (("even", 1), ("uneven", 2)):
        knots = np.linspace(0, 1, 1000) ** power
        ours, theirs = side_by_side(
            functools.partial(
                fd.Table(xr.DataArray(values, {"x1": knots, "x2": knots})), *points.T
            ),
            functools.partial(RegularGridInterpolator((knots, knots), values), points),
            rounds=9,
            warm=True,
        )
        found = f"{theirs / ours:.1f}× ({1e9 * ours / len(points):.0f} ns)"
        yield Row(f"a lookup, {kind} knots, against SciPy", found, "≥ 5×", theirs >= 5 * ours)


def _inlet(client: Any) -> Iterator[Row]:
    t, column = np.linspace(0, 8, 10**5), case_problem(CASES["logged-inlet"])
    series = xr.DataArray(t * np.exp(-t) * (2 + np.sin(3 * t)), {"t": t}, name="c")
    with tempfile.TemporaryDirectory() as folder:
        series.to_series().to_csv(path := Path(folder) / "inflow.csv")

        def solve(exterior: Any) -> None:
            fed = replace(column, exterior=exterior, parameters=None)
            fd.solve(fed, np.linspace(0.16, 8, 50), 2, atol=1e-3, seed=1, client=client)

        ours, theirs = side_by_side(
            lambda: solve(fd.Table(path)), lambda: solve("t*exp(-t)*(2 + sin(3*t))")
        )
    found = f"{ours / theirs:.2f}× ({ours:.2f} s against {theirs:.2f} s)"
    yield Row(
        "an inlet from a CSV of 10⁵ rows, against a formula", found, "≤ 2×", ours <= 2 * theirs
    )


def _tide(client: Any) -> Row:
    """The peer gives a third of the tolerance to its bias, which is best. Its time is scaled up."""
    case, rng = CASES["tidal-drift"], np.random.default_rng(1)
    samples = np.hstack([peers.tidal_steps(0.1, 2**14, rng) for _ in range(2048)])
    step = 0.1 * (1e-3 / 3) / abs(samples.mean(axis=1) - case["u"][1]).max()
    paths = (1.96 * samples.std(axis=1).max() / (2e-3 / 3)) ** 2
    ours, theirs = side_by_side(
        lambda: fd.solve(case_problem(case), 2, [0, 1], atol=1e-3, seed=1, client=client),
        lambda: peers.tidal_steps(step, 2**14, rng),
    )
    theirs *= paths / 2**14
    found = f"{theirs / ours:.0f}× ({ours:.1f} s against {theirs:.0f} s, at a step of {step:.1g})"
    return Row(
        "tidal-drift to 10⁻³, against first-order steps", found, "≥ 30×", theirs >= 30 * ours
    )


def _large_field(client: Any) -> Row:
    def resident() -> int:
        return max(client.run(lambda: psutil.Process().memory_info().rss).values())

    x, before, most = np.linspace(-30, 30, 3163), resident(), 0
    field = fd.Table(xr.DataArray(np.outer(np.cos(x), np.cos(x)), {"x1": x, "x2": x}), outside=0)
    problem = fd.Problem(fd.Caputo(0.7), fd.Brownian(2, drift=[field, 0]), "cos(x1)")
    sweep = fd.submit(problem, 1, [[0, 0]], paths=2**21, seed=1, client=client)
    while not sweep.done():
        most = max(most, resident())
    sweep.result()
    return Row(
        "a field of 10⁷ values on a worker",
        f"{(most - before) / field.values.nbytes:.1f}× its size",
    )

"""What a plume costs, set-up included."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

import fpde_dask as fd
from benchmarks import peers
from benchmarks.harness import (
    Row,
    case_problem,
    one_core,
    open_tally,
    references,
    repeated,
    side_by_side,
    workers,
)
from benchmarks.memory import peak_megabytes
from fpde_dask.runs.request import Request

SHEAR = case_problem(references("forward")["shear"])
TIMES = np.linspace(0.2, 2, 10)


def field(size: int) -> dict[str, Any]:
    return {"x1": np.linspace(-5, 5, size), "x2": np.linspace(-2, 2, size)}


def run() -> Iterator[Row]:
    with workers(2) as client:
        yield _whole_field(client)
        yield _against_backward(client)
    with one_core():
        yield from _tabled_step()
    with workers(2) as client:
        fd.solve(SHEAR, 2, field(1000), paths=10**7, seed=1, client=client)
        peak = max(client.run(peak_megabytes).values())
    yield Row("a worker on 10⁶ cells", f"{peak:.0f} MB", "< 1 GB", peak < 1000)


def _whole_field(client: Any) -> Row:
    options = {"paths": 2 * 10**6, "seed": 1, "client": client}
    whole, one = side_by_side(
        lambda: fd.solve(SHEAR, TIMES, field(100), **options),
        lambda: fd.solve(SHEAR, 2, [[0, 0]], cell=[10 / 99, 4 / 99], **options),
        rounds=9,
        warm=True,
    )
    found = f"{whole / one:.2f}× ({whole:.2f} s against {one:.2f} s)"
    return Row("100 × 100 cells at ten times, against one", found, "≤ 2×", whole <= 2 * one)


def _against_backward(client: Any) -> Row:
    """The backward spill is a Gaussian with a cell's variance. Its time is scaled up to the same
    largest error, from some batches on the whole field, and halved for two cores."""
    ours, ds = repeated(
        lambda: fd.solve(SHEAR, TIMES, field(100), rtol=0.02, seed=1, client=client)
    )
    widths = {"a": 10 / 99 / 12**0.5, "b": 4 / 99 / 12**0.5}
    space = fd.FractionalLaplacian(2, 2, 0.1, ["-2*x2", 0])
    spill = "exp(-(x1/a)^2/2 - (x2/b)^2/2) / (2*pi*a*b)"
    backward = fd.Problem(SHEAR.time, space, spill, parameters=widths)
    options = {"seed": 1, "client": client}
    plan = open_tally(Request.checked(backward, TIMES, field(100), seed=1)).plan
    first = plan.batches(2**17)  # by when each level has its usual share
    seconds = repeated(lambda: [plan.batch(first + k, 2**40) for k in range(64)])[0]
    peak = fd.solve(backward, TIMES[0], [[0.05, 0.02]], paths=10**5, **options)
    paths = 10**5 * (1.96 * peak.stderr.item() / (0.02 * ds.u.max().item())) ** 2
    theirs = seconds / (64 * plan.batch_size) * paths / 2
    found = f"{theirs / ours:.0f}× ({ours:.2f} s against {theirs:.0f} s)"
    return Row(
        "that field to 2% of its peak, against backward", found, "≥ 100×", theirs >= 100 * ours
    )


def _tabled_step() -> Iterator[Row]:
    side, rng = np.linspace(-10, 10, 201), np.random.default_rng(1)
    x1, x2 = np.meshgrid(side, side, indexing="ij")
    velocity = np.array([1 + np.sin(x1) * np.cos(x2), -np.cos(x1) * np.sin(x2)])
    tables = [fd.Table(xr.DataArray(v, {"x1": side, "x2": side}), outside="hold") for v in velocity]
    space = fd.FractionalLaplacian(2, 2, 0.05, tables)
    plume = fd.ForwardProblem(fd.Caputo(1), space, fd.PointSource([0, 0]))
    particles = open_tally(Request.checked(plume, 4, field(100), seed=1)).plan.estimator
    born, taken = particles._trial_births(peers.BLOCK), []
    mover = particles.transport.mover(32, taken=taken)
    ours, *others = side_by_side(
        lambda: list(particles._trial(particles.transport, mover, born, np.array([4.0]))),
        lambda: peers.tracked_by_scipy(velocity, side, 100, rng),
        lambda: peers.tracked(velocity, side, 100, rng),
        rounds=7,
    )
    ours *= 1e9 / peers.BLOCK / taken[0]
    for name, seconds in zip(("SciPy's interpolator", "its own lookup"), others, strict=True):
        theirs = 1e9 * seconds / peers.BLOCK / 100
        found = f"{theirs / ours:.1f}× ({ours:.0f} ns against {theirs:.0f} ns)"
        yield Row(f"a tabled step, against NumPy with {name}", found, "≥ 5×", theirs >= 5 * ours)

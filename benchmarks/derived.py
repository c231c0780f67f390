"""The intervals of derived quantities, and what replicates cost."""

import functools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

import fpde_dask as fd
from benchmarks.harness import (
    Row,
    on_all_cores,
    one_core,
    open_tally,
    paper,
    reseeded,
    side_by_side,
    workers,
)
from fpde_dask.runs.request import Request
from fpde_dask.runs.tally import Tally

SEEDS, HEAT = 500, fd.FractionalLaplacian(2)
X, T = np.linspace(0, 1.5, 7), np.linspace(0.2, 0.6, 5)


def _wave(alpha: float, x: Any = X) -> xr.DataArray:
    mode = fd.exact.fourier_mode(replace(paper(), time=fd.Caputo(alpha)), 1, 1, x).real
    return xr.DataArray(np.reshape(mode, (1, -1)), {"t": [1.0], "x": x})


def _in_time(values: Any) -> xr.DataArray:
    return xr.DataArray(np.reshape(values, (-1, 1)), {"t": T, "x": [1.0]})


def _rate(u: xr.DataArray) -> xr.DataArray:
    return -np.log(u).polyfit("t", 1).polyfit_coefficients.sel(degree=1)


_WAVE = paper("cos(x)"), 1, X
_HALF_LINE = fd.Problem(fd.Caputo(1), HEAT, 1, domain=fd.Interval(0, np.inf)), T, 1
_ROOM = fd.Problem(fd.Caputo(1), HEAT, "sin(pi*x/2)", domain=fd.Interval(0, 2)), T, 1
_PULLED = fd.Problem(fd.Caputo(1), fd.FractionalLaplacian(2, drift="-x"), "x^2"), 1, X
_SPILL = fd.ForwardProblem(fd.Caputo(1), HEAT, fd.PointSource(0)), 1, X
_CELLS = np.diff(special.ndtr(np.append(X - 0.125, 1.625) / 2**0.5)) / 0.25

STUDIES: dict[str, Any] = {
    "a slope in x": (_WAVE, lambda u: u.differentiate("x"), lambda: _wave(0.5)),
    "a first-passage density": (
        _HALF_LINE,
        lambda u: -u.differentiate("t"),
        lambda: _in_time(special.erf(1 / np.sqrt(4 * T))),
    ),
    "an integral": (_WAVE, lambda u: u.integrate("x"), lambda: _wave(0.5)),
    "a ratio": (_WAVE, lambda u: u.isel(x=4) / u.isel(x=0), lambda: _wave(0.5)),
    "a fitted decay rate": (_ROOM, _rate, lambda: _in_time(np.exp(-(np.pi**2) * T / 4))),
    "a slope under time steps": (
        _PULLED,
        lambda u: u.differentiate("x"),
        lambda: xr.DataArray([X**2 * np.exp(-2)], {"t": [1.0], "x": X}),
    ),
    "the mass in some cells": (
        _SPILL,
        lambda u: u.sum("x") / 4,
        lambda: xr.DataArray([_CELLS], {"t": [1.0], "x": X}),
    ),
}
"""The run, the function, and the exact u."""


def run() -> Iterator[Row]:
    for name in (*STUDIES, "a difference between slices"):
        study = functools.partial(covered, name) if name in STUDIES else _between_slices
        share = np.mean(on_all_cores(study, SEEDS))
        yield Row(name, f"covers {share:.1%}", "93% to 98%", 0.93 <= share <= 0.98)
    with one_core(), workers(1) as client:
        solve = functools.partial(fd.solve, paper(), 5, 0, paths=2**25, seed=1, client=client)
        plain, dealt = side_by_side(
            solve, functools.partial(solve, replicates=32), rounds=21, warm=True
        )
    yield Row(
        "32 replicates at a lone point", f"{dealt / plain - 1:+.1%}", "≤ 10%", dealt < 1.1 * plain
    )


@functools.cache
def _planned(name: str, alpha: float | None = None) -> Tally:
    problem, t, x = STUDIES[name][0]
    problem = replace(problem, time=fd.Caputo(alpha)) if alpha else problem
    return open_tally(Request.checked(problem, t, x, paths=20_000, replicates=32, seed=0))


def _share(ds: xr.Dataset, function: Any, u: xr.DataArray) -> float:
    found, exact = fd.derive(ds, function), function(u).values
    return float(((found.clt_lower.values <= exact) & (exact <= found.clt_upper.values)).mean())


def covered(name: str, seed: int) -> float:
    _, function, exact = STUDIES[name]
    return _share(reseeded(_planned(name), seed), function, exact())


def _between_slices(seed: int) -> float:
    """As a scan makes them: with one seed."""
    orders = 0.5, 0.55
    ds = xr.concat([reseeded(_planned("an integral", each), seed) for each in orders], "alpha")
    return _share(ds, lambda u: u.diff("alpha"), xr.concat(list(map(_wave, orders)), "alpha"))

"""The solved forward problems, and the intervals of whole fields, fringe included."""

import functools
from collections.abc import Iterator

import numpy as np
from scipy import integrate, special

import fpde_dask as fd
from benchmarks.harness import Row, on_all_cores, open_tally, references, reseeded
from benchmarks.solved import agreement, study
from fpde_dask.runs.request import Request
from fpde_dask.runs.tally import Tally

X, CELL, TIMES = np.linspace(-6, 10, 161), 0.1, (0.5, 4.0)
LAWS = {
    "1": lambda s: (2 + s, 2 * s),
    "-x": lambda s: (2 * np.exp(-s), -np.expm1(-2 * s)),
}
"""By the drift: the mean and the variance of a particle that has moved for a time s from 2."""


def run() -> Iterator[Row]:
    for drift in LAWS:
        exact = _exact(drift)
        held = np.array(on_all_cores(functools.partial(_held, drift), 200))
        fringe = exact < 0.01 * exact.max()
        for name, share in (("core", held[:, ~fringe].mean()), ("fringe", held[:, fringe].mean())):
            yield Row(f"drift {drift}, {name}", f"covers {share:.1%}", "≥ 93%", share >= 0.93)
    yield from study("forward", references("forward"), seeds=200, tolerance=0.04)
    yield from agreement("forward", 0.01)


@functools.cache
def _exact(drift: str) -> np.ndarray:
    def term(s: float, t: float) -> np.ndarray:
        mean, variance = LAWS[drift](s)
        low, high = (special.ndtr((X + side * CELL / 2 - mean) / variance**0.5) for side in (-1, 1))
        return (high - low) / CELL * np.exp(-s * s / (4 * t)) / np.sqrt(np.pi * t)

    return np.array([integrate.quad_vec(term, 1e-12, np.inf, args=(t,))[0] for t in TIMES])


@functools.cache
def _planned(drift: str) -> Tally:
    space = fd.FractionalLaplacian(2, drift=drift)
    spill = fd.ForwardProblem(fd.Caputo(0.5), space, fd.PointSource(2))
    return open_tally(Request.checked(spill, TIMES, X, paths=10**5, seed=0))


def _held(drift: str, seed: int) -> np.ndarray:
    first, exact = _planned(drift), _exact(drift)
    ds = reseeded(first, seed)
    return ((ds.clt_lower <= exact) & (exact <= ds.clt_upper)).values

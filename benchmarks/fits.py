"""How often a fit's intervals hold the truth, and how long it takes. The data are synthetic."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import mpmath
import numpy as np
import xarray as xr

import fpde_dask as fd
from benchmarks.harness import Rounds, Row, timed

DATA_SETS = 200
"""A share of these has a standard error of 1.5%. Each experiment has noise of its own."""


class Experiment(NamedTuple):
    problem: fd.Problem
    transform: Any
    """Of u at the place, as a function of s, s^α, v and D."""
    sigma: float
    place: float = 2.0


def _front(power: Any, v: float, d: float) -> Any:
    return mpmath.exp(2 * (v - mpmath.sqrt(v * v + 4 * d * power)) / (2 * d))


TRUTH = {"alpha": 0.8, "v": 1.0, "D": 0.2}
VARY = {"alpha": (0.6, 0.3, 1), "v": (0.7, 0.05, 10), "D": (0.4, 0.01, 5)}
TIMES = np.linspace(0.25, 10, 40)
_OPERATORS = fd.Caputo(0.6), fd.FractionalLaplacian(2, diffusivity="D", drift="-v")
_KNOWN = {"v": 1.0, "D": 0.2}
EXPERIMENTS = {
    "release": Experiment(
        fd.Problem(*_OPERATORS, fd.PointSource(0), parameters=_KNOWN),
        lambda s, power, v, d: power / s * _front(power, v, d) / mpmath.sqrt(v * v + 4 * d * power),
        0.005,
    ),
    "inlet": Experiment(
        fd.Problem(*_OPERATORS, 0, domain=fd.Interval(0, np.inf), exterior=1, parameters=_KNOWN),
        lambda s, power, v, d: _front(power, v, d) / s,
        0.01,
    ),
}


def curve(name: str) -> xr.DataArray:
    """By Laplace inversion."""
    own, (alpha, v, d) = EXPERIMENTS[name], TRUTH.values()
    u = [mpmath.invertlaplace(lambda s: own.transform(s, s**alpha, v, d), t) for t in TIMES]
    return xr.DataArray(np.array(u, dtype=float), {"t": TIMES}).assign_coords(x=own.place)


def run() -> Iterator[Row]:
    truth = np.array(list(TRUTH.values()))
    for number, (name, own) in enumerate(EXPERIMENTS.items()):
        exact, held, times, added = curve(name), [], [], []
        for seed in range(DATA_SETS):
            noise = np.random.default_rng([number, seed]).standard_normal(len(TIMES))
            data = exact + own.sigma * noise
            seconds, ds = timed(
                lambda d=data, s=seed, p=own.problem: fd.fit(p, d, vary=VARY, seed=s)
            )
            held.append((ds.fitted_lower.values <= truth) & (truth <= ds.fitted_upper.values))
            share = (ds.fitted_sampling_error / ds.fitted_stderr).max().item()
            times.append(seconds)
            added.append((1 - share**2) ** -0.5 - 1)
        shares = np.mean(held, axis=0)
        found = ", ".join(f"{n} {share:.0%}" for n, share in zip(TRUTH, shares, strict=True))
        yield Row(f"{name}: intervals that hold", found, "≥ 91%", shares.min() >= 0.91)
        found = f"{Rounds.of(times):.1f} s"
        yield Row(f"{name}: a fit of three parameters", found, "< 60 s", max(times) < 60)
        yield Row(f"{name}: sampling adds at most", f"{max(added):.1%}", "< 10%", max(added) < 0.1)

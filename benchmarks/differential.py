"""Random problems on the line that combine features, solved both by paths and by `Mesh()`.

The two share their formulas and little else, so a gap between them is a fault in one.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

import fpde_dask as fd
from benchmarks.closed_forms import Rng, any_clock, uniform
from benchmarks.harness import Row, on_all_cores, serial

PROBLEMS, PATHS = 1000, 2**15
MOST_GAP = 4.5
"""In standard errors. Right methods exceed it at one of 6,000 values with a chance of 4%."""


class Drawn(NamedTuple):
    problem: fd.Problem
    t: list[float]
    x: list[float]
    cell: float | None


class Comparison(NamedTuple):
    gap: float = 0.0
    """The largest, beyond both estimates of bias, in standard errors."""
    width: float = 0.0
    """The largest standard error, beside the largest |u|."""
    unserved_by: str = ""


def _one_of(rng: Rng, *options: Any) -> Any:
    return options[rng.integers(len(options))]


def _clock(rng: Rng, is_timed: bool) -> Any:
    if rng.random() < 0.15:
        orders = ["0.7 + 0.2*sin(x)", "where(x < 0.1, 0.6, 0.9)", *["0.6 + 0.2*t"] * is_timed]
        return fd.Caputo(_one_of(rng, *orders))
    return any_clock(rng)[0]


def _motion(rng: Rng, beta: float, is_timed: bool) -> Any:
    c, b, at = uniform(rng, 0.2, 1), uniform(rng, -1, 1), uniform(rng, -0.5, 0.5)
    noises = [c, c, c, f"{c}*(1 + 0.5*sin(2*x))", f"{c}*(1 + (x > {at}))"]
    drifts = [0, 0, b, f"{b} - x", f"{b}*cos(x)"]
    noise = _one_of(rng, *noises, *[f"{c}*(0.5 + t)"] * is_timed)
    drift = _one_of(rng, *drifts, *[f"{b}*sin(4*t)", f"{b}*(t > 0.3)"] * is_timed)
    if beta == 2:
        form = _one_of(rng, "Laplacian", "Brownian")
        if form == "Brownian":
            return fd.Brownian(covariance=noise, drift=drift)
    elif rng.random() < 0.4:
        return fd.RieszFeller(beta, diffusivity=noise, skew=uniform(rng, -1, 1), drift=drift)
    return fd.FractionalLaplacian(beta, diffusivity=noise, drift=drift)


def _domain(rng: Rng, has_walls: bool, has_flux: bool) -> Any:
    low, high = uniform(rng, -1.5, -0.8), uniform(rng, 0.9, 1.6)
    left, right = fd.Interval(low, np.inf), fd.Interval(-np.inf, high)
    shapes = [left, left & right, left & right, fd.Interval(low, 0.3) | fd.Interval(0.5, high)]
    if has_walls:
        flux = uniform(rng, 0.2, 1) * has_flux
        leaky = fd.Reflecting(left, rate=uniform(rng, 0.3, 3), flux=flux)
        shapes += [fd.Reflecting(left) & right, leaky & right, leaky & fd.Reflecting(right)]
    return _one_of(rng, *shapes)


def drawn(seed: int) -> Drawn:
    rng = np.random.default_rng([2, seed])
    is_forward, has_domain = rng.random(2) < [0.35, 0.65]
    is_steady = has_domain and not is_forward and rng.random() < 0.15
    is_timed = not is_steady and rng.random() < 0.4
    beta = _one_of(rng, 2, 2, 2, uniform(rng, 1.1, 1.9), uniform(rng, 1.1, 1.9), 0.8)
    at, strength = uniform(rng, -0.5, 0.2), uniform(rng, 0.3, 1.5)
    bumps = [f"exp(-2*(x - {at})^2)", f"abs(x - {at}) < 0.5", f"max(1 - abs(x - {at}), 0)"]
    data = bumps + ([fd.PointSource(at)] if is_forward else ["1", "cos(2*x)", "tanh(x) + 1"])
    pulse = f"({_one_of(rng, *bumps)})*(abs(t - 0.3) < 0.1)"
    decays = [0, 0, strength, f"{strength}*(1 + sin(x))", f"{strength}*(x > {at})"]
    options: dict[str, Any] = {
        "initial": _one_of(rng, *data),
        "source": _one_of(rng, None, None, _one_of(rng, *data), *[pulse] * is_timed),
        "decay": _one_of(rng, *decays, *[f"{strength}*t"] * is_timed),
    }
    clock, motion = _clock(rng, is_timed), _motion(rng, beta, is_timed)
    if has_domain:
        options["domain"] = _domain(rng, beta == 2, not is_forward)
        if not is_forward:
            options["exterior"] = _one_of(rng, 0, 1, "x > 0", *["t < 0.4"] * is_timed)
    special = rng.random()
    if is_steady:
        options["decay"] = _one_of(rng, strength, f"{strength}*(2 + sin(x))")
    elif special < 0.07 and has_domain:
        clock, motion = any_clock(rng)[0], fd.FractionalLaplacian(min(beta, 1.7), spectral=True)
        options |= {"decay": strength, "domain": fd.Interval(-1, 1.2)}
    elif special < 0.17 and not is_forward:
        clock, motion = any_clock(rng)[0], fd.FractionalLaplacian(beta, diffusivity=0.5)
        options |= {"decay": 0, "source": None, "initial": _one_of(rng, *bumps)}
        options["reaction"] = _one_of(rng, "u*(1 - u)", "-u^2", "0.5*sin(u)")
        if has_domain:
            options["domain"] = fd.Interval(-1, 1.2)
    problem = (fd.ForwardProblem if is_forward else fd.Problem)(clock, motion, **options)
    t = [np.inf] if is_steady else [0.45, uniform(rng, 0.6, 1.2)]
    return Drawn(problem, t, [-0.5, 0.1, 0.7], 0.3 if is_forward else None)


def compared(seed: int, paths: int = PATHS) -> Comparison:
    problem, t, x, cell = drawn(seed)
    try:
        meshed = serial(problem, t, x, cell=cell, method=fd.Mesh())
    except ValueError:
        return Comparison(unserved_by="the mesh")
    try:
        sampled = serial(problem, t, x, cell=cell, paths=paths, seed=seed)
    except ValueError:
        return Comparison(unserved_by="paths")
    if meshed.status.any():
        return Comparison(unserved_by="the mesh")
    if "mesh" in sampled.attrs or sampled.status.all():
        return Comparison(unserved_by="paths")
    gaps = []
    for name in ("u", "mass", "absorbed") if cell else ("u",):
        error, upper = ("stderr", "clt_upper") if name == "u" else _of_total(name)
        stderr = sampled[error]
        # What an interval holds beyond its standard errors is its allowance for bias.
        bias = (sampled[upper] - sampled[name] - 1.96 * stderr).clip(0)
        bias += meshed[upper] - meshed[name] + 1e-9
        beyond = (abs(sampled[name] - meshed[name]) - bias).clip(0)
        gaps.append(float((beyond / (stderr + 1e-300)).fillna(0).max()))
    return Comparison(max(gaps), float(sampled.stderr.max() / abs(meshed.u).max()))


def _of_total(name: str) -> tuple[str, str]:
    return f"{name}_stderr", f"{name}_upper"


def run() -> Iterator[Row]:
    found = on_all_cores(compared, PROBLEMS)
    served = [each for each in found if not each.unserved_by]
    yield Row("problems that both solve", f"{len(served):,} of {PROBLEMS:,}")
    for side in ("the mesh", "paths"):
        seeds = [seed for seed, each in enumerate(found) if each.unserved_by == side]
        yield Row(f"refused or withheld by {side}", f"{len(seeds)}: {seeds}")
    width = np.nanmedian([each.width for each in served])
    yield Row("the paths' standard error, in the median", f"{width:.2%} of the largest u")
    apart = [seed for seed, each in enumerate(found) if each.gap > MOST_GAP]
    yield Row(f"seeds that differ by over {MOST_GAP} of those", str(apart), "none", not apart)

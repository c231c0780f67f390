"""Hard data: how often an interval misses with no warning."""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import fpde_dask as fd
from benchmarks import hard_steps
from benchmarks.hard_problems import FAMILIES
from benchmarks.harness import Row, case_problem, on_all_cores, references, serial

SEEDS, DRAWS, STEPPED_DRAWS = 1000, 2000, 200
METHODS = {"plain": fd.MonteCarlo(), "Sobol'": fd.QuasiMonteCarlo()}
HARD = references("hard-data")


class Outcome(NamedTuple):
    covers: float
    warns: float
    silent: float
    width: float


def outcome(ds: xr.Dataset, exact: float) -> Outcome:
    lower, upper, warns = ds.clt_lower.item(), ds.clt_upper.item(), "warnings" in ds.attrs
    covers = lower <= exact <= upper
    return Outcome(covers, warns, not covers and not warns, (upper - lower) / 2 / (abs(exact) or 1))


def case_outcome(name: str, method: str, seed: int) -> Outcome:
    case = HARD[name]
    ds = serial(case_problem(case), case["t"], case["x"], seed=seed, method=METHODS[method])
    return outcome(ds, case["u"][0][0])


def drawn_outcome(index: int) -> Outcome:
    """The families in turn, and for each the two methods in turn."""
    family = list(FAMILIES.values())[index % len(FAMILIES)]
    problem, t, x, exact = family(np.random.default_rng(index))
    method, paths = [(None, 10**5), (fd.QuasiMonteCarlo(), 2**14)][index // len(FAMILIES) % 2]
    return outcome(serial(problem, t, x, paths=paths, seed=index, method=method), exact)


def _mean(outcomes: Any) -> Outcome:
    return Outcome(*np.mean(outcomes, axis=0))


def _cases() -> Iterator[Row]:
    for name, case in HARD.items():
        for method, (least, most) in zip(METHODS, [(0.93, 0.97), (0.92, 0.98)], strict=True):
            found = _mean(on_all_cores(functools.partial(case_outcome, name, method), SEEDS))
            shown = f"covers {found.covers:.1%}, warns {found.warns:.1%}, silent {found.silent:.1%}"
            if case["expect"] == "honest":
                yield Row(f"{name}, {method}", shown, "silent ≤ 7%", found.silent <= 0.07)
                continue
            met = least <= found.covers <= most and found.warns <= 0.05 and found.width < 0.06
            target = f"covers {least:.0%} to {most:.0%}, warns ≤ 5%, ± < 6%"
            yield Row(f"{name}, {method}", f"{shown}, ± {found.width:.2%}", target, met)


def _generated() -> Iterator[Row]:
    outcomes = on_all_cores(drawn_outcome, DRAWS)
    families = {name: _mean(outcomes[i :: len(FAMILIES)]) for i, name in enumerate(FAMILIES)}
    for name, found in families.items():
        yield Row(f"generated: {name}", f"warns {found.warns:.1%}, silent {found.silent:.1%}")
    worst, silent = max(families, key=lambda name: families[name].silent), _mean(outcomes).silent
    shown = f"silent {silent:.1%}; the worst family is {worst}"
    yield Row(f"all {DRAWS:,} generated problems", shown, "≤ 7%", silent <= 0.07)


def stepped_outcome(family: str, seed: int) -> Outcome:
    problem, t, x, exact = hard_steps.drawn(family, seed)
    return outcome(serial(problem, t, x, paths=10**4, seed=seed, method=fd.Multilevel()), exact)


def stepped() -> Iterator[Row]:
    warns = []
    for family in hard_steps.FAMILIES:
        found = _mean(on_all_cores(functools.partial(stepped_outcome, family), STEPPED_DRAWS))
        shown = f"warns {found.warns:.1%}, silent {found.silent:.1%}"
        yield Row(f"stepped: {family}", shown, "silent ≤ 7%", found.silent <= 0.07)
        warns.append(found.warns)
    yield Row("all stepped problems", f"warns {np.mean(warns):.1%}", "≤ 10%", np.mean(warns) <= 0.1)


def run() -> Iterator[Row]:
    yield from _cases()
    yield from _generated()
    yield from stepped()

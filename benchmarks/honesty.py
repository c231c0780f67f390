"""Hard data: how often an interval misses, and how often there is none, or no value."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import fpde_dask as fd
from benchmarks import hard_steps
from benchmarks.hard_problems import FAMILIES
from benchmarks.harness import Row, case_problem, for_seeds, on_all_cores, references, serial

SEEDS, DRAWS, STEPPED_DRAWS = 1000, 2000, 200
METHODS = {"plain": fd.MonteCarlo(), "Sobol'": fd.QuasiMonteCarlo()}
_HONEST = "misses ≤ 7%, no u ≤ 2%"
HARD = references("hard-data")


class Outcome(NamedTuple):
    covers: float
    bare: float
    """The value stands, with no interval."""
    withheld: float
    """Or refused."""
    misses: float
    width: float

    def __str__(self) -> str:
        return f"misses {self.misses:.1%}, no interval {self.bare:.1%}, no u {self.withheld:.1%}"


def outcome(problem: fd.Problem, t: Any, x: Any, exact: float, **options: Any) -> Outcome:
    try:
        return _judged(serial(problem, t, x, **options), exact)
    except ValueError:
        return Outcome(False, False, True, False, np.nan)


def _judged(ds: xr.Dataset, exact: float) -> Outcome:
    lower, upper, withheld = ds.clt_lower.item(), ds.clt_upper.item(), bool(ds.status.item())
    is_bare, width = np.isnan(lower) and not withheld, (upper - lower) / 2 / (abs(exact) or 1)
    misses = exact < lower or upper < exact
    return Outcome(lower <= exact <= upper, is_bare, withheld, misses, width)


@functools.cache
def _solver(name: str, method: str) -> Callable[[int], xr.Dataset]:
    case = HARD[name]
    return for_seeds(case_problem(case), case["t"], case["x"], method=METHODS[method])


def case_outcome(name: str, method: str, seed: int) -> Outcome:
    """No reference case may be refused."""
    return _judged(_solver(name, method)(seed), HARD[name]["u"][0][0])


def drawn_outcome(index: int) -> Outcome:
    """The families in turn, and for each the two methods in turn."""
    family = list(FAMILIES.values())[index % len(FAMILIES)]
    problem, t, x, exact = family(np.random.default_rng(index))
    method, paths = [(None, 10**5), (fd.QuasiMonteCarlo(), 2**14)][index // len(FAMILIES) % 2]
    return outcome(problem, t, x, exact, paths=paths, seed=index, method=method)


def _mean(outcomes: Any) -> Outcome:
    return Outcome(*np.nanmean(outcomes, axis=0))


def _is_honest(found: Outcome) -> bool:
    return found.misses <= 0.07 and found.withheld <= 0.02


def _cases() -> Iterator[Row]:
    for name, case in HARD.items():
        for method, (least, most) in zip(METHODS, [(0.93, 0.97), (0.92, 0.98)], strict=True):
            found = _mean(on_all_cores(functools.partial(case_outcome, name, method), SEEDS))
            shown = f"covers {found.covers:.1%}, {found}"
            if case["expect"] == "honest":
                yield Row(f"{name}, {method}", shown, _HONEST, _is_honest(found))
                continue
            met = least <= found.covers <= most and found.bare <= 0.05 and found.width < 0.06
            target = f"covers {least:.0%} to {most:.0%}, no interval ≤ 5%, ± < 6%"
            yield Row(f"{name}, {method}", f"{shown}, ± {found.width:.2%}", target, met)


def _generated() -> Iterator[Row]:
    outcomes = on_all_cores(drawn_outcome, DRAWS)
    families = {name: _mean(outcomes[i :: len(FAMILIES)]) for i, name in enumerate(FAMILIES)}
    for name, found in families.items():
        yield Row(f"generated: {name}", str(found))
    found = _mean(outcomes)
    yield Row(f"all {DRAWS:,} generated problems", str(found), _HONEST, _is_honest(found))


def stepped_outcome(family: str, seed: int) -> Outcome:
    problem, t, x, exact = hard_steps.drawn(family, seed)
    return outcome(problem, t, x, exact, paths=10**4, seed=seed, method=fd.Multilevel())


def stepped() -> Iterator[Row]:
    for family in hard_steps.FAMILIES:
        found = _mean(on_all_cores(functools.partial(stepped_outcome, family), STEPPED_DRAWS))
        yield Row(f"stepped: {family}", str(found), _HONEST, _is_honest(found))


def run() -> Iterator[Row]:
    yield from _cases()
    yield from _generated()
    yield from stepped()

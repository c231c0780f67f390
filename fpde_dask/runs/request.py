"""All that a user asks of a run, checked."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from fpde_dask import _checks
from fpde_dask.equation.grid import Grid
from fpde_dask.equation.problem import Problem, resolved
from fpde_dask.estimation.choice import checked_method
from fpde_dask.estimation.methods import Method
from fpde_dask.intervals.goal import Goal
from fpde_dask.results.scans import label


class Scan(NamedTuple):
    over: dict[str, list[float]]
    settings: tuple[dict[str, float], ...]
    slices: tuple["Request", ...]


@contextlib.contextmanager
def naming(setting: dict[str, float] | None) -> Iterator[None]:
    """Say in which slice of a scan the input was bad."""
    try:
        yield
    except (ValueError, TypeError) as error:
        if not setting:
            raise
        raise type(error)(f"at {label(setting)}: {error}") from error


@dataclass(frozen=True)
class Request:
    problem: Problem
    grid: Grid
    method: Method
    goal: Goal
    seed: int | None

    scan: Scan | None = None
    """For a scan, whose first slice the other fields describe."""
    statement: Any = None
    """The problem's tables as written, in which numbers may be derived from parameters."""
    doubts: tuple[str, ...] = ()
    """Warnings about how it was asked for."""

    @property
    def slices(self) -> list[tuple["Request", dict[str, float] | None]]:
        """Each with its setting."""
        if not self.scan:
            return [(self, None)]
        return list(zip(self.scan.slices, self.scan.settings, strict=True))

    @classmethod
    def checked(
        cls,
        problem: Any,
        t: Any,
        x: Any,
        *,
        paths: Any = None,
        atol: Any = None,
        rtol: Any = None,
        method: Any = None,
        seed: Any = None,
        confidence: Any = 0.95,
    ) -> "Request":
        if not isinstance(problem, Problem):
            raise TypeError(f"problem must be a Problem, not {problem!r}")
        if not isinstance(method, Method | None):
            raise TypeError(
                "method must be MonteCarlo(), QuasiMonteCarlo(), Multilevel() or Riemann(step), "
                f"not {method!r}"
            )
        if isinstance(seed, str) and seed.isdecimal():  # as a result's attributes hold it
            seed = int(seed)
        problem, grid = resolved(problem), Grid(t, x, dim=problem.space.dim, start=problem.start)
        return cls(
            problem,
            grid,
            checked_method(problem, grid, method),
            Goal.checked(paths, atol, rtol, confidence),
            None if seed is None else _checks.whole("seed", seed, least=0),
        )

"""A scan: one request for each combination of some parameters' values."""

import itertools
import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fpde_dask import _checks
from fpde_dask.equation.problem import Problem
from fpde_dask.equation.record import Record
from fpde_dask.runs.request import Request, Scan, naming

MOST_SLICES = 10**5

Setting = dict[str, float]


def scan_request(over: Any, request_at: Callable[[Setting], Request]) -> Request:
    """Every slice is checked now."""
    if not isinstance(over, Mapping) or not over:
        raise ValueError(
            f"over must name what to vary, as in {{'alpha': [0.5, 0.7]}}, not {over!r}"
        )
    sides = {name: _checks.vector(f"the scan of {name!r}", given) for name, given in over.items()}
    for name, side in sides.items():
        if len(np.unique(side)) < len(side):
            raise ValueError(f"the scan of {name!r} has a value twice; give each once")
    if (count := math.prod(map(len, sides.values()))) > MOST_SLICES:
        raise ValueError(f"the scan has {count:,} slices and the limit is {MOST_SLICES:,}; thin it")
    settings = [
        dict(zip(sides, each, strict=True))
        for each in itertools.product(*(s.tolist() for s in sides.values()))
    ]
    slices = []
    for setting in settings:
        with naming(setting):
            slices.append(request_at(setting))
            if not is_same_run(slices[-1], slices[0]):
                raise ValueError(
                    "the grid, seed, paths or tolerance differ from the first slice's; "
                    "a scan has one of each"
                )
            slices[-1] = replace(slices[-1], grid=slices[0].grid)
    values = {name: side.tolist() for name, side in sides.items()}
    return replace(slices[0], scan=Scan(values, tuple(settings), tuple(slices)))


def is_same_run(one: Request, other: Request) -> bool:
    """Whether they differ at most in their problems and methods."""
    a, b = one.grid, other.grid
    return (
        (one.goal, one.seed, a.dim, a.start) == (other.goal, other.seed, b.dim, b.start)
        and np.array_equal(a.t, b.t)
        and np.array_equal(a.values, b.values)
    )


def adjustable(problem: Problem) -> dict[str, list[str]]:
    """The names that a scan may vary, each with where it stands."""
    homes: dict[str, list[str]] = {}
    for home in ("time", "space"):
        for name in _numeric(getattr(problem, home)):
            homes[name] = [home]
    homes["decay"] = ["equation"]
    for name in problem.parameters or ():
        homes.setdefault(name, []).append("parameters")
    return homes


def homes_of(problem: Problem, name: Any) -> list[str]:
    """A parameter named like an argument is varied with it, if it stands for it."""
    homes = adjustable(problem)
    if name not in homes:
        raise ValueError(
            f"unknown name {name!r}: only parameters, decay and an operator's numbers can be "
            f"varied; {_checks.suggestion(str(name), homes)}"
        )
    if len(homes[name]) == 1:
        return homes[name]
    home = homes[name][0]
    value = getattr(problem if home == "equation" else getattr(problem, home), name)
    if not isinstance(value, numbers.Real):
        return ["parameters"]
    if value != (problem.parameters or {})[name]:
        raise ValueError(
            f"{name!r} is both an argument and a parameter, with different values; "
            "rename the parameter"
        )
    return homes[name]


def with_setting(problem: Problem, setting: Setting) -> Problem:
    changes: dict[str, Any] = {"time": {}, "space": {}, "equation": {}, "parameters": {}}
    for name, value in setting.items():
        for home in homes_of(problem, name):
            changes[home][name] = value
    return replace(
        problem,
        time=replace(problem.time, **changes["time"]),
        space=replace(problem.space, **changes["space"]),
        parameters={**(problem.parameters or {}), **changes["parameters"]},
        **changes["equation"],
    )


def _numeric(operator: Record) -> list[str]:
    """The arguments that can be one number. The dimension would change the grid."""
    lists = ("dim", "orders", "weights", "directions")
    return [name for name in operator.arguments() if name not in lists]

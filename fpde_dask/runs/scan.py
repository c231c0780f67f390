"""A scan: one request for each combination of some parameters' values."""

import itertools
import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fpde_dask import _checks
from fpde_dask._checks import Array
from fpde_dask._sizes import evenly
from fpde_dask.equation.problem import Problem
from fpde_dask.equation.record import Record
from fpde_dask.estimation.methods import Mesh
from fpde_dask.runs.request import Request, Scan, naming

MOST_SLICES = 10**5
_FEW_SLICES = 32

Setting = dict[str, float]


def scan_request(over: Any, request_at: Callable[[Setting], Request]) -> Request:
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
    values = {name: side.tolist() for name, side in sides.items()}
    scan = Scan(values, request_at, _first_checked(list(sides.values())))
    with naming(scan.setting(0)):
        request = replace(request_at(scan.setting(0)), scan=scan)
    methods = [request.slice(number).method for number in scan.first_checked]
    return replace(request, method=Mesh()) if Mesh() in methods else request


def _first_checked(sides: list[Array]) -> list[int]:
    """All of a small scan. Of a large one its corners, where limits are passed, and some others."""
    shape = [len(side) for side in sides]
    corners = itertools.product(*((side.argmin(), side.argmax()) for side in sides))
    found = [np.ravel_multi_index(c, shape) for c in itertools.islice(corners, _FEW_SLICES)]
    found.append(np.ravel_multi_index([side.argmax() for side in sides], shape))
    return np.union1d(np.array(found), evenly(math.prod(shape), _FEW_SLICES)).tolist()


def adjustable(problem: Problem) -> dict[str, list[str]]:
    """The names that a scan may vary, each with where it stands."""
    homes: dict[str, list[str]] = {}
    for home in ("time", "space"):
        for name in _numeric(getattr(problem, home)):
            homes[name] = [home]
    homes["decay"] = ["equation"]
    for name, value in (problem.parameters or {}).items():
        if isinstance(value, float):
            homes.setdefault(name, []).append("parameters")
    return homes


def homes_of(problem: Problem, name: Any) -> list[str]:
    """A parameter named like an argument is varied with it, if it stands for it."""
    homes = adjustable(problem)
    if name not in homes and name in (problem.parameters or ()):
        raise ValueError(f"{name} is a table; to vary it, multiply it by another parameter")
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

"""What must be equal for stored sums to belong to a request."""

import hashlib
import json
from typing import Any

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.equation.function import Function
from fpde_dask.equation.grid import Grid
from fpde_dask.equation.problem import all_functions, data_of, describe_problem
from fpde_dask.equation.record import Record, defaults, describe
from fpde_dask.runs.request import Request


def settings(request: Request) -> dict[str, Any]:
    grid = request.grid
    digest = hashlib.sha256(repr((len(grid.t), grid.columns.tolist())).encode())
    for values in (grid.t, grid.values):
        digest.update(values.astype("<f8").tobytes())
    described = describe_problem(request.problem)
    for function in data_of(request.problem):
        if not function.expression:
            described[function.name] = "callable"
        elif isinstance(function.given, str):
            described[function.name] = "".join(function.given.split())
    described |= {"method": describe(request.method), "grid": digest.hexdigest()}
    return json.loads(json.dumps(described))


def differences(stored: dict[str, Any], request: Request) -> list[str]:
    """The settings that differ. An argument that the stored ones lack was at its default."""
    now, stored = settings(request), _with_defaults(stored, request.problem)
    stored["method"] = _with_defaults(stored["method"], request.method)
    return [name for name in now | stored if stored.get(name) != now.get(name)]


def _with_defaults(stored: dict[str, Any], record: Record) -> dict[str, Any]:
    filled = json.loads(json.dumps(defaults(record))) | stored
    for name, value in record.arguments().items():
        if isinstance(value, Record) and isinstance(filled.get(name), dict):
            filled[name] = _with_defaults(filled[name], value)
    return filled


def probes(request: Request) -> dict[str, Array]:
    """The values of each callable at fixed points: its code says nothing of what it closes over."""
    return {
        # Several may share a name.
        function.name + f" (function {number + 1})" * (number > 3): _probe(function, request.grid)
        for number, function in enumerate(all_functions(request.problem))
        if not function.expression
    }


def same_values(stored: Array, found: Array) -> bool:
    """Up to the rounding in which two maths libraries differ."""
    return stored.shape == found.shape and np.allclose(stored, found, 1e-12, 0, equal_nan=True)


def _probe(function: Function, grid: Grid) -> Array:
    # These points are part of the checkpoint format; RandomState's stream never changes.
    rng = np.random.RandomState(0)
    count = max(16, min(2**13, 2**21 // grid.dim))
    scales = np.where(np.arange(count) % 2, 3.0, 10.0 ** rng.randint(-6, 7, count))
    points = grid.points(rng.randint(grid.places, size=count))
    points += scales * rng.uniform(-1, 1, (grid.dim, count))
    times = grid.start + grid.spans.max() * rng.uniform(0, 1, count)
    values = np.full(count, np.nan)
    for scale in np.unique(scales):
        chosen = scales == scale
        try:
            values[chosen] = function(points[:, chosen], times[chosen])
        except (ValueError, TypeError):  # it may be undefined where no path goes
            continue
    return values

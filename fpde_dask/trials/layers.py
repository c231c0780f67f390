"""Thin layers of Python functions, whose form is unknown. They are sought along trial paths."""

import math
from collections.abc import Iterator

import numpy as np

from fpde_dask._checks import Array
from fpde_dask._sizes import evenly
from fpde_dask.equation.function import Function
from fpde_dask.equation.grid import Grid, show_point
from fpde_dask.formulas.lookup import Lookup
from fpde_dask.paths.steps.medium import Medium
from fpde_dask.paths.steps.pacing import Layer
from fpde_dask.profiles.legs import sampled_bumps
from fpde_dask.profiles.search import Heights

_MOST_LAYERS, _MOST_DIM = 8, 64
_TIMES = 2**16


def find_layers(medium: Medium, lines: Array, length: float) -> list[Layer]:
    """Planes that hold them. Raises `ValueError` if a few planes cannot.

    `lines` has shape (dim, stops, walkers), and `length` is how far paths get.
    """
    layers: list[Layer] = []
    if medium.dim > _MOST_DIM:
        return layers
    for name, heights in _opaque_heights(medium):
        tops, widths, along = sampled_bumps(heights, lines, length)
        for _ in range(_MOST_LAYERS + 1):
            is_open = np.ones(len(widths), dtype=bool)
            for normal, offset, width in layers:
                is_open &= np.abs(normal @ tops - offset) > 4 * width
            if not is_open.any():
                break
            k = np.flatnonzero(is_open)[widths[is_open].argmin()]
            if len(layers) == _MOST_LAYERS:
                raise ValueError(
                    f"{name} has thin layers, as near x = {show_point(tops[:, k], 6)}, which time "
                    "steps can pass over. Write it as an expression, whose layers they follow"
                )
            layers.append(_plane(heights, tops[:, k], along[:, k] * widths[k]))
    return layers


def tabled_in_time(medium: Medium, grid: Grid, points: Array) -> list[Lookup]:
    """Each Python function of t at a few points, so that steps can follow its pulses."""
    count = int(np.clip(2**22 // medium.dim, 64, _TIMES))
    times = grid.start + grid.spans.max() * (np.arange(count) + 0.5) / count
    points = points[:, evenly(points.shape[1], 6)]
    found = []
    walls = [function for each in medium.model.conditions for function in each]
    for function in _functions(medium) + walls:
        if function.uses_time and function.is_opaque:
            values = np.nan_to_num(function.over_time(points, times).T, posinf=0.0, neginf=0.0)
            found.append(Lookup({"t": times, "x": np.arange(float(points.shape[1]))}, values))
    return found


def _functions(medium: Medium) -> list[Function]:
    functions = [f for field in medium.fields.values() for f in field.functions]
    return [*functions, medium.source] if medium.source else functions


def _opaque_heights(medium: Medium) -> Iterator[tuple[str, Heights]]:
    """One number at each point, or NaN outside the domain. A noise counts by its logarithm."""
    domain = medium.model.domain
    for function in _functions(medium):

        def heights(points: Array, function=function) -> Array:  # type: ignore[no-untyped-def]
            values = function.trial(points)
            if medium.noise and function.name == medium.noise.name:
                values = np.log(np.abs(values) + 1e-300)
            return np.where(domain.contains(points), values, np.nan) if domain else values

        if function.is_opaque:
            yield function.name, heights


def _plane(heights: Heights, top: Array, across: Array) -> Layer:
    """`across` leads from the top out of the layer. Its normal is where that way is shortest."""
    dim = len(top)
    reach = float(np.linalg.norm(across))
    distances = reach * 2.0 ** np.arange(-8, 16, 1 / 64)
    with np.errstate(all="ignore"):
        peak, side = heights(np.column_stack([top, top + across]))

    def way_out(direction: Array) -> float:
        with np.errstate(all="ignore"):
            values = heights(top[:, None] + direction[:, None] * distances)
        is_out = np.abs(values - peak) > abs(side - peak) / 2
        return float(distances[is_out.argmax()]) if is_out.any() else math.inf

    ahead, behind = (np.array([way_out(sign * axis) for axis in np.eye(dim)]) for sign in (1, -1))
    inverses = 1 / (ahead + behind)
    if not inverses.any():
        return Layer(across / reach, float(across @ top) / reach, reach)
    first = np.eye(dim)[inverses.argmax()]
    for j, axis in enumerate(np.eye(dim)):  # the signs, from the ways along diagonals
        along, against = (way_out(first + s * axis) + way_out(-first - s * axis) for s in (1, -1))
        inverses[j] *= 1 if along <= against else -1
    width = 1 / float(np.linalg.norm(inverses))
    return Layer(inverses * width, float(inverses @ top) * width, width / 2)

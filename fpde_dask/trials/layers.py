"""Thin layers of Python functions, whose form is unknown. They are sought along trial paths."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from fpde_dask._checks import Array
from fpde_dask._sizes import evenly
from fpde_dask.equation.function import Function
from fpde_dask.equation.grid import Grid, show_point
from fpde_dask.formulas.lookup import Lookup
from fpde_dask.paths.steps.medium import Medium
from fpde_dask.paths.steps.pacing import Layer

_SAMPLES, _MOST_NUMBERS = 2**10, 2**19  # along a leg of a path, and in all
_MOST_LAYERS, _MOST_DIM = 8, 64
_TIMES = 2**16
_THIN = 1 / 32  # of the distance that paths cover
_SEEN = 0.25  # of a function's size
_RIPPLING = 0.15  # of the way; bumps that fill more are sampled by any steps

Profile = Callable[[Array], Array]


def find_layers(medium: Medium, lines: Array, length: float) -> list[Layer]:
    """Planes that hold them. Raises `ValueError` if a few planes cannot.

    `lines` has shape (dim, stops, walkers), and `length` is how far paths get.
    """
    layers: list[Layer] = []
    if medium.dim > _MOST_DIM:
        return layers
    for name, profile in _profiles(medium):
        tops, widths, along = _bumps(profile, lines, length)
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
            layers.append(_plane(profile, tops[:, k], along[:, k] * widths[k]))
    return layers


def tabled_in_time(medium: Medium, grid: Grid, points: Array) -> list[Lookup]:
    """Each Python function of t at a few points, so that steps can follow its pulses."""
    count = int(np.clip(2**22 // medium.dim, 64, _TIMES))
    times = grid.start + grid.spans.max() * (np.arange(count) + 0.5) / count
    points, found = points[:, evenly(points.shape[1], 6)], []
    walls = [function for each in medium.model.conditions for function in each]
    for function in _functions(medium) + walls:
        if function.uses_time and function.is_opaque:
            values = np.nan_to_num(function.over_time(points, times).T, posinf=0.0, neginf=0.0)
            found.append(Lookup({"t": times, "x": np.arange(float(points.shape[1]))}, values))
    return found


def _functions(medium: Medium) -> list[Function]:
    functions = [f for field in medium.fields.values() for f in field.functions]
    return [*functions, medium.source] if medium.source else functions


def _profiles(medium: Medium) -> Iterator[tuple[str, Profile]]:
    """One number at each point, or NaN outside the domain. A noise counts by its logarithm."""
    domain = medium.model.domain
    for function in _functions(medium):

        def profile(points: Array, function=function) -> Array:  # type: ignore[no-untyped-def]
            values = function.trial(points)
            if medium.noise and function.name == medium.noise.name:
                values = np.log(np.abs(values) + 1e-300)
            return np.where(domain.contains(points), values, np.nan) if domain else values

        if function.is_opaque:
            yield function.name, profile


def _bumps(profile: Profile, lines: Array, length: float) -> tuple[Array, Array, Array]:
    """Where it differs from both sides in the same sense, the half-widths, and the directions."""
    dim = len(lines)
    starts, moves = lines[:, :-1].reshape(dim, -1), np.diff(lines, axis=1).reshape(dim, -1)
    sizes = np.linalg.norm(moves, axis=0)
    legs = np.flatnonzero((sizes > _THIN * length) & (sizes < 8 * length))
    legs = np.random.default_rng(0).permutation(legs)[: _MOST_NUMBERS // _SAMPLES // dim]
    if not legs.size:
        return np.empty((dim, 0)), np.empty(0), np.empty((dim, 0))
    points = starts[:, legs, None] + moves[:, legs, None] * np.linspace(0, 1, _SAMPLES)
    with np.errstate(all="ignore"):
        values = profile(points.reshape(dim, -1)).reshape(len(legs), -1)
        least = _SEEN * float(np.median(np.abs(np.nan_to_num(values))))
        least = max(
            least, 0.05 * float(np.ptp(np.nan_to_num(values, nan=np.nanmedian(values)))), 1e-300
        )
        spacings, widths = sizes[legs, None] / _SAMPLES, np.full(values.shape, np.inf)
        for k in 2 ** np.arange(8)[::-1]:
            before = values[:, k:-k] - values[:, : -2 * k]
            after = values[:, k:-k] - values[:, 2 * k :]
            is_bump = (before * after > 0) & (np.minimum(np.abs(before), np.abs(after)) > least)
            widths[:, k:-k] = np.where(is_bump, k * spacings, widths[:, k:-k])
    is_thin = widths < _THIN * length
    leg, sample = np.nonzero(is_thin & (np.isfinite(widths).mean() < _RIPPLING))
    return points[:, leg, sample], widths[leg, sample], (moves / sizes.clip(1e-300))[:, legs[leg]]


def _plane(profile: Profile, top: Array, across: Array) -> Layer:
    """`across` leads from the top out of the layer. Its normal is where that way is shortest."""
    dim, reach = len(top), float(np.linalg.norm(across))
    distances = reach * 2.0 ** np.arange(-8, 16, 1 / 64)
    with np.errstate(all="ignore"):
        peak, side = profile(np.column_stack([top, top + across]))

    def way_out(direction: Array) -> float:
        with np.errstate(all="ignore"):
            values = profile(top[:, None] + direction[:, None] * distances)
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

"""From the initial data and the source of a forward problem to the boxes of their births."""

import math
from typing import NamedTuple

import numpy as np

from fpde_dask._checks import Array, first
from fpde_dask.equation.domains.base import Domain
from fpde_dask.equation.domains.reflecting import Walled
from fpde_dask.equation.domains.shapes import Ball
from fpde_dask.equation.function import Function
from fpde_dask.equation.grid import Grid, show_point
from fpde_dask.equation.model import Model
from fpde_dask.scoring.births import Density, Emitter
from fpde_dask.scoring.charts import FARTHEST, Axes, Chart, Even, Shells
from fpde_dask.trials.partition import DEEPEST, Boxes, Partition

MOST_TABLED = 3
"""The most dimensions in which a density is covered by boxes along the axes."""
_LOOSEST = 3.0  # times the mass: bounds that hold no more are sampled whole
_GUARD = 0.1  # of the mass goes to boxes that only their samples speak for
_MOST_WASTE = 300.0
_MOST_BLURRED = 3e-3  # of the mass; about a twentieth of that is lost


class Emitters(NamedTuple):
    found: list[Emitter]
    notes: list[str]
    warnings: list[str]


def find_emitters(model: Model, grid: Grid) -> Emitters:
    """Raises `ValueError` if a mass is infinite, or cannot be found."""
    emitters = Emitters([], [], [])
    span = float(grid.abar.max())
    for name, function in zip(("initial", "source"), (model.initial, model.source), strict=True):
        is_source = name == "source"
        length = span if is_source else 1.0
        releases = model.releases_in(name) if length else []
        if steady := [each for each in releases if each.mass.constant]:
            masses, at = (
                np.array([r.mass.constant for r in steady]),
                np.array([r.at for r in steady]),
            )
            lower, upper = (np.vstack([np.full(len(at), end), at.T]) for end in (0.0, length))
            emitters.found.append(Emitter(is_source, lower, upper, np.abs(masses), np.sign(masses)))
        tabled = [(r.mass, Even(r.at, r.at), None) for r in releases if r.mass.constant is None]
        if function.constant != 0 and length:
            domain = model.domain
            tabled.append((function, _chart(function, domain, grid), domain))  # type: ignore[arg-type]
        for each in tabled:
            _add(emitters, Partition(*each, grid.start, length), is_source)
    return emitters


def _chart(function: Function, domain: Domain | None, grid: Grid) -> Chart:
    dim = grid.dim
    places = grid.some_points(64)
    lower, upper = domain.extent(dim) if domain else (np.full(dim, -np.inf), np.full(dim, np.inf))
    assert grid.cells
    unit = np.ptp(places, axis=1) / 2
    unit = np.where(unit > 0, unit, max(unit.max(), grid.cells.diagonals.max()))
    centre = (places.min(axis=1) + places.max(axis=1)) / 2
    function.try_near(centre.clip(lower, upper), grid.t.max())
    if dim <= MOST_TABLED:
        return Axes(lower, upper, centre, unit)
    limits = (s.shape if isinstance(s, Walled) else s for s in (domain.limits() if domain else ()))
    if balls := [shape for shape in limits if isinstance(shape, Ball)]:
        ball = min(balls, key=lambda each: each.radius)
        return Shells(ball.vectors[0], ball.radius, 1.0)
    is_radial = not function.formula.axes
    if np.isfinite(upper - lower).all() and not (is_radial and function.moves):
        return Even(lower, upper)
    if function.is_opaque:
        raise _too_wide(function)
    farthest = float(np.linalg.norm(np.maximum(-lower, upper)))
    return Shells(np.zeros(dim), farthest, float(unit.max()))


def _add(emitters: Emitters, partition: Partition, is_source: bool) -> None:
    function = partition.function
    boxes = partition.boxes()
    boxes = _within_reach(
        partition, boxes.some(np.flatnonzero((boxes.ceiling > 0) | ~np.isnan(boxes.gap[0])))
    )
    boxes = boxes.some(np.flatnonzero(boxes.ceiling > 0))
    volumes = boxes.volumes
    heights = np.maximum(boxes.mean, boxes.top / 4)
    if not (mass := float((heights * volumes).sum())):
        if (
            volumes.size
            and function.dim > MOST_TABLED
            and function.moves
            and partition.domain is not None
        ):
            raise _too_wide(function)
        if volumes.size:
            raise ValueError(
                f"{function.name} was 0 wherever it was tried. If it acts in a small place, write "
                "it as an expression or a PointSource; if it is 0, give the number"
            )
        if not is_source:
            emitters.warnings.append(f"{function.name} is 0 wherever particles can start.")
        return
    _check_mass(partition, boxes, heights * volumes / mass)
    lacking = np.maximum(boxes.ceiling / 2 - heights, 0.0) * volumes
    tops = boxes.ceiling
    if function.dim > MOST_TABLED and function.moves:
        is_bounded = not partition.chart.is_open.any()
        if lacking.sum() > _MOST_WASTE * mass and (not function.is_opaque or not is_bounded):
            raise _too_wide(function)
    if lacking.sum() > _LOOSEST * mass and (function.dim <= MOST_TABLED or function.is_opaque):
        is_open = lacking > (cap := _cap(lacking, _GUARD * mass))
        lacking = np.minimum(lacking, cap)
        tops = np.where(is_open, boxes.top, tops)
        emitters.notes.append(
            f"The form of {function.name} does not bound its mass, so it was searched for. A peak "
            "much narrower than the grid is wide could be missed; a plain expression rules that "
            "out."
        )
    heights = heights + lacking / volumes
    rates = heights * volumes / (boxes.upper - boxes.lower)[0]
    used = np.flatnonzero(rates > 0)
    excess = float((tops[used] / heights[used]).max())
    lower, upper = (np.ascontiguousarray(each[:, used]) for each in (boxes.lower, boxes.upper))
    own = lower, upper, rates[used], np.empty(0), max(excess, 1.0)
    emitters.found.append(Density(is_source, *own, function=function, chart=partition.chart))


def _within_reach(partition: Partition, boxes: Boxes) -> Boxes:
    """Without those that show nothing and lie far from all mass, where formulas may overflow."""
    masses = boxes.top * boxes.volumes
    is_far = np.zeros(len(boxes.top), dtype=bool)
    if (holds := masses > 1e-14 * masses.sum()).any() and partition.is_open.any():
        lower, upper = (np.sinh(each[partition.is_open]) for each in boxes[:2])
        peaks = np.sinh(boxes.witness[partition.is_open][:, holds])
        least, most = peaks.min(axis=1, keepdims=True), peaks.max(axis=1, keepdims=True)
        is_far = ((upper < least - (most - least)) | (lower > most + (most - least))).any(axis=0)
        gaps = np.sinh(boxes.gap[partition.is_open])
        is_far |= ((gaps < least - (most - least)) | (gaps > most + (most - least))).any(axis=0)
        is_far &= ~holds & (np.isinf(boxes.ceiling) | ~np.isnan(boxes.gap[0]))
    if (k := first(~np.isnan(boxes.gap[0]) & ~is_far)) is not None:
        y = boxes.gap[:, k : k + 1]
        points = partition.values(y)[0]
        t = partition.start + y[0]
        partition.function.checked(points, t)
        raise partition.function.not_finite(math.nan, points[:, 0], t[0])
    return boxes.some(np.flatnonzero(~is_far))


def _check_mass(partition: Partition, boxes: Boxes, shares: Array) -> None:
    name = partition.function.name.removeprefix("the mass of ")
    is_far = (np.abs(boxes.witness[partition.is_open]) > FARTHEST - 15).any(axis=0)
    if shares[is_far].sum() > 1e-5 or boxes.top.max() >= 1e200:
        raise ValueError(
            f"the mass of {name} is infinite, or it falls too slowly far away, and a "
            "ForwardProblem shares it out among particles. Cut it off, as 1*(|x| < 10) does, or "
            "give a bounded domain; a Problem takes it as it is"
        )
    is_deep = boxes.depths.max(axis=0) > DEEPEST - 8
    if shares[is_deep].sum() > _MOST_BLURRED and np.isinf(boxes.ceiling[is_deep]).any():
        y = boxes.witness[:, is_deep][:, [shares[is_deep].argmax()]]
        where = f"x = {show_point(partition.values(y)[0][:, 0], 9)}"
        if partition.function.uses_time:
            where = f"t = {round(partition.start + y[0, 0], 9):g}, {where}"
        raise ValueError(
            f"the mass of {name} is infinite near {where}, or its pole is too steep for particles: "
            "too much lies closer than rounding resolves. Cap it there, or put that mass into "
            "a PointSource of initial"
        )


def _cap(masses: Array, total: float) -> float:
    """Held below it, they add up to `total`."""
    rising = np.sort(np.minimum(masses, total))
    caps = (total - np.append(0.0, np.cumsum(rising[:-1]))) / np.arange(len(rising), 0, -1)
    return float(caps[np.argmax(caps <= rising)])


def _too_wide(function: Function) -> ValueError:
    return ValueError(
        f"in more than {MOST_TABLED} dimensions particles are drawn evenly in a bounded domain or "
        f"on spheres about 0, and too few of those would find {function.name}. Write it in r, "
        "give a domain that fits it, or give a list of PointSource"
    )

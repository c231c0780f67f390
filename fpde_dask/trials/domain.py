"""Trials of a domain: is it empty, does it reach infinity, and are its distances safe?"""

from typing import NamedTuple

import numpy as np

from fpde_dask import _checks
from fpde_dask._checks import Array
from fpde_dask.equation.domains.base import Domain
from fpde_dask.equation.domains.boundary import grid_distances, measured, overstated
from fpde_dask.equation.domains.reflecting import Walled, size_of, walls_in
from fpde_dask.equation.domains.region import IS_A_TEST
from fpde_dask.equation.grid import Grid, show_point

_FAR = 1e30


class FarReach(NamedTuple):
    """What trial rays meet, far out."""

    inside: bool

    opens: bool
    """Whether the domain holds a cone, in which a path may wander for ever."""

    cones: Array
    """The directions, as columns, in which its complement does."""


def far_reach(domain: Domain, grid: Grid) -> FarReach:
    dim = grid.dim
    rng = np.random.default_rng(0)
    count = int(np.clip(2**18 // dim, 2, 512))
    near = grid.points(rng.integers(grid.places, size=2 * count + 2 * min(dim, count) + 2))
    half = np.hstack(
        [rng.standard_normal((dim, count)), np.eye(dim, min(dim, count)), np.ones((dim, 1))]
    )
    directions = np.hstack([half, -half])
    # An orthant is too narrow for random rays, but widens away from its corner.
    outward = [grid.points([0])[:, 0] - anchor for anchor in domain.anchors()[:32]]
    points = np.hstack(
        [near + _FAR * directions, *(_FAR * each[:, None] for each in outward if each.any())]
    )
    distances = measured(domain, points) / _FAR
    cones = directions[:, distances[: directions.shape[1]] > 1e-9]
    return FarReach(bool((distances < 0).any()), bool((distances < -1e-9).any()), cones)


def deepened(domain: Domain, starts: Array, enough: float) -> Array:
    """A point well inside: paths from the boundary end too soon to show how long others stay."""
    rng = np.random.default_rng(0)
    depth = 0.0
    points = np.hstack([starts, *(each[:, None] for each in domain.anchors()[:1])])
    for _ in range(60):
        depths = np.nan_to_num(-domain.measure(points), posinf=1e300)
        best = points[:, [depths.argmax()]]
        gained = depths.max() > 1.05 * depth
        depth = depths.max()
        if not gained or depth > min(enough, 1e200):
            break
        nudges = rng.standard_normal((len(best), 16))
        points = np.hstack([best, best + 0.9 * depth * nudges / np.linalg.norm(nudges, axis=0)])
    return best


def check_domain(domain: Domain, grid: Grid) -> list[str]:
    """Refuse one that seems empty, or whose distance would let a step cross the boundary.

    Returns a warning if the grid misses it.
    """
    for function in domain.functions():
        function.try_near(grid.points([0])[:, 0], 0.0)
    _check_seams(domain, grid.dim)
    inside = np.flatnonzero(grid_distances(domain, grid) < 0)
    if inside.size and not any(domain.functions()):
        return []
    rng = np.random.default_rng(0)
    count = int(np.clip(2**19 // grid.dim, 8, 4096))
    points = grid.points(rng.choice(inside, count)) if inside.size else _search(domain, grid, count)
    if any(domain.functions()):
        _check_distances(domain, points, rng)
    missed = "No point of the grid is inside the domain, so u is the exterior data everywhere."
    if 0 < len(grid.axes) < grid.dim:
        missed += " Axes that the grid leaves out are at 0."
    return [] if inside.size else [missed]


def _check_seams(domain: Domain, dim: int) -> None:
    """Refuse a wall of no thickness, which paths would neither pass nor respect."""
    shapes = [shape for shape, _ in domain.shapes()]
    # Only a union can have the inside on both sides of a face.
    if not walls_in(domain) or len(list(domain.limits())) == len(shapes):
        return
    rng = np.random.default_rng(0)
    size = size_of(domain, dim)
    count = int(np.clip(2**20 // (dim * len(shapes)) ** 2, 16, 1024))
    nudge = 1e-10 * size + 1e-13 * domain.rounding
    for shape in (each.shape if isinstance(each, Walled) else each for each in shapes):
        lower, upper = shape.extent(dim)
        middle = next(iter(shape.anchors() or domain.anchors()), np.zeros(dim))
        lower, upper = np.fmax(lower, middle - size), np.fmin(upper, middle + size)
        points = (lower + (upper - lower) * rng.uniform(-0.2, 1.2, (count, dim))).T.copy()
        with np.errstate(all="ignore"):
            for _ in range(2):
                points = points + 1e-4 * size * rng.standard_normal(points.shape)
                distances = shape.measure(points)
                normals = shape.normals(points, np.full(count, 1e4 * nudge))
                points = points - distances * normals
            on, *sides = (-measured(domain, points + k * nudge * normals) for k in (0, -8, 8))
        # From outside, the nearest point may be a corner.
        is_seam = (distances < 0) & (np.abs(on) < nudge) & (np.minimum(*sides) > 6 * nudge)
        if (k := _checks.first(is_seam)) is not None:
            raise ValueError(
                f"two parts of the domain only touch at x = {show_point(points[:, k], 9)}"
                ", so a wall there would have no thickness. For one room let them overlap; for "
                "two, leave a gap"
            )


def _check_distances(domain: Domain, points: Array, rng: np.random.Generator) -> None:
    """Take steps as long as the distance allows, from these points inside."""
    for _ in range(12):
        reach = 0.999 * np.minimum(-domain.measure(points), _FAR)
        for directions in (_steepest(domain, points, reach), rng.standard_normal(points.shape)):
            unit = directions / np.linalg.norm(directions, axis=0).clip(1e-300)
            for share in (0.5, 1.0):
                moved = points + share * reach * unit
                beyond = domain.measure(moved) > 1e-12 * (reach + np.abs(points).max(axis=0))
                if (i := _checks.first(beyond)) is not None:
                    raise overstated(points[:, i])
        points = np.where(domain.contains(moved), moved, points)


def _steepest(domain: Domain, points: Array, reach: Array) -> Array:
    """The gradient, at the first few points if the dimension is high."""
    dim, count = points.shape
    slopes = np.ones(points.shape)
    some = min(count, 2**21 // dim**2)
    if some:
        slopes[:, :some] = np.nan_to_num(domain.slopes(points[:, :some], 1e-4 * reach[:some]))
    return slopes


def _search(domain: Domain, grid: Grid, count: int) -> Array:
    """Points inside, by descending the distance from the anchors and the grid."""
    rng = np.random.default_rng(0)
    starts = np.array([*domain.anchors(), np.zeros(grid.dim), *grid.points(slice(8)).T]).T
    best = np.ascontiguousarray(starts[:, np.arange(count) % starts.shape[1]])
    least = np.nan_to_num(measured(domain, best), nan=np.inf)
    size = np.ptp(starts, axis=1).max() or 1.0
    for _ in range(100):
        if (least < 0).any():
            return np.ascontiguousarray(best[:, rng.choice(np.flatnonzero(least < 0), count)])
        units = np.where(rng.random(count) < 0.5, size, least.clip(1e-9 * size, _FAR))
        steps = rng.standard_normal(best.shape) / np.sqrt(grid.dim)
        trial = best + steps * units * 10 ** rng.uniform(-2, 1, count)
        found = measured(domain, trial)
        best = np.where(found < least, trial, best)
        least = np.fmin(found, least)
    masks = [f for f in domain.functions() if f.is_opaque or f.formula.jumps_in("x", "r2", "xi")]
    if any(np.isin(function.trial(best), (0, 1)).all() for function in masks):
        raise ValueError(f"distance {IS_A_TEST}")
    raise ValueError(
        "the domain seems to be empty: neither the grid nor a search found a point inside it. "
        "Check the order of a difference, the sign of a distance, and that intersected sets meet"
    )

"""Feller's test, for a boundary at which the noise vanishes or the drift has a pole.

Paths never reach it if 2·drift·depth/variance tends to 1 or more there. Time steps would, and
their bias would fall only like a small power of δ, or not at all.
"""

from dataclasses import replace

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.equation.domains.base import Domain, Intersection
from fpde_dask.equation.domains.reflecting import Reflecting
from fpde_dask.equation.domains.shapes import Box
from fpde_dask.equation.grid import Grid, show_point
from fpde_dask.equation.problem import Problem, domain_of, fields_of
from fpde_dask.paths.steps.medium import Medium
from fpde_dask.paths.steps.mover import TimeSteps
from fpde_dask.paths.steps.walls import nearest_wall
from fpde_dask.tracing.expressions import Point
from fpde_dask.tracing.nodes import Node, dot
from fpde_dask.tracing.tape import Tape
from fpde_dask.trials.variation import spread_times

_MOST_DIM = 64
_HARD = 0.15, 1.6  # between these ratios the steps' bias falls too slowly to be judged
_INSET = 1e-9  # of the grid's depth; a wall stands this far inside, where the noise is defined


def with_unreached_faces_closed(problem: Problem, grid: Grid) -> Problem:
    """The same solution, with a closed wall for each face of a box that paths never reach."""
    box, dim = domain_of(problem), grid.dim
    varies = fields_of(problem).keys() - {"decay", "alpha"}
    if not (isinstance(box, Box) and varies and dim <= _MOST_DIM) or problem.space.has_jumps:
        return problem
    ends, points = np.array(box.extent(dim)), grid.some_points(16)
    points = points.compress(box.contains(points), axis=1)
    if not points.size:
        return problem
    medium, walls = Medium(problem, None, points[:, 0], False), np.full(ends.shape, np.inf)
    for side, axis in np.argwhere(np.isfinite(ends)):
        inward, face = 1 - 2 * side, ends[side, axis]
        inset = _INSET * max(np.abs(points[axis] - face).max(), 1e3 * abs(face))
        near = np.repeat(points, 16, axis=1)
        near[axis] = face + inward * inset
        if _is_unreached(medium, grid, near, axis, face):
            walls[side, axis], ends[side, axis] = near[axis, 0], -inward * np.inf
    if np.isinf(walls).all():
        return problem
    domain: Domain = Reflecting(Box(np.where(np.isinf(walls[0]), -np.inf, walls[0]), walls[1]))
    if np.isfinite(ends).any():
        domain = Intersection([domain, Box(*ends)])
    return replace(problem, domain=domain)


def _is_unreached(medium: Medium, grid: Grid, near: Array, axis: int, face: float) -> bool:
    x, t = Point.inputs(medium.dim), Node()
    motion = medium.motion(medium.given(x, 1.0, t))
    spread = medium.noise_along(motion.root, {axis: 1.0})
    tape = Tape([*x, t], [motion.drift[axis], spread * spread])
    times, farther = spread_times(grid, near.shape[1]), near.copy()
    farther[axis] += near[axis] - face
    (drifts, rates), (_, next_rates) = (tape(np.vstack([at, times])) for at in (near, farther))
    # Noise that vanishes like the square of the depth lets no step come near.
    is_felt = (rates > 0) & (next_rates < 3 * rates)
    return bool((is_felt & (drifts * (near[axis] - face) >= (1 - 1e-5) * rates)).all())


def check_faces(mover: TimeSteps, outside: Array) -> None:
    """Refuse an absorbing face that is only just reached, or only just not.

    `outside` holds some exits.
    """
    medium, domain, depth = mover.stepper.medium, mover.stepper.domain, 1e-5 * mover.scales.length
    if not (domain and outside.size and mover.stepper.has_bridges and medium.dim <= _MOST_DIM):
        return
    walls = np.ascontiguousarray(outside[:, :32])
    points = walls - depth * domain.normals(walls, np.full(walls.shape[1], depth / 4))
    x = Point.inputs(medium.dim)
    motion = medium.motion(medium.given(x, 1.0))
    wall = nearest_wall(domain.faces(x), medium, motion)
    if not (inside := domain.contains(points)).any():
        return
    ratio = 2 * dot(wall.normal, motion.drift) * wall.gap / (wall.variance + 1e-300)
    points, walls = points.compress(inside, axis=1), walls[:, inside]
    ratios, variances = Tape(x, [ratio, wall.variance / motion.pace])(points)
    is_hard = (ratios > _HARD[0]) & (ratios < _HARD[1])
    if (is_hard := is_hard & (variances * mover.scales.life > 100 * depth**2)).any():
        raise ValueError(
            f"near x = {show_point(walls[:, is_hard.argmax()], 6)} paths can only just reach the "
            "boundary, or only just not, and time steps would cross it too often. If they cannot "
            "reach it, make it a face of a Box or leave it out, with max(…, 0) in the noise; if "
            "they can, move it a little inside"
        )

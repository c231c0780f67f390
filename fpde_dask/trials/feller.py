"""Feller's test, for a boundary at which the noise vanishes or the drift has a pole."""

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.equation.grid import show_point
from fpde_dask.paths.steps.mover import TimeSteps
from fpde_dask.paths.steps.walls import nearest_wall
from fpde_dask.tracing.expressions import Point
from fpde_dask.tracing.nodes import dot
from fpde_dask.tracing.tape import Tape

_MOST_DIM = 64


def barely_reached(mover: TimeSteps, outside: Array) -> list[str]:
    """A warning, if 2·drift·depth/variance is near 1. The bias then falls like a small power of δ.

    `outside` holds some exits.
    """
    medium, domain, depth = mover.stepper.medium, mover.stepper.domain, 1e-5 * mover.scales.length
    if not (domain and outside.size and mover.stepper.has_bridges and medium.dim <= _MOST_DIM):
        return []
    walls = np.ascontiguousarray(outside[:, :32])
    points = walls - depth * domain.normals(walls, np.full(walls.shape[1], depth / 4))
    x = Point.inputs(medium.dim)
    motion = medium.motion(medium.given(x, 1.0))
    wall = nearest_wall(domain.faces(x), medium, motion)
    if not (inside := domain.contains(points)).any():
        return []
    ratio = 2 * dot(wall.normal, motion.drift) * wall.gap / (wall.variance + 1e-300)
    points, walls = points.compress(inside, axis=1), walls[:, inside]
    ratios, variances = Tape(x, [ratio, wall.variance / motion.pace])(points)
    # Noise that vanishes faster lets no step come near.
    is_near = (ratios > 0.15) & (ratios < 1.6) & (variances * mover.scales.life > 100 * depth**2)
    if not is_near.any():
        return []
    where = show_point(walls[:, is_near.argmax()], 6)
    return [
        f"u may be wrong by more than its interval: near x = {where} paths can only just reach the "
        "boundary, or only just not, and time steps cross it too often. If they cannot reach it, "
        "leave that boundary out, with max(…, 0) in the noise."
    ]

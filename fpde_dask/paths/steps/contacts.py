"""What the records of time steps say of walls: where walkers were at stops, and their marks."""

import functools

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.formulas.lowering import Point
from fpde_dask.formulas.tape import Tape
from fpde_dask.paths.request import Contacts
from fpde_dask.paths.steps.outcomes import Outcomes
from fpde_dask.paths.steps.reflection import Reflection
from fpde_dask.paths.steps.walls import depth_in, nearest_wall
from fpde_dask.paths.walls import absorbing, hides_rooms, mirrored
from fpde_dask.sampling.walkers import Indices, take


class WallTapes:
    def __init__(self, walls: Reflection, outcomes: Outcomes) -> None:
        self.domain, medium = walls.domain, walls.medium
        self.gathers, self.origin, self.mark = walls.gathers, outcomes.origin, outcomes.mark
        self.is_marked = bool(walls.marked)
        x, origin = (Point.inputs(medium.dim) for _ in range(2))
        faces = self.domain.faces(x)
        conormal = functools.partial(medium.conormal, medium.motion(medium.given(origin, 1.0)).root)
        self.hides_rooms = hides_rooms(faces)
        self.mirrored = Tape([*x, *origin], mirrored(self.domain, x, origin, conormal)[0])
        self.depth = Tape(x, [depth_in(absorbing(faces))])
        """To the faces that absorb."""
        motion = medium.motion(medium.given(x, 1.0))
        along = medium.conormal(
            motion.root, dict(enumerate(nearest_wall(faces, medium, motion).normal))
        )
        self.conormals = Tape(x, [along.get(j, 0.0) for j in range(medium.dim)])
        """Inwards, at points on a wall."""

    def bring_back(self, points: Array, weights: Array, records: Array, seen: Indices) -> None:
        """A stop's place knows of the nearest wall alone. `seen` has each one's record."""
        is_doubtful = weights != 0
        if not self.hides_rooms:
            is_doubtful &= self.domain.excludes(points)
        if (some := np.flatnonzero(is_doubtful)).size:
            origins = records[seen[some], self.origin].T
            points[:, some] = self.mirrored(np.vstack([take(points, some), origins]))

    def contacts(self, records: Array, copy: int, copies: int) -> Contacts:
        owners = records[:, -1].astype(np.intp)
        some = np.flatnonzero((records[:, self.mark.start] != 0) & (owners % copies == copy))
        marks = np.ascontiguousarray(records[some, self.mark].T)
        return Contacts(owners[some] // copies, marks[2], marks[0], marks[3:], marks[1])

"""The motion on the whole space. Its law at every time is known, so one draw serves them all."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.equation.motions.base import SpaceOperator
from fpde_dask.paths import tilts
from fpde_dask.paths.request import Mover, PathRequest, Paths, Sighting
from fpde_dask.paths.tilts import Tilt


class FreeMotion(Mover):
    """Each term that `moves` has a copy of the motion, whose far jumps its `maps` favour.

    The source's uniforms come first: Sobol' points are most even there, and it has most variables.
    """

    def __init__(
        self, space: SpaceOperator, moves: Sequence[bool], maps: Sequence[Sequence[Tilt]]
    ) -> None:
        self.space, self.maps = space, maps
        self.rows: list[slice] = []
        for is_moved in reversed(moves):
            self.rows.insert(0, slice(self.inputs, self.inputs + space.inputs * is_moved))
            self.inputs = self.rows[0].stop

    def draw(self, u: Array) -> list[tuple[Array, Any]]:
        """For each term, the weights and the variates."""
        return [
            (tilts.apply(maps, u[rows]), self.space.draw(u[rows]) if u[rows].size else None)
            for rows, maps in zip(self.rows, self.maps, strict=True)
        ]

    def move(self, request: PathRequest, rng: np.random.Generator | None = None) -> list[Paths]:
        sightings = []
        for stop in request.stops:
            weight, variates = request.draws[stop.term]
            moved = np.empty((0, len(stop.log_time)))
            if stop.locates:
                moved = self.space.displacement(variates, stop.log_time)
            sightings.append(Sighting(moved, weight=weight))
        return [Paths(sightings)]

"""Time steps as a mover. Each stop gets a path of its own, a leg, of equal steps."""

from dataclasses import dataclass

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.equation.domains.boundary import Boundary
from fpde_dask.paths.request import Exits, Mover, PathRequest, Paths, Sighting
from fpde_dask.paths.steps.stepper import Leg, Stepper, StepRequest
from fpde_dask.sampling.walkers import Indices, take

_MOST_STAYS = 2000  # typical ones; a path that outlasts them at t = ∞ will not end


@dataclass
class TimeSteps(Mover):
    """A leg takes `steps` steps; in a domain, that many in each typical `stay` there."""

    stepper: Stepper
    boundary: Boundary | None
    stay: float
    dithers: bool
    """Whether each path's steps are shifted by a random share of a step."""
    steps: int = 2
    coupled: bool = False
    """Whether each path has a copy with half the steps."""
    record: list[Leg] | None = None
    """For trials: gets the coarsest copy of every leg."""

    def move(self, request: PathRequest, rng: np.random.Generator) -> list[Paths]:
        horizon, stops = request.horizon, sorted(request.stops, key=lambda stop: stop.term)
        at_horizon = [stop for stop in stops if np.array_equal(stop.time, horizon)]
        main = []
        if request.source or request.exterior or at_horizon or not stops:
            main = self._legs(request, horizon, rng)
        alone = request._replace(source=None, exterior=None)
        legs = {s: main if s in at_horizon else self._legs(alone, s.time, rng) for s in stops}

        def answer(copy: int) -> Paths:
            own = (legs[stop][copy] for stop in request.stops)
            sightings = [Sighting(leg.points, leg.exit_time, leg.kept) for leg in own]
            if not main:
                return Paths(sightings)
            leg, exits = main[copy], None
            if request.exterior:
                left = np.flatnonzero(np.isfinite(leg.exit_time))
                exits = Exits(left, leg.exit_time[left], leg.kept[left], take(leg.points, left))
            return Paths(sightings, leg.exit_time, leg.points, exits, leg.gathered)

        return [answer(copy) for copy in range(1 + self.coupled)]

    def _legs(self, request: PathRequest, durations: Array, rng: np.random.Generator) -> list[Leg]:
        def exterior(walkers: Indices, elapsed: Array, points: Array) -> Array:
            assert request.exterior
            if self.boundary and request.exterior.moves:
                points = self.boundary.nearest_outside(points, rng)
            return request.exterior.value(walkers, elapsed, points)

        asked = self._equal_steps(durations)._replace(
            source=request.source,
            killing_rate=request.killing_rate,
            phase=rng.random(len(durations)) if self.dithers else None,
            exterior=exterior if request.exterior else None,
        )
        legs = self.stepper.carry(
            request.starts, asked, rng, coupled=self.coupled, compiled=request.compiled
        )
        if self.record is not None:
            self.record.append(legs[-1])
        for leg in legs:  # the steps can add up to a rounding error more than the leg
            left = np.flatnonzero(np.isfinite(leg.exit_time))
            ends = durations[left // request.starts.shape[1]]
            leg.exit_time[left] = np.minimum(leg.exit_time[left], ends)
        return legs

    def _equal_steps(self, durations: Array) -> StepRequest:
        if np.isinf(durations[0]):
            step = np.full(len(durations), self.stay / self.steps)
            return StepRequest(step, durations, most_steps=_MOST_STAYS * self.steps)
        each = self.steps * np.maximum(np.ceil(durations / self.stay / 2), 1)
        return StepRequest(durations / each, each)

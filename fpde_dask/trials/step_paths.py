"""Trial paths of time steps: how long they last, and where they go."""

import math
from dataclasses import replace

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.paths.request import Exterior, PathRequest, Paths, Stop
from fpde_dask.paths.steps.faults import TooThin
from fpde_dask.paths.steps.mover import TimeSteps

_LONGEST_LIVES = 64  # after which a trial path is cut off
_STOPS = 2.0 ** np.arange(-6, 3)  # in typical lives


class TrialPaths:
    """A few walkers from each of the `starts`, followed up to the `horizon`."""

    def __init__(self, mover: TimeSteps, starts: Array, horizon: float) -> None:
        self.mover, self.starts, self.horizon = mover, starts, horizon
        self.count = int(np.clip(2**13 // len(starts), 8, 64))

    def find_life(self, longest: float, first_passage: float) -> None:
        """Run paths until the life that their steps were fitted to is the one that they have."""
        for _ in range(16):
            scales = self.mover.scales
            self.mover.scales = scales._replace(earliest=min(first_passage, scales.life))
            self.run()
            cut_off = _LONGEST_LIVES * scales.life
            durations = np.minimum(self.paths.duration, cut_off).reshape(self.count, -1)
            life = min(float(np.quantile(durations, 0.7, axis=0).max()), longest)
            if scales.life / 2 <= life <= 2 * scales.life:
                break
            self.mover.scales = scales._replace(life=life, length=self.reach(life) or scales.length)
        else:
            raise ValueError(
                "a path will not end: trial paths stay inside, however long they run. "
                "The motion may be unable to reach a boundary that ends it"
            )

    def reach(self, life: float) -> float:
        """How far the last paths had got by then, or by their ends."""
        stop = min(int(np.searchsorted(_STOPS, life / self.mover.scales.life)), len(_STOPS) - 1)
        return float(np.median(np.abs(self.lines[:, stop + 1] - self.lines[:, 0]).max(axis=0)))

    def run(self) -> None:
        life = self.mover.scales.life
        exterior = Exterior(True) if self.mover.stepper.domain else None
        horizon = min(self.horizon, _LONGEST_LIVES * life)
        times = life * _STOPS
        if self.mover.stepper.medium.clock:
            horizon = self.horizon
            times = self.horizon * np.minimum(_STOPS, 1)
        stops = [Stop(np.full(self.count, math.log(min(each, horizon)))) for each in times]
        request = PathRequest(self.starts, np.full(self.count, horizon), stops, exterior=exterior)
        self.too_thin: Array | None = None
        """Where they met what steps cannot resolve. Steps that are fitted better may still."""
        try:
            (self.paths,) = self.mover.move(request, np.random.default_rng(0))
        except TooThin as fault:
            self.too_thin = fault.args[0]
            bold = replace(self.mover, is_trial=False)
            (self.paths,) = bold.move(request, np.random.default_rng(0))
        self.lines = _lines(self.paths, np.tile(self.starts, self.count))
        """For each walker, where it started and was at each stop: (dim, stops + 1, walkers)."""

    @property
    def visited(self) -> Array:
        points = self.lines.reshape(len(self.lines), -1)
        domain = self.mover.stepper.domain
        return points.compress(domain.contains(points), axis=1) if domain else points

    @property
    def width(self) -> float:
        ends = self.lines[:, -1, :: self.starts.shape[1]]
        return float(np.median(np.abs(ends - np.median(ends, axis=1, keepdims=True))))


def _lines(paths: Paths, starts: Array) -> Array:
    """A walker that has ended stays at its last point."""
    points = [starts]
    for seen in paths.sightings:
        last = paths.ends if paths.ends.size else points[-1]
        points.append(
            np.where(seen.weight > 0, seen.points, last) if seen.weight.size else seen.points
        )
    return np.stack(points, axis=1)

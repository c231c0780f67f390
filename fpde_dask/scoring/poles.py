"""Poles of φ and g at points, by multiple importance sampling.

A path ends at y with the density p. Each also draws a place z about the poles, with a density q
that is as steep as they are. The term f(y) becomes f(y)·p/(p + q) + f(z)·p/(p + q), which has the
same mean and, as f/q is bounded, no pole.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.equation.function import Function
from fpde_dask.equation.motions.base import SpaceOperator
from fpde_dask.paths.request import Sighting, product
from fpde_dask.scoring.timetable import Look

_LEAST = 1e-140  # distance, whose square is still a number


class Pole(NamedTuple):
    at: Array
    power: float
    radius: float
    """Of the ball in which places are drawn."""
    nearest: float
    """Within this distance the function is continued by its power law, since rounding blurs it."""

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Offsets from it."""
        directions = rng.standard_normal((len(self.at), count))
        distances = self.radius * rng.random(count) ** (1 / (len(self.at) - self.power))
        return directions * (distances.clip(_LEAST) / np.linalg.norm(directions, axis=0))

    def log_density(self, distances: Array) -> Array:
        dim = len(self.at)
        gap = len(self.at) - self.power
        log_area = math.log(2) + dim / 2 * math.log(math.pi) - math.lgamma(dim / 2)
        log_mass = log_area + gap * math.log(self.radius) - math.log(gap)
        logs = -self.power * np.log(distances) - log_mass
        return np.where(distances <= self.radius, logs, -np.inf)


class Places(NamedTuple):
    """Sums that are kept apart, since rounding would put many of them on the pole itself."""

    bases: Array
    offsets: Array


class PoleTerm:
    """The term of a function that has these poles."""

    def __init__(self, function: Function, poles: Sequence[Pole], space: SpaceOperator) -> None:
        log_density = space.log_density()
        assert log_density
        self.function, self.poles, self.space, self.free = function, poles, space, log_density

    def draw(self, count: int, rng: np.random.Generator) -> Places:
        picked = rng.integers(len(self.poles), size=count)
        offsets = np.array([pole.draw(count, rng) for pole in self.poles])
        centres = np.array([pole.at for pole in self.poles])
        return Places(centres[picked].T, offsets[picked, :, np.arange(count)].T)

    def samples(self, look: Look, seen: Sighting, drawn: Places, starts: Array) -> Array:
        """With shape (paths, places)."""
        paths = len(look.log_time)
        places = starts.shape[1]
        each = np.repeat(np.arange(paths), places)
        starts = np.tile(starts, paths)
        times = look.real_time if self.function.uses_time else None
        values, log_rise, log_q = (part[each] for part in self._read(drawn, times))
        moves = (drawn.bases[:, each] - starts) + drawn.offsets[:, each]
        total = values * _share(self._log_p(moves, look.log_time[each]), log_q, log_rise)

        ends = Places(starts, seen.points[:, each])
        values, log_rise, log_q = self._read(ends, None if times is None else times[each])
        values = values * _share(self._log_p(seen.points, look.log_time)[each], log_q, log_rise)
        total += values * seen.weight[each] if seen.weight.size else values
        factor = product(product(look.weight, look.survival), look.clock_weight)
        return total.reshape(paths, places) * (factor[:, None] if factor.size else 1.0)

    def _read(self, places: Places, times: Array | None) -> tuple[Array, Array, Array]:
        """The function, the logarithm of what its power law adds to that, and log q."""
        points = places.bases + places.offsets
        logs = []
        log_rise = np.zeros(points.shape[1])
        for pole in self.poles:
            offsets = (places.bases - pole.at[:, None]) + places.offsets
            offsets[0, np.abs(offsets).max(axis=0) < _LEAST] = _LEAST
            distances = np.linalg.norm(offsets, axis=0)
            logs.append(pole.log_density(distances))
            near = np.flatnonzero(distances < pole.nearest)
            stretch = pole.nearest / distances[near]
            points[:, near] = pole.at[:, None] + offsets[:, near] * stretch
            log_rise[near] = pole.power * np.log(stretch)
        log_q = np.logaddexp.reduce(logs) - math.log(len(logs))
        return self.function.checked(points, times), log_rise, log_q

    def _log_p(self, moves: Array, log_time: Array) -> Array:
        if self.space.drifts:
            moves = moves - self.space.velocity[:, None] * np.exp(log_time)
        return self.free(np.ascontiguousarray(moves), log_time).clip(-1e300)


def _share(log_p: Array, log_q: Array, log_factor: Array) -> Array:
    """p/(p + q), times a factor that alone may overflow."""
    return np.exp(np.minimum(log_factor - np.logaddexp(0.0, log_q - log_p), 700.0))

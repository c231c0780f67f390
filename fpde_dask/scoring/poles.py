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


class Pole(NamedTuple):
    at: Array
    power: float
    radius: float
    """Of the ball in which places are drawn."""
    nearest: float
    """Within this distance the function is continued by its power law, since rounding blurs it."""

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        directions = rng.standard_normal((len(self.at), count))
        distances = self.radius * rng.random(count) ** (1 / (len(self.at) - self.power))
        lengths = np.maximum(distances, self.nearest) / np.linalg.norm(directions, axis=0)
        return self.at[:, None] + directions * lengths

    def log_density(self, points: Array) -> Array:
        dim = len(self.at)
        distances = np.linalg.norm(points - self.at[:, None], axis=0).clip(1e-150)
        log_area = math.log(2) + dim / 2 * math.log(math.pi) - math.lgamma(dim / 2)
        log_mass = (
            log_area + (dim - self.power) * math.log(self.radius) - math.log(dim - self.power)
        )
        return np.where(
            distances <= self.radius, -self.power * np.log(distances) - log_mass, -np.inf
        )


class PoleTerm:
    """What the poles of one function change in its term."""

    def __init__(self, function: Function, poles: Sequence[Pole], space: SpaceOperator) -> None:
        log_density = space.log_density()
        assert log_density
        self.function, self.poles, self.space, self.free = function, poles, space, log_density

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        places = np.array([pole.draw(count, rng) for pole in self.poles])
        return places[rng.integers(len(places), size=count), :, np.arange(count)].T

    def change(self, look: Look, seen: Sighting, drawn: Array, starts: Array) -> Array:
        """With shape (paths, places)."""
        paths, places = drawn.shape[1], starts.shape[1]
        each, starts = np.repeat(np.arange(paths), places), np.tile(starts, paths)
        times = look.real_time if self.function.uses_time else None
        log_q = self._log_q(drawn)[each]
        log_p = self._log_p(drawn[:, each] - starts, look.log_time[each])
        total = self.function.checked(drawn, times)[each] * _share(log_p, log_q)

        ends = starts + seen.points[:, each]
        log_q = self._log_q(ends)
        near = np.flatnonzero(log_q > -np.inf)
        own = each[near]
        log_p = self._log_p(seen.points[:, own], look.log_time[own])
        values = self.function.checked(ends[:, near], None if times is None else times[own])
        if seen.weight.size:
            values = values * seen.weight[own]
        total[near] -= values * _share(log_q[near], log_p)
        factor = product(product(look.weight, look.survival), look.clock_weight)
        return total.reshape(paths, places) * (factor[:, None] if factor.size else 1.0)

    def _log_q(self, points: Array) -> Array:
        logs = [pole.log_density(points) for pole in self.poles]
        return np.logaddexp.reduce(logs) - math.log(len(logs))

    def _log_p(self, moves: Array, log_time: Array) -> Array:
        if self.space.drifts:
            moves = moves - self.space.velocity[:, None] * np.exp(log_time)
        return self.free(np.ascontiguousarray(moves), log_time)


def _share(log_own: Array, log_other: Array) -> Array:
    return 1 / (1 + np.exp(np.minimum(log_other - log_own, 700.0)))

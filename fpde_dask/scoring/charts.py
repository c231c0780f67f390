"""Coordinates in which a density is tabled, so that particles can be drawn from it.

A chart maps a box of its own coordinates y onto the space. Where it has fewer than the space has,
the rest of a point is drawn evenly.
"""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from fpde_dask._checks import Array

FARTHEST = 70.0
"""An open axis has x = centre + unit·sinh y, and ends at this y, 10³⁰ units away."""


class Hull(NamedTuple):
    """Bounds on what boxes of a chart hold."""

    lower: Array
    upper: Array
    log_jacobians: tuple[Any, Any]
    squares: tuple[Array, Array] | None = None
    """Of ‖x‖², if they are sharper than the corners'."""


class Chart(ABC):
    lower = upper = np.empty(0)
    is_open: Any = np.zeros(0, dtype=bool)

    @abstractmethod
    def points(self, y: Array, rng: np.random.Generator) -> tuple[Array, Any]:
        """At the columns of y, and the logarithm of the Jacobian."""

    @abstractmethod
    def hull(self, lower: Array, upper: Array) -> Hull: ...


class Even(Chart):
    """One box of the space, or one point."""

    def __init__(self, lower: Array, upper: Array) -> None:
        self.corner, self.widths = lower[:, None], (upper - lower)[:, None]
        self.log_volume = float(np.log(self.widths).sum()) if self.widths.any() else 0.0

    def points(self, y: Array, rng: np.random.Generator) -> tuple[Array, Any]:
        shape = len(self.corner), y.shape[1]
        shares = rng.random(shape) if self.widths.any() else np.zeros(shape)
        return self.corner + self.widths * shares, self.log_volume

    def hull(self, lower: Array, upper: Array) -> Hull:
        return Hull(self.corner, self.corner + self.widths, (self.log_volume, self.log_volume))


class Axes(Chart):
    """A coordinate for each axis of a box, which may be open."""

    def __init__(self, lower: Array, upper: Array, centre: Array, unit: Array) -> None:
        self.is_open = ~np.isfinite(upper - lower)
        centre = centre.clip(lower, upper)
        self.centre, self.unit = centre[:, None], unit[:, None]
        ends = np.array([lower, upper])
        stretched = np.arcsinh((ends - centre) / unit).clip(-FARTHEST, FARTHEST)
        self.lower, self.upper = np.where(self.is_open, stretched, ends)

    def points(self, y: Array, rng: Any = None) -> tuple[Array, Any]:
        x = y.copy()
        own = self.is_open
        x[own] = self.centre[own] + self.unit[own] * np.sinh(y[own])
        return x, np.log(self.unit[own] * np.cosh(y[own])).sum(axis=0)

    def hull(self, lower: Array, upper: Array) -> Hull:
        nearest = np.clip(0.0, lower, upper)
        farthest = np.maximum(-lower, upper)
        jacobians = self.points(nearest)[1], self.points(farthest)[1]
        return Hull(self.points(lower)[0], self.points(upper)[0], jacobians)


class Shells(Chart):
    """One coordinate, for the distance from a centre."""

    def __init__(self, centre: Array, radius: float, unit: float) -> None:
        self.centre = centre[:, None]
        self.dim = len(centre)
        self.radii = Axes(np.zeros(1), np.array([radius]), np.zeros(1), np.array([unit]))
        self.lower, self.upper, self.is_open = (
            self.radii.lower,
            self.radii.upper,
            self.radii.is_open,
        )
        self.log_area = math.log(2) + self.dim / 2 * math.log(math.pi) - math.lgamma(self.dim / 2)

    def points(self, y: Array, rng: np.random.Generator) -> tuple[Array, Any]:
        directions = rng.standard_normal((self.dim, y.shape[1]))
        radius, log_jacobian = self._at(y)
        return self.centre + directions * (
            radius / np.linalg.norm(directions, axis=0)
        ), log_jacobian

    def hull(self, lower: Array, upper: Array) -> Hull:
        (inner, least), (outer, most) = self._at(lower), self._at(upper)
        offset = float(np.linalg.norm(self.centre))
        nearest = np.maximum(np.maximum(inner - offset, offset - outer), 0.0)
        squares = nearest**2, (outer + offset) ** 2
        return Hull(self.centre - outer, self.centre + outer, (least, most), squares)

    def _at(self, y: Array) -> tuple[Array, Array]:
        (radius,), log_jacobian = self.radii.points(y)
        return radius, log_jacobian + self.log_area + (self.dim - 1) * np.log(radius + 1e-300)

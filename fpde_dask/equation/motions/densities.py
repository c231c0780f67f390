"""The densities of motions without their drift, for point releases."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.sampling import arrays, densities
from fpde_dask.sampling.curves import Curve

LogDensity = Callable[[Array, Array], Array]
"""From displacements as columns, and the logarithm of each one's time."""


@dataclass(frozen=True, eq=False)
class Normal:
    """`whiten` is the inverse of a root of the covariance, or its diagonal."""

    whiten: Array
    log_scale: float

    @classmethod
    def of(cls, root: Array, dim: int) -> "Normal":
        if root.ndim == 2:
            whiten = np.linalg.inv(root)
            log_size = np.linalg.slogdet(root)[1]
        else:
            whiten = 1 / np.full(dim, root)
            log_size = np.log(np.full(dim, root)).sum()
        return cls(np.ascontiguousarray(whiten), log_size + dim / 2 * math.log(2 * math.pi))

    def __call__(self, moves: Array, log_time: Array) -> Array:
        is_full = self.whiten.ndim == 2
        white = arrays.mix(self.whiten, moves) if is_full else self.whiten[:, None] * moves
        with np.errstate(over="ignore"):
            exponent = np.einsum("ij,ij->j", white, white) * arrays.exp(-log_time)
        return -(exponent + len(moves) * log_time) / 2 - self.log_scale


@dataclass(frozen=True, eq=False)
class Radial:
    curve: Curve
    beta: float
    diffusivity: float

    def __call__(self, moves: Array, log_time: Array) -> Array:
        log_scale = (log_time + math.log(self.diffusivity)) / self.beta
        with np.errstate(divide="ignore"):
            log_length = np.log(np.einsum("ij,ij->j", moves, moves)) / 2
        return self.curve(np.maximum(log_length - log_scale, -1e6)) - len(moves) * log_scale


@dataclass(frozen=True, eq=False)
class Product:
    """Independent coordinates. Each has a curve for its right side, and one for its left."""

    sides: list[tuple[Curve, Curve]]
    beta: float
    diffusivities: Array
    skews: Array

    @classmethod
    def of(cls, beta: float, diffusivities: Array, skews: Array) -> "Product":
        sides = [
            (densities.one_side(beta, s), densities.one_side(beta, 0 - s)) for s in skews.tolist()
        ]
        return cls(sides, beta, diffusivities, skews)

    def __call__(self, moves: Array, log_time: Array) -> Array:
        total = np.zeros(len(log_time))
        for move, (right, left), rate, skew in zip(
            moves, self.sides, self.diffusivities, self.skews, strict=True
        ):
            log_scale = (log_time + math.log(rate)) / self.beta
            if self.beta == 1 and skew:
                move = move - 2 / math.pi * skew * log_scale * arrays.exp(log_scale)
            with np.errstate(divide="ignore"):
                size = np.maximum(np.log(np.abs(move)) - log_scale, -1e6)
            if right is left:
                total += right(size)
            else:
                for side, own in (
                    (right, np.flatnonzero(move >= 0)),
                    (left, np.flatnonzero(move < 0)),
                ):
                    total[own] += side(size[own])
            total -= log_scale
        return total

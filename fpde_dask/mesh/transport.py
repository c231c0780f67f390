"""Drift and diffusion between neighbouring nodes, as the bands of a generator times its masses.

`pushes` is each cell's integral of the drift over the noise: for a diffusion, its Péclet number.
"""

import numpy as np

from fpde_dask._checks import Array, Mask
from fpde_dask.mesh.model import Model


def diffusing(widths: Array, pushes: Array, inside: Mask) -> Array:
    """Central differences where cells resolve the drift, which blend into upwind ones beyond."""
    return _bands(_upwinded(1.0, pushes) * inside, pushes, widths, 1)


def beside_jumps(model: Model, widths: Array, pushes: Array, inside: Mask, breaks: Array) -> Array:
    """Jumps with β ≤ 1 never outweigh a drift, so upwinding would stay of the first order.

    A fourth difference damps wiggles instead, and upwinding is kept for where the mesh is rough.
    """
    damping = widths**2 * model.damping(1 / widths)
    rates = np.abs(pushes) / widths**2
    changes = np.abs(np.diff(rates)) / (rates[:, 1:] + rates[:, :-1] + 1e-300)
    changes = np.pad(changes, ((0, 0), (1, 1)), constant_values=1.0)
    roughness = np.minimum(2 * np.maximum(changes[:, 1:], changes[:, :-1]), 1.0) ** 4
    added = (_upwinded(damping, pushes) - damping) * roughness
    bands = _bands((model.triplet.diffusion + added) * inside, pushes, widths, 2)

    strengths = pushes**2 / (np.abs(pushes) + 2 * damping) * widths / 12
    weights = np.minimum(strengths[:, 1:], strengths[:, :-1])
    weights[:, breaks[1:-1] - 1] = 0.0
    bend = [1 / widths[:-1], -1 / widths[:-1] - 1 / widths[1:], 1 / widths[1:]]
    for row in range(3):
        for column in range(3):
            entries = weights * bend[row] * bend[column]
            bands[:, 2 + column - row, row : len(widths) - 1 + row] -= entries
    return bands


def _upwinded(diffusion: Array | float, pushes: Array) -> Array:
    """At least half the push, which keeps rates positive, and right to the fourth order."""
    return np.sqrt(np.hypot(diffusion**2, pushes**2 / 4))


def _bands(diffusion: Array, pushes: Array, widths: Array, width: int) -> Array:
    bands = np.zeros((len(pushes), 2 * width + 1, len(widths) + 1))
    bands[:, width + 1, :-1] = (diffusion + pushes / 2) / widths
    bands[:, width - 1, 1:] = (diffusion - pushes / 2) / widths
    bands[:, width] = -bands[:, width + 1] - bands[:, width - 1]
    return bands

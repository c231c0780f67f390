"""How a walk measures distance under a covariance, so that a ball suits its noise."""

from typing import NamedTuple

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.equation.domains.base import EUCLIDEAN, Gauge


class WalkGauge(NamedTuple):
    gauge: Gauge
    speed: float
    """Of the drift, as the gauge measures it."""


def gauges_for(root: Array | None, velocity: Array, time: float) -> list[WalkGauge]:
    """For noise that is `root` times a rotation-invariant one, and paths that last about `time`."""
    if root is None:
        return [WalkGauge(EUCLIDEAN, float(np.linalg.norm(velocity)))]
    return [
        WalkGauge(
            Gauge(metric, float(np.linalg.norm(metric, 2))),
            float(np.linalg.norm(np.linalg.solve(metric, velocity))),
        )
        for metric in _metrics(root, velocity, time)
    ]


def _metrics(root: Array, velocity: Array, time: float) -> list[Array]:
    """Invertible roots of covariances no smaller than this one, in which to measure distances.

    If the drift goes where the noise does not, no one width serves both a wall ahead and a wall
    beside the path, so there are several.
    """
    covariance = root @ root.T
    scales = np.sqrt(np.diag(covariance))
    fallback = scales.max() or np.abs(velocity).max() or 1.0
    units = np.where(scales > 0, scales, fallback)
    values, vectors = np.linalg.eigh(covariance / np.outer(units, units))
    if values[0] > 1e-8:
        return [root]
    still = vectors[:, values <= 1e-8]
    pull = still @ (still.T @ (velocity / units))
    widths = (
        [1.0, 1e-3, 1e-6, 1e-9, 1e-12]
        if np.abs(pull).max() > 1e-12 * np.abs(velocity / units).max()
        else [0.0]
    )
    along = np.outer(pull, pull)
    across = still @ still.T - (along / (pull @ pull) if widths[0] else 0)
    fillings = (1e-8 * across + width * time * along for width in widths)
    return [
        _root_of(covariance / np.outer(units, units) + each) * units[:, None] for each in fillings
    ]


def _root_of(covariance: Array) -> Array:
    values, vectors = np.linalg.eigh(covariance)
    return np.ascontiguousarray(vectors * np.sqrt(np.maximum(values, 1e-15 * values[-1])))

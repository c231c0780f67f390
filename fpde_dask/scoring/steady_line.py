"""A steady injection on an interval of the line, with no jumps. Its Green function is elementary.

Walks would serve it badly: in a long interval the very few that go far carry much of u.
"""

import math

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.equation.domains.base import Domain
from fpde_dask.equation.model import Model
from fpde_dask.equation.point_source import Release


def is_on_line(model: Model) -> bool:
    is_plain = not (model.space.has_jumps or model.conditions)
    return model.space.dim == 1 and is_plain and model.decay >= 0


def steady_injection(model: Model, release: Release, ends: tuple[float, float], x: Array) -> Array:
    """The solution of c·u″ + b·u′ − q·u = −m·δ that vanishes at the interval's ends."""
    lower, upper = ends
    c = model.space.symbol(np.ones(1)).real
    b = float(model.space.velocity[0])
    at = float(release.at[0])
    rate = math.hypot(b, 2 * math.sqrt(c * model.decay)) / c
    left, right = np.minimum(x, at).clip(lower), np.maximum(x, at).clip(None, upper)

    def span(length: Array | float) -> Array:
        """It levels off where the drift or the decay hides the end."""
        return -np.expm1(-rate * length) / rate if rate else np.minimum(length, 1e150)

    fall = np.exp(-(rate * np.abs(x - at) + b / c * (x - at)) / 2)
    green = fall * span(left - lower) * (span(upper - right) / span(upper - lower)) / c
    return (release.mass.constant or 0.0) * green


def interval_about(domain: Domain, point: float) -> tuple[float, float]:
    return _end(domain, point, -1), _end(domain, point, 1)


def _end(domain: Domain, point: float, side: int) -> float:
    for _ in range(2**14):
        moved = point + side * max(-float(domain.measure(np.array([[point]]))[0]), 0.0)
        if moved == point or abs(moved) > 1e100:
            break
        point = moved
    return point if moved == point else side * math.inf

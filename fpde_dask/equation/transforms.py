"""Inverse Laplace transforms, for the exact solutions."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fpde_dask._checks import Array


def invert(transform: Callable[[Any], Any], times: Array) -> Array:
    """The real function, zero at time zero, with this Laplace transform.

    De Hoog's method stays right of every pole, where Talbot's contour could miss one.
    """
    import mpmath

    def at(time: float) -> float:
        coarse, fine = (
            float(mpmath.invertlaplace(transform, time, method="dehoog", degree=degree))
            for degree in (24, 48)
        )
        if abs(fine - coarse) > 1e-9 * abs(fine):
            raise ValueError(
                f"the exact solution oscillates too fast to be found at t − start = {time:g}; "
                "take a smaller wave number or time"
            )
        return fine

    return np.array([at(float(time)) if time > 0 else 0.0 for time in times])

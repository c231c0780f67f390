"""Mittag-Leffler functions and inverse Laplace transforms, for the exact solutions."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from fpde_dask._checks import Array


def mittag_leffler(z: Any, alpha: float, beta: float) -> Any:
    """E_{α,β}(z) for an array of complex z."""
    import pymittagleffler

    z = np.asarray(z, dtype=complex)
    # The library loses digits near zero for some orders; the series is exact there.
    small = np.abs(z) < 0.25
    values = pymittagleffler.mittag_leffler(np.where(small, -1, z), alpha, beta)
    coefficients = special.rgamma(alpha * np.arange(32) + beta)
    series = np.polynomial.polynomial.polyval(np.where(small, z, 0), coefficients)
    return np.where(small, series, values)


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

"""Poles of the coefficients in t, of which too much lies nearer than time steps come."""

from collections.abc import Callable

import numpy as np

from fpde_dask._checks import Array
from fpde_dask._sizes import a_few
from fpde_dask.equation.grid import Grid
from fpde_dask.paths.steps.medium import Medium
from fpde_dask.profiles.curves import pole_powers
from fpde_dask.trials.variation import tried

STEEPEST = 0.71
"""Steps come within 2⁻³⁶ of a pole, and one of this power has 0.1% of its mass nearer."""
_MOST_LOST = 2.0**-10
_NEAR, _STRIDE = 2.0**10, 8.0  # a power is read from this many blurs on
_MOST_TIMES = 256

Sizes = Callable[[Array], Array]
"""Of a coefficient at some times, with shape (points, times)."""


def least_order(medium: Medium, grid: Grid, points: Array) -> float:
    """α, such that a path spends a time like ε^α in its first ε of real time."""
    if alpha := medium.fields.get("alpha"):
        orders = tried(alpha, grid, points)[1]
        return float(orders.min(where=orders > 0, initial=1.0))
    return float(medium.model.time.log_typical(np.log(2.0**-40 * grid.spans.max()))[1])


def is_too_steep(power: float, order: float, grid: Grid, gap: float = 0.0) -> bool:
    """For a pole that paths meet when they have used this share of their real time.

    Under a fractional clock they linger at first, which makes a pole steeper by 1 − α.
    """
    rounding = 4 * np.spacing(abs(grid.start)) / grid.spans.max()
    nearest = max(2.0 ** (-36 / order), 2.0**-46, rounding)
    if power > STEEPEST:
        return True
    return power / order * nearest ** (1 - power) * (gap + nearest) ** (order - 1) > _MOST_LOST


def check_poles_in_time(
    name: str, sizes: Sizes, suspects: Array, blur: float, order: float, grid: Grid
) -> None:
    """`suspects` are times, known to within a few `blur`. `order` is 1 unless paths run backward.

    A pole at the start has been taken out already, or is mild.
    """
    ends = np.sort(grid.t[grid.rows])
    times = np.union1d(a_few(np.unique(suspects), _MOST_TIMES), a_few(ends, _MOST_TIMES))
    times = times[times > grid.start + 16 * blur]

    def within(at: Array) -> Array:
        return sizes(at.clip(grid.start + blur, ends[-1]))

    powers = [
        pole_powers(within, times, np.array(side * _NEAR * blur), _STRIDE) for side in (-1, 1)
    ]
    for time, before, after in zip(times, *powers, strict=True):
        end = ends[min(np.searchsorted(ends, time - 16 * blur), len(ends) - 1)]
        where = f"{name} has a pole of order {max(before, after):.2g} at t = {time:.9g}"
        if max(before, after) > STEEPEST:
            raise ValueError(
                f"{where}, which is too steep for time steps; cap it there, keeping its integral"
            )
        gap = (end - time) / (end - grid.start) if end - time > 16 * blur else 0.0
        if is_too_steep(max(before, after) if gap else before, order, grid, gap):
            effect = "u may be infinite" if before > order - 1e-3 else "time steps cannot reach it"
            raise ValueError(
                f"{where}, at or just before a time of the grid. Under a fractional clock paths "
                f"linger there, and {effect}; ask for another t, or cap the pole"
            )

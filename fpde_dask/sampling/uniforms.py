"""Uniform variates, folded so that both ends of (0, 1) keep their precision.

A folded uniform is U if U < ½ and U − 1 otherwise: its size is the distance to the nearer end, and
its sign says which. 1 − U would stop at 2⁻⁵³, and with it the heavy tail that tail weighting needs.
"""

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.sampling import pcg
from fpde_dask.sampling.elementary import at_least, exp, log
from fpde_dask.sampling.intrinsics import muladd, select
from fpde_dask.sampling.jit import inline, kernel

_WORTH_LANES = 4096


def fill(rng: np.random.Generator, out: Array) -> Array:
    """Fill a contiguous array with independent folded uniforms."""
    if out.size >= _WORTH_LANES and pcg.serves(rng):
        pcg.fill(rng, out.reshape(-1))
    else:
        _fold(rng.random(out=out).reshape(-1))
    return out


@inline
def folded(u: float) -> float:
    """From a multiple of 2⁻⁵³ in [0, 1), exactly, to the middle of its cell: never zero."""
    return (u - 0.5) + 2.0**-54


@kernel
def _fold(values: Array) -> None:
    for i in range(values.size):
        values[i] = folded(values[i])


@inline
def exponential(u: float) -> float:
    """−log U, to full relative precision also for U near 1."""
    lower = u > 0.0
    near_one = 1.0 + u
    lost = select(lower, 0.0, u - (near_one - 1.0))
    return -muladd(lost, 2.0 - near_one, log(select(lower, u, near_one)))


@kernel
def tilt(u: Array, lower: float, upper: float, weight: Array) -> None:
    """Crowd folded uniforms towards the ends, and multiply `weight` by the map's derivative.

    The distance d to an end becomes ½(2d)ᵏ, with k = `lower` or `upper`; k = 1 changes nothing.
    """
    if lower == 2.0 and upper == 2.0:
        for i in range(u.size):
            stretch = 2.0 * abs(u[i])
            weight[i] *= 2.0 * stretch
            u[i] *= stretch
        return
    for i in range(u.size):
        k = select(u[i] > 0.0, lower, upper)
        stretch = at_least(exp((k - 1.0) * log(2.0 * abs(u[i]))), 1e-280)
        weight[i] *= k * stretch
        u[i] *= stretch

"""Stable and normal variates from folded uniforms.

A stable variate is kept as factor · exp(log_size), so that scaling it by s^(1/β) cannot overflow
or give 0 · ∞ when β is small.
"""

import functools
import math

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.sampling.elementary import at_least, at_most, exp, log, sinpi, sinpi_central
from fpde_dask.sampling.intrinsics import muladd, select
from fpde_dask.sampling.jit import kernel
from fpde_dask.sampling.uniforms import exponential

LOG_REACH = 150 * math.log(10)
"""Jumps are held near 10¹⁵⁰ at most, so that their squares are finite."""


def snap_index(beta: float) -> float:
    """1 for an index within rounding of it.

    A skewed S1 law runs off to infinity as β nears 1; this close, doubles could not resolve it.
    """
    return 1.0 if abs(beta - 1) < 1e-14 else beta


def skew_tangent(beta: float) -> float:
    """tan(πβ/2), accurate near β = 1 and β = 2."""
    return math.sin(math.pi * min(beta, 2 - beta) / 2) / math.sin(math.pi * (1 - beta) / 2)


def stable_parts(beta: float, skew: float, u: Array, w: Array) -> tuple[Array, Array]:
    """(factor, log_size) of S1 variates of scale 1, by Chambers, Mallows and Stuck's formula."""
    factor, log_size = np.empty(u.shape), np.empty(u.shape)
    arrays = u.reshape(-1), w.reshape(-1), factor.reshape(-1), log_size.reshape(-1)
    if beta == 1:
        _index_one(skew, *arrays)
    else:
        # Z(1 − U; skew) = −Z(U; −skew), so each half is measured from its own end.
        lower, lower_scale = _end(beta, skew)
        upper, upper_scale = _end(beta, -skew)
        _other_index(beta, lower, lower_scale, upper, -upper_scale, *arrays)
    return factor, log_size


@functools.lru_cache
def _end(beta: float, skew: float) -> tuple[float, float]:
    """(a, scale), where the numerator at distance d from the lower end is scale · sin π(βd − a).

    a = β/2 − atan(skew · tan(πβ/2))/π is reduced to (−½, ½], and is exactly 0 at a light end.
    """
    tangent = skew_tangent(beta)
    rise, run = tangent * (1 - skew), 1 + skew * tangent**2
    angle = math.atan(rise / run) / math.pi if run else 0.5
    sign = 1 if angle > 0 or (angle == 0 and beta < 1) else -1
    return angle, sign * math.exp(math.log1p((skew * tangent) ** 2) / (2 * beta))


@kernel
def _other_index(
    beta: float,
    lower: float,
    lower_scale: float,
    upper: float,
    upper_scale: float,
    u: Array,
    w: Array,
    factor: Array,
    log_size: Array,
) -> None:
    rest, inverse = 1.0 - beta, 1.0 / beta
    for i in range(u.size):
        log_size[i] = exponential(w[i])
    for i in range(u.size):
        near, angle = abs(u[i]), select(u[i] > 0.0, lower, upper)
        factor[i] = select(u[i] > 0.0, lower_scale, upper_scale) * sinpi(muladd(beta, near, -angle))
        log_size[i] = at_least(abs(sinpi(muladd(rest, near, angle))) / log_size[i], 1e-305)
    for i in range(u.size):
        log_size[i] = muladd(rest, log(log_size[i]), -log(sinpi_central(abs(u[i])))) * inverse


@kernel
def _index_one(skew: float, u: Array, w: Array, factor: Array, log_size: Array) -> None:
    for i in range(u.size):
        near, side = at_least(abs(u[i]), 1e-150), math.copysign(1.0, u[i])
        lever = muladd(2.0 * side * skew, near, 1.0 - side * skew)
        sine = sinpi_central(near)
        logarithm = log(at_least(exponential(w[i]) * sine / lever, 1e-305))
        factor[i] = (
            -side * lever * sinpi_central(0.5 - near) / sine - 2 / math.pi * skew * logarithm
        )
        log_size[i] = 0.0


@kernel
def scale_each(factor: Array, log_size: Array, log_scale: Array, reach: float) -> Array:
    """factor · exp(log_size + log_scale), for rows of independent variates and a scale a path."""
    out = np.empty(factor.shape)
    for j in range(factor.shape[0]):
        for i in range(factor.shape[1]):
            out[j, i] = factor[j, i] * exp(at_most(log_size[j, i] + log_scale[i], reach))
    return out


@kernel
def scale_all(vectors: Array, log_size: Array, log_time: Array, beta: float, rate: float) -> Array:
    """Each column of `vectors` times exp(log_size) · (rate · time)^(1/β)."""
    out, inverse, log_rate = np.empty(vectors.shape), 1.0 / beta, log(rate)
    scale = out[0]  # the first row is written last
    for i in range(scale.size):
        scale[i] = exp(at_most(muladd(log_time[i] + log_rate, inverse, log_size[i]), LOG_REACH))
    for j in range(1, vectors.shape[0]):
        for i in range(scale.size):
            out[j, i] = vectors[j, i] * scale[i]
    for i in range(scale.size):
        scale[i] *= vectors[0, i]
    return out


def to_normal(u: Array) -> Array:
    """Turn an even number of rows of folded uniforms into standard normals, in place."""
    _box_muller(*u.reshape(2, -1))
    return u


@kernel
def _box_muller(radial: Array, angular: Array) -> None:
    for i in range(radial.size):
        radial[i] = math.sqrt(2.0 * exponential(radial[i]))
    for i in range(radial.size):
        radius, turn = radial[i], 2.0 * angular[i]
        radial[i] = radius * sinpi_central(0.5 - abs(turn))
        angular[i] = radius * sinpi(turn)

"""One step of the walk in a domain, from a point at distance 1 from the boundary.

The motion is a Brownian motion run on a stable subordinator of index a = β/2. The Brownian motion
leaves a heat ball, which lies inside the unit ball, at a time and place of known law. The motion
cannot be outside before the subordinator passes that time, and the step ends when it does.
None of this depends on where a walker is, so steps are drawn in bulk and scaled.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from fpde_dask._checks import Array
from fpde_dask.sampling import laws, overshoot
from fpde_dask.sampling.elementary import at_least, at_most, exp, expm1
from fpde_dask.sampling.intrinsics import muladd
from fpde_dask.sampling.jit import kernel
from fpde_dask.sampling.uniforms import exponential

FAR_SHARE = 1 / 16
"""Under tail weighting, the overshoots this rare are scored by weighted copies instead."""

_LOG_LONGEST = 2 * laws.LOG_REACH - 10.0


class Steps(NamedTuple):
    """At distance R, a step lasts R^β·duration and moves by R·jump."""

    duration: Array
    jump: Array

    inner: Array
    """After a share f of the step, the walker is at R·f^(1/β)·inner, in law."""

    far_jump: Array
    far_weight: Array
    """Of the copy; negative if `jump` is itself among the far ones."""


def inputs(beta: float, dim: int) -> int:
    """The uniforms of a step, besides those of the subordinator's passage."""
    return 1 + (2 * dim if beta < 2 else dim + dim % 2)


def mean_duration(beta: float, dim: int) -> float:
    a = beta / 2
    return (math.e / (2 * dim)) ** a * (1 + beta / dim) ** (-dim / 2 - 1) / math.gamma(1 + a)


def steps(beta: float, dim: int, u: Array, rng: np.random.Generator, tilt: float = 0.0) -> Steps:
    """For unit diffusivity, from `inputs` rows of uniforms. A `tilt` k adds the far copies."""
    count = u.shape[1]
    normals = laws.to_normal(u[1:])
    if beta == 2:
        log_passage = log_gap = exp_variate = np.zeros(count)
    else:
        log_passage, log_gap, exp_variate = overshoot.passage(beta / 2, count, rng)
    inner, other = normals[:dim], normals[dim:] if beta < 2 else normals[:0]
    duration, exit_size, root = _heat_ball(beta / 2, u[0], inner, log_passage)
    jump = _jump(beta / 2, inner, other, exit_size, root, log_gap, exp_variate)
    far_jump, far_weight = np.empty((dim, 0)), np.empty(0)
    if tilt:
        v = rng.random(count) + 2.0**-54
        deeper = -math.log(FAR_SHARE) - tilt * np.log(v)
        far_jump = _jump(beta / 2, inner, other, exit_size, root, log_gap, deeper)
        far_weight = np.maximum(FAR_SHARE * tilt * v ** (tilt - 1), 1e-300)
        far_weight[exp_variate > -math.log(FAR_SHARE)] *= -1
    inner *= root
    return Steps(duration, jump, inner, far_jump, far_weight)


def sphere_inputs(dim: int) -> int:
    return dim + dim % 2


def sphere_duration(beta: float, dim: int) -> float:
    """The mean time to leave the unit ball from its centre (Getoor's formula)."""
    return 1 / (2**beta * math.gamma(1 + beta / 2) * float(special.poch(dim / 2, beta / 2)))


def sphere_steps(beta: float, dim: int, u: Array, rng: np.random.Generator) -> Steps:
    """Where only the exit point and the mean time matter, a step can go right out of the ball.

    It lands at the distance U^(−½), with U ~ Beta(β/2, 1 − β/2).
    """
    count, jump = u.shape[1], laws.to_normal(u)[:dim]
    _stretch(jump, np.zeros(count) if beta == 2 else overshoot.log_level(beta / 2, count, rng))
    return Steps(np.full(count, sphere_duration(beta, dim)), jump, jump, jump[:, :0], np.empty(0))


@kernel
def _stretch(normals: Array, log_level: Array) -> None:
    scale = np.zeros(log_level.size)
    for j in range(normals.shape[0]):
        for i in range(scale.size):
            scale[i] = muladd(normals[j, i], normals[j, i], scale[i])
    for i in range(scale.size):
        scale[i] = exp(at_most(-0.5 * log_level[i], 0.5 * _LOG_LONGEST)) / math.sqrt(scale[i])
    for j in range(normals.shape[0]):
        for i in range(scale.size):
            normals[j, i] *= scale[i]


@kernel
def _heat_ball(
    a: float, u: Array, normals: Array, log_passage: Array
) -> tuple[Array, Array, Array]:
    """The step's duration, the exit's distance over ‖G‖, and the root of the exit's time ρ."""
    dim, count = normals.shape
    squares, duration, root = np.zeros(count), np.empty(count), np.empty(count)
    for j in range(dim):
        for i in range(count):
            squares[i] = muladd(normals[j, i], normals[j, i], squares[i])
    inverse, top = 1.0 / dim, 1.0 - math.log(dim)
    for i in range(count):
        whole = muladd(2.0, exponential(u[i]), squares[i])
        squares[i] = math.sqrt(whole / at_least(squares[i], 1e-300))
        root[i] = top - whole * inverse
    for i in range(count):
        duration[i] = exp(muladd(a, root[i] - math.log(2.0), log_passage[i]))
        root[i] = exp(0.5 * root[i])
    return duration, squares, root


@kernel
def _jump(
    a: float,
    inner: Array,
    other: Array,
    exit_size: Array,
    root: Array,
    log_gap: Array,
    exp_variate: Array,
) -> Array:
    out, over, inverse = np.empty(inner.shape), np.empty(root.size), 1.0 / a
    for j in range(inner.shape[0]):
        for i in range(root.size):
            out[j, i] = root[i] * exit_size[i] * inner[j, i]
    if other.shape[0]:
        for i in range(root.size):
            excess = expm1(at_most(exp_variate[i] * inverse, _LOG_LONGEST))
            over[i] = root[i] * math.sqrt(exp(log_gap[i]) * excess)
    for j in range(other.shape[0]):
        for i in range(root.size):
            out[j, i] = muladd(over[i], other[j, i], out[j, i])
    return out

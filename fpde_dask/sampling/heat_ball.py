"""One step of the walk in a domain, from a point at distance 1 from the boundary.

The motion is a Brownian motion run on a stable subordinator of index a = β/2. The Brownian motion
leaves a heat ball, which lies inside the unit ball, at a time and place of known law. The motion
cannot be outside before the subordinator passes that time, and the step ends when it does.
None of this depends on where a walker is, so steps are drawn in bulk and scaled.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from fpde_dask._checks import Array
from fpde_dask.sampling import laws, uniforms
from fpde_dask.sampling.elementary import at_least, at_most, exp, expm1, log, sinpi_central
from fpde_dask.sampling.intrinsics import muladd, select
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
    """The uniforms of a step, besides those that rejection takes."""
    return 1 + (2 * dim if beta < 2 else dim + dim % 2)


def mean_duration(beta: float, dim: int) -> float:
    a = beta / 2
    return (math.e / (2 * dim)) ** a * (1 + beta / dim) ** (-dim / 2 - 1) / math.gamma(1 + a)


def steps(beta: float, dim: int, u: Array, rng: np.random.Generator, tilt: float = 0.0) -> Steps:
    """For unit diffusivity, from `inputs` rows of uniforms. A `tilt` k adds the far copies."""
    count = u.shape[1]
    normals = laws.to_normal(u[1:])
    if beta == 2:
        log_passage = log_gap = rarity = np.zeros(count)
    else:
        log_passage, log_gap, rarity = _passage(beta / 2, count, rng)
    inner, other = normals[:dim], normals[dim:] if beta < 2 else normals[:0]
    duration, exit_size, root = _heat_ball(beta / 2, u[0], inner, log_passage)
    jump = _jump(beta / 2, inner, other, exit_size, root, log_gap, rarity)
    far_jump, far_weight = np.empty((dim, 0)), np.empty(0)
    if tilt:
        v = rng.random(count) + 2.0**-54
        deeper = -math.log(FAR_SHARE) - tilt * np.log(v)
        far_jump = _jump(beta / 2, inner, other, exit_size, root, log_gap, deeper)
        far_weight = np.maximum(FAR_SHARE * tilt * v ** (tilt - 1), 1e-300)
        far_weight[rarity > -math.log(FAR_SHARE)] *= -1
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
    _stretch(
        jump,
        np.zeros(count)
        if beta == 2
        else _accepted(_beta_trials, beta / 2, 0.78, count, rng)[0].copy(),
    )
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


def _passage(a: float, count: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """The subordinator's passage over 1: log of its time, log of the gap left, and −log V.

    With U ~ Beta(a, 1 − a) the level before the jump, the time is Uᵃ b(Θ) Γ^(1 − a), and the
    overshoot (1 − U)(V^(−1/a) − 1).
    """
    log_level, log_gap, rarity = _accepted(_beta_trials, a, 0.78, count, rng)
    log_b = _accepted(_angle_trials, a, 0.63, count, rng)[0]
    log_gamma = _accepted(_gamma_trials, 2 - a, 0.67, count, rng)[0]
    return a * log_level + log_b + (1 - a) * log_gamma, log_gap, rarity


def _accepted(
    trials: Callable[..., Array], shape: float, rate: float, count: int, rng: np.random.Generator
) -> Array:
    """`count` accepted columns; `trials` returns those of a block, at the `rate` or better."""
    found = trials(shape, *uniforms.fill(rng, np.empty((2, int(count / rate) + 16))))
    if found.shape[1] < count:
        return np.hstack([found, _accepted(trials, shape, rate, count - found.shape[1], rng)])
    return found[:, :count]


@kernel
def _keep(margin: Array, rows: Array) -> Array:
    """The columns whose margin is not negative, packed with no branch."""
    kept = 0
    for j in range(rows.shape[0]):
        row, kept = rows[j], 0
        for i in range(margin.size):
            row[kept] = row[i]
            kept += margin[i] >= 0.0
    return rows[:, :kept]


@kernel
def _beta_trials(a: float, u: Array, v: Array) -> Array:
    """Jöhnk's method. The sum of an accepted pair is uniform, and independent of their ratio."""
    out, first, second = np.empty((3, u.size)), -1.0 / a, -1.0 / (1.0 - a)
    for i in range(u.size):
        u[i] = first * exponential(u[i])
    for i in range(u.size):
        v[i] = second * exponential(v[i])
    for i in range(u.size):
        larger = at_least(u[i], v[i])
        total = larger + log(1.0 + exp(at_most(u[i], v[i]) - larger))
        out[0, i], out[1, i], out[2, i] = u[i] - total, v[i] - total, -total
        u[i] = -total
    return _keep(u, out)


@kernel
def _angle_trials(a: float, u: Array, v: Array) -> Array:
    """log b(Θ), where Θ has a density in proportion to b, which falls from its value at 0."""
    out, rest = np.empty((1, u.size)), 1.0 - a
    top = -a * math.log(a) - rest * math.log(rest)
    for i in range(u.size):
        near = abs(u[i])
        below = select(u[i] > 0.0, near, 1.0 - near)
        above = select(u[i] > 0.0, 1.0 - near, near)
        whole = sinpi_central(near)
        out[0, i] = whole / sinpi_central(at_most(a * below, muladd(a, above, rest)))
        u[i] = whole / sinpi_central(at_most(rest * below, muladd(rest, above, a)))
    for i in range(u.size):
        out[0, i] = muladd(a, log(out[0, i]), rest * log(u[i]))
    for i in range(u.size):
        v[i] = out[0, i] - top + exponential(v[i])
    return _keep(v, out)


@kernel
def _gamma_trials(shape: float, u: Array, v: Array) -> Array:
    """The logarithm of a gamma variate of shape above 1, by Cheng's log-logistic proposal."""
    out, spread = np.empty((1, u.size)), math.sqrt(2.0 * shape - 1.0)
    inverse, log_shape = 1.0 / spread, math.log(shape)
    for i in range(u.size):
        below, above = 0.5 + u[i], 0.5 - u[i]
        out[0, i] = log(below / above) * inverse
        v[i] = 4.0 * below * below * (0.5 + v[i])
    for i in range(u.size):
        bound = shape + (shape + spread) * out[0, i] - shape * exp(out[0, i])
        v[i] = bound - log(v[i])
        out[0, i] += log_shape
    return _keep(v, out)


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
    rarity: Array,
) -> Array:
    out, over, inverse = np.empty(inner.shape), np.empty(root.size), 1.0 / a
    for j in range(inner.shape[0]):
        for i in range(root.size):
            out[j, i] = root[i] * exit_size[i] * inner[j, i]
    if other.shape[0]:
        for i in range(root.size):
            excess = expm1(at_most(rarity[i] * inverse, _LOG_LONGEST))
            over[i] = root[i] * math.sqrt(exp(log_gap[i]) * excess)
    for j in range(other.shape[0]):
        for i in range(root.size):
            out[j, i] = muladd(over[i], other[j, i], out[j, i])
    return out

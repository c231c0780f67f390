"""The parts of a time step: noise under a varying coefficient, and the flow of a drift."""

import math

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.sampling.elementary import at_least, at_most, exp, log
from fpde_dask.sampling.intrinsics import muladd, select
from fpde_dask.sampling.jit import kernel

FASTEST = 1e150
"""A drift is held to this, so that its square is finite."""


@kernel
def scaled(increments: Array, rates: Array, power: float) -> Array:
    """increments · rates^power, for one row of rates or one for each axis; NaN where one is bad."""
    out, factor = np.empty(increments.shape), np.empty(increments.shape[1])
    for j in range(increments.shape[0]):
        if j < rates.shape[0] and power == 0.5:
            for i in range(factor.size):
                factor[i] = math.sqrt(rates[j, i])
        elif j < rates.shape[0]:
            for i in range(factor.size):
                rate = rates[j, i]
                size = select(rate < math.inf, exp(power * log(at_least(rate, 1e-300))), rate)
                factor[i] = select(rate > 0.0, size, select(rate == 0.0, 0.0, math.nan))
        for i in range(factor.size):
            out[j, i] = factor[i] * increments[j, i]
    return out


@kernel
def correlated(increments: Array, covariance: Array) -> Array:
    """Each column times the Cholesky factor of its own matrix; NaN unless that is symmetric and
    positive semi-definite, to within rounding."""
    dim, count = increments.shape
    root, out, rest = np.zeros((dim, dim, count)), np.zeros((dim, count)), np.empty(count)
    for j in range(dim):
        for k in range(j, dim):
            for i in range(count):
                rest[i] = covariance[k, j, i]
            for m in range(j):
                for i in range(count):
                    rest[i] -= root[k, m, i] * root[j, m, i]
            for i in range(count):
                unit = math.sqrt(abs(covariance[j, j, i] * covariance[k, k, i]))
                if k == j:
                    sound = rest[i] >= -1e-9 * unit
                    value = math.sqrt(select(rest[i] > 1e-14 * unit, rest[i], 0.0))
                else:
                    sound = abs(covariance[k, j, i] - covariance[j, k, i]) <= 1e-9 * unit
                    sound &= (root[j, j, i] > 0.0) | (abs(rest[i]) <= 1e-6 * unit)
                    value = select(root[j, j, i] > 0.0, rest[i] / root[j, j, i], 0.0)
                root[k, j, i] = select(sound, value, math.nan)
                out[k, i] = muladd(root[k, j, i], increments[j, i], out[k, i])
    return out


@kernel
def all_within(values: Array, limit: float) -> bool:
    flat, sound = values.reshape(-1), 0
    for i in range(flat.size):
        sound += abs(flat[i]) <= limit
    return sound == flat.size


@kernel
def bridge(before: Array, after: Array, variance: Array, loss: Array) -> Array:
    """The weight that a Brownian step between these depths loses to a flat wall, on the way.

    A walker's weight is exp(−`loss`), which is raised by as much.
    """
    lost = np.empty(loss.size)
    for i in range(loss.size):
        lost[i] = exp(-2.0 * before[i] * at_least(after[i], 0.0) / at_least(variance[i], 1e-300))
    for i in range(loss.size):
        chance = lost[i]
        lost[i] *= exp(-loss[i])
        loss[i] -= log(at_least(1.0 - chance, 1e-300))
    return lost


@kernel
def halfway(points: Array, drift: Array, durations: Array, out: Array) -> bool:
    """Also holds the drift to `FASTEST`; False if that changed it, or it is NaN."""
    sound = 0
    for j in range(points.shape[0]):
        for i in range(durations.size):
            sound += abs(drift[j, i]) <= FASTEST
            drift[j, i] = at_least(at_most(drift[j, i], FASTEST), -FASTEST)
            out[j, i] = muladd(0.5 * durations[i], drift[j, i], points[j, i])
    return sound == drift.size


@kernel
def flow(
    points: Array,
    first: Array,
    middle: Array,
    scale: float,
    left: Array,
    tries: Array,
    taken: Array,
) -> int:
    """Move by the midpoint rule for the times `tries`, where the drift changes little on the way.

    `left` is the time still to go. `taken` gets the time moved,
    and `tries` the time to try next. Returns how many did not move.
    """
    count, refused = tries.size, 0
    speed, change, along, size = np.zeros((4, count))
    for j in range(points.shape[0]):
        for i in range(count):
            a, b = first[j, i], at_least(at_most(middle[j, i], FASTEST), -FASTEST)
            speed[i] = muladd(a, a, speed[i])
            change[i] = muladd(b - a, b - a, change[i])
            along[i] = muladd(a, b, along[i])
            size[i] = at_least(size[i], abs(points[j, i]))
    for i in range(count):
        ratio = math.sqrt(change[i] / at_least(speed[i], 1e-300))
        smooth = ratio <= 0.5
        # Past a point of rest, as at a jump of the drift, shorter tries would never end. A
        # linearly implicit step stops short of it.
        is_near = tries[i] * math.sqrt(speed[i]) <= size[i] + scale
        passed = (along[i] < 0.0) & (ratio <= 4.0) & is_near
        # Far out, a walker falls back in a tiny share of its step, and need not do so accurately.
        rushes = (not smooth) & (along[i] > 0.0) & (ratio <= 0.97) & (64.0 * tries[i] < left[i])
        # A drift like −√x comes to rest in a finite time, by tries that shrink without end.
        rests = (not (smooth | passed)) & (left[i] * math.sqrt(speed[i]) <= 1e-12 * scale)
        along[i] = tries[i] * select(passed, 1.0 / (1.0 + 2.0 * ratio), select(rushes, 0.5, 0.0))
        speed[i] = select(smooth, tries[i], 0.0)
        taken[i] = select(smooth | passed, tries[i], select(rests, left[i], along[i]))
        aim = select(256.0 * tries[i] < left[i], 1.2, 0.45)
        again = select(ratio < 20.0, at_most(aim / ratio, 4.0), 0.02)
        tries[i] *= select(
            passed, 2.0, select(rushes, 3.0, select(smooth, again, at_most(again, 0.6)))
        )
        refused += not (smooth | passed | rushes | rests)
    for j in range(points.shape[0]):
        for i in range(count):
            b = at_least(at_most(middle[j, i], FASTEST), -FASTEST)
            points[j, i] += select(speed[i] > 0.0, speed[i] * b, along[i] * first[j, i])
    return refused

"""The stable subordinator τ and its passage times, in logarithms: τ₁ overflows for small α."""

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.sampling.elementary import at_least, at_most, exp, log, sinpi_central
from fpde_dask.sampling.intrinsics import muladd, select
from fpde_dask.sampling.jit import kernel
from fpde_dask.sampling.uniforms import exponential


@kernel
def log_mittag_leffler(alpha: float, u: Array, w: Array) -> Array:
    """log M, where M = τ₁^(−α), from two rows of folded uniforms (Kanter's formula); α < 1."""
    rest = 1.0 - alpha
    out, first = np.empty(u.size), np.empty(u.size)
    # Short loops run faster than one long one: the CPU overlaps their iterations.
    for i in range(u.size):
        out[i] = exponential(w[i])
    for i in range(u.size):
        near = abs(u[i])
        below = select(u[i] > 0.0, near, 1.0 - near)
        above = select(u[i] > 0.0, 1.0 - near, near)
        # sin πy = sin π(1 − y); the smaller of the two is known without cancellation.
        whole = sinpi_central(near)
        part = sinpi_central(at_most(alpha * below, muladd(alpha, above, rest)))
        other = sinpi_central(at_most(rest * below, muladd(rest, above, alpha)))
        first[i] = at_most(whole / part, 1e305)
        out[i] = at_least(out[i] * (whole / other), 1e-305)
    for i in range(u.size):
        out[i] = muladd(alpha, log(first[i]), rest * log(out[i]))
    return out


@kernel
def level(offsets: Array, orders: Array, log_time: Array) -> Array:
    """L(s) = Σⱼ exp((log s + offsetsⱼ)/αⱼ), a sum of subordinators at the time s of each path."""
    total = np.zeros(log_time.size)
    for j in range(orders.size):
        inverse = 1.0 / orders[j]
        for i in range(log_time.size):
            total[i] += exp((log_time[i] + offsets[j, i]) * inverse)
    return total


@kernel
def log_passage(offsets: Array, orders: Array) -> Array:
    """log T with L(T) = 1.

    log L is convex in log s, so Newton's method falls monotonically from the least one-term root.
    """
    count = offsets.shape[1]
    root = np.full(count, np.inf)
    for j in range(orders.size):
        for i in range(count):
            root[i] = at_most(root[i], -offsets[j, i])
    total, slope = np.empty(count), np.empty(count)
    for _ in range(100):
        total[:] = 0.0
        slope[:] = 0.0
        for j in range(orders.size):
            inverse = 1.0 / orders[j]
            for i in range(count):
                term = exp((root[i] + offsets[j, i]) * inverse)
                total[i] += term
                slope[i] += term * inverse
        moving = 0
        for i in range(count):
            excess = log(total[i])
            step = excess * total[i] / slope[i]
            root[i] -= step
            # The next step would be about the square of this one.
            moving += (abs(excess) > 1e-8) & (abs(step) > 1e-15 * abs(root[i]))
        if moving == 0:
            break
    return root

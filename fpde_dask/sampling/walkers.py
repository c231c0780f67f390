"""Loops over the walkers of a block. Those that finish are packed away, so the lanes stay full."""

import math

import numpy as np
from numpy.typing import NDArray

from fpde_dask._checks import Array
from fpde_dask.sampling.elementary import at_least, at_most, exp, log
from fpde_dask.sampling.intrinsics import muladd, select
from fpde_dask.sampling.jit import kernel

Indices = NDArray[np.intp]

ROUNDING = 2.0**-44
"""A walker this close to the boundary, as a share of its coordinates, is on it."""

RADIUS, ELAPSED, SHELL, HORIZON, NEXT_STOP, EFFORT, GATHERED = range(7)
"""The rows of a block's state, which has a column for each walker."""

WALKER, PATH, STOP, DRAW = range(4)
"""The rows of its labels. The walkers of a path share each step's draws."""

STAYED, JUMPED, CREPT, UNDEFINED = range(4)


@kernel
def spans(
    radius: Array, speed: Array, duration: Array, beta: float, mean: float
) -> tuple[Array, Array, Array, Array]:
    """The radius that is left to the noise, its power β, the step's length, and its share of a
    whole one. A drift takes the rest of the distance, and cuts the step short."""
    count, inverse = radius.size, 1.0 / beta
    own, power, length, share = radius, np.empty(count), np.empty(count), np.ones(count)
    if speed.size:
        own = np.empty(count)
        for i in range(count):
            pull = 2.0 * speed[i] * mean * exp((beta - 1.0) * log(radius[i]))
            own[i] = radius[i] * exp(-inverse * log(1.0 + at_least(pull, 1e-9)))
    if beta == 2.0:
        for i in range(count):
            power[i] = own[i] * own[i]
    else:
        for i in range(count):
            power[i] = exp(beta * log(at_least(own[i], 1e-300)))
    for i in range(count):
        length[i] = power[i] * duration[i]
    if speed.size:
        for i in range(count):
            cap = (radius[i] - own[i]) / speed[i]
            share[i] = at_most(cap / length[i], 1.0)
            length[i] = at_most(length[i], cap)
    return own, power, length, share


@kernel
def part_way(
    points: Array, inner: Array, velocity: Array, own: Array, share: Array, time: Array, beta: float
) -> Array:
    """Where walkers are after `time`, which is this `share` of their whole step."""
    out, scale, inverse = np.empty(points.shape), np.empty(own.size), 1.0 / beta
    for i in range(own.size):
        scale[i] = own[i] * exp(inverse * log(at_least(share[i], 1e-300)))
    for j in range(points.shape[0]):
        b = velocity[j]
        for i in range(own.size):
            out[j, i] = points[j, i] + muladd(scale[i], inner[j, i], b * time[i])
    return out


@kernel
def moved(
    points: Array,
    jump: Array,
    inner: Array,
    velocity: Array,
    own: Array,
    share: Array,
    length: Array,
    beta: float,
    drifts: bool,
) -> Array:
    """Where the step ends."""
    out = (
        part_way(points, inner, velocity, own, share, length, beta)
        if drifts
        else np.empty(points.shape)
    )
    for j in range(points.shape[0]):
        b = velocity[j]
        if drifts:
            for i in range(own.size):
                whole = points[j, i] + muladd(own[i], jump[j, i], b * length[i])
                out[j, i] = select(share[i] < 1.0, out[j, i], whole)
        else:
            for i in range(own.size):
                out[j, i] = muladd(own[i], jump[j, i], points[j, i])
    return out


@kernel
def observe(
    points: Array,
    state: Array,
    labels: Indices,
    inner: Array,
    velocity: Array,
    own: Array,
    share: Array,
    length: Array,
    beta: float,
    stops: Array,
    slots: Indices,
    seen: Array,
) -> None:
    """Write to `seen` where each walker is at those of its path's stops that fall in this step.

    Only the law at each stop by itself enters the mean, so the walk need not pause for them.
    """
    due, count = np.empty(own.size + 1, np.intp), 0
    for i in range(own.size):
        due[count] = i
        count += state[NEXT_STOP, i] <= state[ELAPSED, i] + length[i]
    time, scale, inverse = np.empty(count), np.empty(count), 1.0 / beta
    while count:
        for k in range(count):
            i = due[k]
            time[k] = state[NEXT_STOP, i] - state[ELAPSED, i]
            scale[k] = at_most(time[k] / length[i], 1.0) * share[i]
        for k in range(count):
            scale[k] = exp(inverse * log(at_least(scale[k], 1e-300)))
        left = 0
        for k in range(count):
            i = due[k]
            path, stop, walker = labels[PATH, i], labels[STOP, i], labels[WALKER, i]
            slot, size = slots[path, stop], own[i] * scale[k]
            for j in range(points.shape[0]):
                seen[slot, j, walker] = points[j, i] + muladd(
                    size, inner[j, i], velocity[j] * time[k]
                )
            labels[STOP, i], state[NEXT_STOP, i] = stop + 1, stops[path, stop + 1]
            due[left] = i
            left += stops[path, stop + 1] <= state[ELAPSED, i] + length[i]
        count = left


@kernel
def floors(points: Array, inverse_scales: Array, least: float) -> Array:
    """The distance that rounding hides."""
    out = np.full(points.shape[1], least)
    for j in range(points.shape[0]):
        inverse = inverse_scales[j]
        for i in range(out.size):
            out[i] = at_least(out[i], abs(points[j, i]) * inverse)
    for i in range(out.size):
        out[i] *= ROUNDING
    return out


@kernel
def settle(
    points: Array,
    state: Array,
    labels: Indices,
    distance: Array,
    floor: Array,
    length: Array,
    power: Array,
    fates: Indices,
    ends: Array,
    last_points: Array,
) -> tuple[Array, Array, Indices]:
    """Record the walkers that have finished, and return the others, packed in order.

    `ends` gets their RADIUS (the last signed distance), ELAPSED, EFFORT and GATHERED.
    """
    count = distance.size
    going = np.empty(count, np.bool_)
    for i in range(count):
        state[ELAPSED, i] += length[i]
        state[EFFORT, i] += power[i]
        state[RADIUS, i] = at_most(-distance[i] - 0.5 * floor[i], 1e150)
        is_clear = -distance[i] > at_least(state[SHELL, i], floor[i])
        going[i] = is_clear & (state[ELAPSED, i] < state[HORIZON, i])
    kept, done, stays, leaves = np.empty(count + 1, np.uintp), np.empty(count + 1, np.uintp), 0, 0
    for i in range(count):
        kept[stays], done[leaves] = i, i
        stays += going[i]
        leaves += not going[i]
    for k in range(leaves):
        i = done[k]
        walker, left = labels[WALKER, i], state[ELAPSED, i] < state[HORIZON, i]
        fate = UNDEFINED if math.isnan(distance[i]) else JUMPED + (distance[i] < 0.0)
        fates[walker] = fate * left
        ends[RADIUS, walker], ends[ELAPSED, walker] = (
            distance[i],
            select(left, state[ELAPSED, i], np.inf),
        )
        ends[EFFORT, walker], ends[GATHERED, walker] = state[EFFORT, i], state[GATHERED, i]
        for j in range(points.shape[0]):
            last_points[j, walker] = points[j, i]
    kept = kept[:stays]
    labels = take(labels, kept)
    for i in range(stays):
        labels[DRAW, i] = labels[DRAW, i - 1] + (labels[PATH, i] != labels[PATH, i - 1]) if i else 0
    return take(points, kept), take(state, kept), labels


@kernel
def take(rows: Array, columns: Indices) -> Array:
    out = np.empty((rows.shape[0], columns.size), rows.dtype)
    for j in range(rows.shape[0]):
        row, target = rows[j], out[j]
        for i in range(columns.size):
            target[i] = row[np.uintp(columns[i])]
    return out

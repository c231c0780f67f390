"""Loops over the walkers of a block.

Those still going fill the first columns of each array, so the lanes stay full: the last one takes
the place of one that finishes.
"""

import math

import numpy as np
from numpy.typing import NDArray

from fpde_dask._checks import Array
from fpde_dask.sampling.elementary import at_least, at_most, exp, log
from fpde_dask.sampling.intrinsics import muladd, select
from fpde_dask.sampling.jit import kernel

Indices = NDArray[np.intp]
Columns = NDArray[np.uintp]
"""Unsigned, since a test for a negative index would stop vectorisation."""

ROUNDING = 2.0**-44
"""A walker this close to the boundary, as a share of its coordinates, is on it."""

RADIUS, ELAPSED, SHELL, HORIZON, NEXT_STOP, EFFORT, GATHERED = range(7)
"""The rows of a block's state, which has a column for each walker."""

OWN, POWER, LENGTH, SHARE, SPEED = range(5)
"""The rows of its current step: the radius left to the noise, that to the power β, the duration,
its share of a whole step, and the drift's speed."""
WALKER, PATH, STOP = range(3)
"""The rows of its labels."""
GOING, RANK, RANKED = range(3)
"""The rows of a census of the paths: each one's walkers, its rank among those that have any, and
the path of each rank. The walkers of a path share each step's draws, which go by rank."""
STAYED, JUMPED, CREPT, UNDEFINED = range(4)


@kernel
def advance(
    points: Array,
    state: Array,
    labels: Indices,
    step: Array,
    draws: Columns,
    duration: Array,
    jump: Array,
    inner: Array,
    velocity: Array,
    beta: float,
    mean: float,
    stops: Array,
    slots: Indices,
    seen: Array,
) -> Array:
    """Where the next step ends. `draws` has each walker's column of `duration`, `jump` and `inner`.

    It is one call because a block's last few walkers take most of its steps.
    """
    _span(state[RADIUS], step, draws, duration, beta, mean, velocity.any())
    if seen.shape[0]:
        _observe(points, state, labels, step, draws, inner, velocity, beta, stops, slots, seen)
    return moved(points, step, draws, jump, inner, velocity, beta)


@kernel
def _span(
    radius: Array,
    step: Array,
    draws: Columns,
    duration: Array,
    beta: float,
    mean: float,
    drifts: bool,
) -> None:
    """A drift takes a share of the distance, and cuts the step short."""
    own = step[OWN]
    power = step[POWER]
    length = step[LENGTH]
    share = step[SHARE]
    speed = step[SPEED]
    count, inverse = draws.size, 1.0 / beta
    if not drifts:
        for i in range(count):
            own[i] = radius[i]
    elif beta == 2.0:
        for i in range(count):
            own[i] = radius[i] / math.sqrt(1.0 + at_least(2.0 * speed[i] * mean * radius[i], 1e-9))
    else:
        for i in range(count):
            own[i] = 2.0 * speed[i] * mean * exp((beta - 1.0) * log(radius[i]))
        for i in range(count):
            own[i] = radius[i] * exp(-inverse * log(1.0 + at_least(own[i], 1e-9)))
    if beta == 2.0:
        for i in range(count):
            power[i] = own[i] * own[i]
    else:
        for i in range(count):
            power[i] = beta * log(at_least(own[i], 1e-300))
        for i in range(count):
            power[i] = exp(power[i])
    for i in range(count):
        length[i] = power[i] * duration[draws[i]]
    if drifts:
        for i in range(count):
            cap = (radius[i] - own[i]) / speed[i]
            share[i] = at_most(cap / length[i], 1.0)
            length[i] = at_most(length[i], cap)


@kernel
def _root(shares: Array, beta: float) -> Array:
    """shares^(1/β): how far the noise gets in these shares of a step."""
    out, inverse = np.empty(shares.size), 1.0 / beta
    if beta == 2.0:
        for i in range(out.size):
            out[i] = math.sqrt(at_least(shares[i], 0.0))
    else:
        for i in range(out.size):
            out[i] = exp(inverse * log(at_least(shares[i], 1e-300)))
    return out


@kernel
def part_way(
    points: Array,
    own: Array,
    draws: Columns,
    inner: Array,
    velocity: Array,
    beta: float,
    share: Array,
    time: Array,
) -> Array:
    """Where walkers are after `time`, which is this `share` of their whole step."""
    out, scale = np.empty((points.shape[0], draws.size)), _root(share[: draws.size], beta)
    for j in range(points.shape[0]):
        b, here, row, target = velocity[j], points[j], inner[j], out[j]
        for i in range(draws.size):
            target[i] = here[i] + muladd(own[i] * scale[i], row[draws[i]], b * time[i])
    return out


@kernel
def moved(
    points: Array,
    step: Array,
    draws: Columns,
    jump: Array,
    inner: Array,
    velocity: Array,
    beta: float,
) -> Array:
    """Where the step ends."""
    own, share, length, drifts = step[OWN], step[SHARE], step[LENGTH], velocity.any()
    if drifts:
        out = part_way(points, own, draws, inner, velocity, beta, share, length)
    else:
        out = np.empty((points.shape[0], draws.size))
    for j in range(points.shape[0]):
        b, here, row, target = velocity[j], points[j], jump[j], out[j]
        if drifts:
            for i in range(draws.size):
                whole = here[i] + muladd(own[i], row[draws[i]], b * length[i])
                target[i] = select(share[i] < 1.0, target[i], whole)
        else:
            for i in range(draws.size):
                target[i] = muladd(own[i], row[draws[i]], here[i])
    return out


@kernel
def _observe(
    points: Array,
    state: Array,
    labels: Indices,
    step: Array,
    draws: Columns,
    inner: Array,
    velocity: Array,
    beta: float,
    stops: Array,
    slots: Indices,
    seen: Array,
) -> None:
    """Write to `seen` where each walker is at those of its path's stops that fall in this step.

    Only the law at each stop by itself enters the mean, so the walk need not pause for them.
    """
    due, count, length = np.empty(draws.size + 1, np.uintp), 0, step[LENGTH]
    for i in range(draws.size):
        due[count] = i
        count += state[NEXT_STOP, i] <= state[ELAPSED, i] + length[i]
    time, share, cells = np.empty(count), np.empty(count), np.empty(count, np.uintp)
    flat, (dim, walkers) = seen.reshape(-1), seen.shape[1:]
    while count:
        for k in range(count):
            i = due[k]
            time[k] = state[NEXT_STOP, i] - state[ELAPSED, i]
            share[k] = at_most(time[k] / length[i], 1.0) * step[SHARE, i]
            cells[k] = slots[labels[PATH, i], labels[STOP, i]] * dim * walkers + labels[WALKER, i]
        size = _root(share[:count], beta)
        for k in range(count):
            size[k] *= step[OWN, due[k]]
        for j in range(dim):
            b, here, row, target = velocity[j], points[j], inner[j], flat[j * walkers :]
            for k in range(count):
                i = due[k]
                target[cells[k]] = here[i] + muladd(size[k], row[draws[i]], b * time[k])
        left = 0
        for k in range(count):
            i = due[k]
            labels[STOP, i] += 1
            state[NEXT_STOP, i] = stops[labels[PATH, i], labels[STOP, i]]
            due[left] = i
            left += state[NEXT_STOP, i] <= state[ELAPSED, i] + length[i]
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
    step: Array,
    distance: Array,
    inverse_scales: Array,
    least: float,
    fates: Indices,
    ends: Array,
    last_points: Array,
    census: Indices,
    paths: int,
) -> tuple[int, int]:
    """Record and remove the walkers that have finished. Returns the walkers and paths still going.

    `ends` gets their RADIUS (the last signed distance), ELAPSED, EFFORT and GATHERED.
    """
    count, floor = distance.size, floors(points, inverse_scales, least)
    elapsed, effort, radius, horizon = state[ELAPSED], state[EFFORT], state[RADIUS], state[HORIZON]
    length = step[LENGTH]
    power = step[POWER]
    shell = state[SHELL]
    ending = np.empty(count, np.uint8)
    for i in range(count):
        elapsed[i] += length[i]
    for i in range(count):
        effort[i] += power[i]
    for i in range(count):
        radius[i] = at_most(-distance[i] - 0.5 * floor[i], 1e150)
    for i in range(count):
        ending[i] = not ((-distance[i] > at_least(shell[i], floor[i])) & (elapsed[i] < horizon[i]))
    done, leaves = np.empty(count + 1, np.uintp), np.uintp(0)
    for i in range(count - 1, -1, -1):
        done[leaves] = i
        leaves += ending[i]
    done = done[:leaves]
    for k in done:
        walker, left = labels[WALKER, k], elapsed[k] < horizon[k]
        fate = UNDEFINED if math.isnan(distance[k]) else JUMPED + (distance[k] < 0.0)
        fates[walker] = fate * left
        ends[RADIUS, walker], ends[ELAPSED, walker] = distance[k], select(left, elapsed[k], np.inf)
        ends[EFFORT, walker], ends[GATHERED, walker] = effort[k], state[GATHERED, k]
    for j in range(points.shape[0]):
        for k in done:
            last_points[j, np.uintp(labels[WALKER, k])] = points[j, k]
    paths = _count_out(census, paths, labels[PATH], done) if census.size else count - done.size
    _fill(points, done, count)
    _fill(state, done, count)
    _fill(labels, done, count)
    return count - done.size, paths


@kernel
def _fill(rows: Array, holes: Columns, count: int) -> None:
    """Move the last of `count` columns into the holes, which are in falling order."""
    for j in range(rows.shape[0]):
        row = rows[j]
        for k in range(holes.size):
            row[holes[k]] = row[np.uintp(count - 1 - k)]


@kernel
def _count_out(census: Indices, paths: int, path_of: Indices, done: Columns) -> int:
    for i in done:
        path = path_of[i]
        census[GOING, path] -= 1
        if not census[GOING, path]:
            paths -= 1
            rank, last = census[RANK, path], census[RANKED, paths]
            census[RANK, last], census[RANKED, rank] = rank, last
    return paths


@kernel
def columns(path_of: Indices, census: Indices, count: int, first: int) -> Columns:
    """Each walker's column of draws that begin at `first`. Without a census, none are shared."""
    out = np.empty(count, np.uintp)
    if census.size:
        for i in range(count):
            out[i] = first + census[RANK, np.uintp(path_of[i])]
    else:
        for i in range(count):
            out[i] = first + i
    return out


@kernel
def take(rows: Array, which: Indices) -> Array:
    out = np.empty((rows.shape[0], which.size), rows.dtype)
    for j in range(rows.shape[0]):
        row, target = rows[j], out[j]
        for i in range(which.size):
            target[i] = row[np.uintp(which[i])]
    return out


@kernel
def fold(points: Array, axes: Indices, lower: Array, upper: Array) -> None:
    """Mirror these coordinates in their bounds until they lie between them."""
    for j in axes:
        row, low, high = points[j], lower[j], upper[j]
        if math.isinf(high - low):
            end, side = (low, 1.0) if math.isinf(high) else (high, -1.0)
            for i in range(row.size):
                row[i] = select((row[i] - end) * side < 0.0, 2.0 * end - row[i], row[i])
            continue
        period, has_far = 2.0 * (high - low), False
        inverse = 1.0 / period
        for i in range(row.size):
            has_far |= abs(row[i] - low) > 1e10 * period
        for i in range(row.size if has_far else 0):
            if abs(row[i] - low) > 1e10 * period:  # its last digits are lost; these are as even
                row[i] = low + 1e5 * period * log(abs(row[i] - low))
        for i in range(row.size):
            turns = (row[i] - low) * inverse
            row[i] = at_most(muladd(abs(turns - np.floor(turns + 0.5)), period, low), high)

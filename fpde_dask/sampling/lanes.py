"""The loop that drives a traced time step over a block of walkers.

Each walker has a lane: a column of the registers, or two side by side for a fine and a coarse
copy. The copies share their noise over the union of their times. A walker that ends hands its
lane to the next, so the lanes stay full.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpde_dask._checks import Array
from fpde_dask.sampling.jit import inline, uncounted
from fpde_dask.sampling.tape import Code, Rows, execute
from fpde_dask.sampling.walkers import Indices

INTERVAL, LEFT, LENGTH = range(3)
"""The first registers: the time to move for, what is left of the step, and its whole length."""
LINE, LANES, STARTED, USED, RECORDS, STEPS, CULPRIT, ROUNDS = range(8)
"""The counters: where the code stopped, the lanes in use, the walkers started, the noise used, the
records written, the intervals taken, the record or column of a walker that cannot go on, and the
times that the code has run."""
WALKER, STOP, AGE, IS_OVER, DUE = range(5)
"""The rows of the labels, which have a column for each of the registers'. The last is scratch."""
FINISHED, NEEDS_NOISE, NEEDS_ROOM, NEEDS_CALL, FAILED, ENDLESS = range(6)
FIRST_FAULT = 5.0
"""A fate from this one on ends the whole block."""


class Wiring(NamedTuple):
    """The registers of a step's inputs and results."""

    state: Rows
    next_state: Rows
    own: Rows
    """What each path brings along, and keeps."""
    noise: Rows
    recorded: Rows
    """The first two are the fate, 0 while a walker goes on, and the time that it has reached."""
    mark: np.uint64
    """Where it is not 0, a record is wanted anyway."""


class Block(NamedTuple):
    first: Array
    """The state at each start: (copies, starts, rows). Walkers take them in turn."""
    places: int
    """The walkers of each path."""
    own: Array
    shortening: Array
    """For each copy and path, the share that is left of its first step."""
    stops: Array
    """For each path in rising order, and then NaN."""
    seen: NDArray[np.int32]
    """The record at each stop, and then at the end: (copies, walkers, stops + 1)."""
    most_steps: int


@uncounted
def drive(
    code: Code,
    wiring: Wiring,
    block: Block,
    records: Array,
    noise: Array,
    registers: Array,
    labels: Indices,
    next_stop: Array,
    counters: Indices,
) -> int:
    """Step until all walkers have ended, or Python must act. Calling it again goes on.

    The last column of a record is its owner: walker·copies + copy.
    """
    copies, walkers = block.seen.shape[0], block.seen.shape[1]
    while True:
        if not counters[LINE]:
            while counters[STARTED] < walkers and (counters[LANES] + 1) * copies <= len(next_stop):
                _start(counters[LANES], wiring, block, registers, labels, next_stop, counters)
                counters[LANES] += 1
            if not counters[LANES]:
                return FINISHED
            if counters[USED] + counters[LANES] > noise.shape[1]:
                return NEEDS_NOISE
            if counters[RECORDS] + counters[LANES] * copies > len(records):
                return NEEDS_ROOM
            _deal(noise, counters[USED], counters[LANES], copies, wiring.noise, registers, labels)
            counters[USED] += counters[LANES]
            counters[STEPS] += counters[LANES]
        counters[LINE] = execute(code, counters[LINE], registers, counters[LANES] * copies)
        if counters[LINE] < len(code):
            return NEEDS_CALL
        counters[LINE] = 0
        outcome = _settle(wiring, block, records, registers, labels, next_stop, counters)
        if outcome != 0:
            return outcome


@inline
def _start(
    lane: int,
    wiring: Wiring,
    block: Block,
    registers: Array,
    labels: Indices,
    next_stop: Array,
    counters: Indices,
) -> None:
    walker, copies, places = counters[STARTED], block.first.shape[0], block.places
    path = walker if places == 1 else walker // places
    place = walker if block.first.shape[1] > places else walker - path * places
    counters[STARTED] += 1
    for copy in range(copies):
        i = np.uintp(lane * copies + copy)
        for k in range(len(wiring.state)):
            registers[wiring.state[k], i] = block.first[copy, place, k]
        for k in range(len(wiring.own)):
            registers[wiring.own[k], i] = block.own[k, path]
        registers[LEFT, i] = registers[LENGTH, i] = (
            registers[LENGTH, i] * block.shortening[copy, path]
        )
        labels[WALKER, i], labels[STOP, i], labels[IS_OVER, i] = walker, 0, 0
        labels[AGE, i], next_stop[i] = counters[ROUNDS], block.stops[path, 0]


@inline
def _deal(
    noise: Array, used: int, lanes: int, copies: int, rows: Rows, registers: Array, labels: Indices
) -> None:
    """Give each lane its noise, and the time until the first of its copies ends a step."""
    interval, left, is_over = registers[INTERVAL], registers[LEFT], labels[IS_OVER]
    if copies == 1:
        for i in range(lanes):
            interval[i] = left[i]
    else:
        for i in range(lanes):
            fine = np.inf if is_over[2 * i] else left[2 * i]
            coarse = np.inf if is_over[2 * i + 1] else left[2 * i + 1]
            interval[2 * i] = interval[2 * i + 1] = min(fine, coarse)
    for k in range(len(rows)):
        source, target = noise[k, used:], registers[rows[k]]
        if copies == 1:
            for i in range(lanes):
                target[i] = source[i]
        else:
            for i in range(lanes):
                target[2 * i] = target[2 * i + 1] = source[i]


@inline
def _settle(
    wiring: Wiring,
    block: Block,
    records: Array,
    registers: Array,
    labels: Indices,
    next_stop: Array,
    counters: Indices,
) -> int:
    """Record the walkers that passed a stop or ended, and move the others on."""
    copies, places, last = block.first.shape[0], block.places, block.seen.shape[2] - 1
    fates, reached = registers[wiring.recorded[0]], registers[wiring.recorded[1]]
    count, marks = counters[LANES] * copies, registers[wiring.mark]
    due, found = labels[DUE].view(np.uintp), 0
    for i in range(count):
        due[found] = i
        is_wanted = (fates[i] != 0.0) | (next_stop[i] <= reached[i]) | (marks[i] != 0.0)
        found += is_wanted & (labels[IS_OVER, i] == 0)
    for k in range(len(wiring.recorded)):
        source, target = registers[wiring.recorded[k]], records[counters[RECORDS] :]
        for n in range(found):
            target[n, k] = source[due[n]]
    ended = 0
    for n in range(found):
        i, record = due[n], counters[RECORDS] + n
        walker, stop, copy = labels[WALKER, i], labels[STOP, i], np.intp(i) & (copies - 1)
        path = walker if places == 1 else walker // places
        records[record, -1] = walker * copies + copy
        if fates[i] == 0.0:
            while block.stops[path, stop] <= reached[i]:
                block.seen[copy, walker, stop] = record
                stop += 1
            labels[STOP, i], next_stop[i] = stop, block.stops[path, stop]
        elif fates[i] < FIRST_FAULT:
            for later in range(stop, last + 1):
                block.seen[copy, walker, later] = record
            labels[IS_OVER, i], due[ended] = 1, i
            ended += 1
        else:
            counters[CULPRIT] = record
            return FAILED
    counters[RECORDS] += found

    for k in range(len(wiring.state)):
        if wiring.state[k] != wiring.next_state[k]:
            source, target = registers[wiring.next_state[k]], registers[wiring.state[k]]
            for i in range(count):
                target[i] = source[i]
    for n in range(ended - 1, -1, -1):
        lane = np.intp(due[n]) >> (copies - 1)
        is_free = labels[IS_OVER, lane * copies] and labels[IS_OVER, lane * copies + copies - 1]
        if is_free and lane < counters[LANES]:
            _refill(lane, wiring, block, registers, labels, next_stop, counters)
    counters[ROUNDS] += 1
    if not counters[ROUNDS] % 1024:
        for i in range(counters[LANES] * copies):
            if counters[ROUNDS] - labels[AGE, i] > block.most_steps and not labels[IS_OVER, i]:
                counters[CULPRIT] = i
                return ENDLESS
    return 0


@inline
def _refill(
    lane: int,
    wiring: Wiring,
    block: Block,
    registers: Array,
    labels: Indices,
    next_stop: Array,
    counters: Indices,
) -> None:
    """With the next walker, or when none is left with the last lane."""
    if counters[STARTED] < block.seen.shape[1]:
        _start(lane, wiring, block, registers, labels, next_stop, counters)
        return
    counters[LANES] -= 1
    copies = block.first.shape[0]
    for copy in range(copies):
        i, other = lane * copies + copy, counters[LANES] * copies + copy
        for row in wiring.state:
            registers[row, i] = registers[row, other]
        for row in wiring.own:
            registers[row, i] = registers[row, other]
        for row in range(DUE):
            labels[row, i] = labels[row, other]
        next_stop[i] = next_stop[other]

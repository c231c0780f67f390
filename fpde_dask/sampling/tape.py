"""An interpreter of straight-line code, whose every instruction is a vector loop over a row.

It runs a traced formula at nearly compiled speed, with nothing to compile and no need of Python's
lock. The registers are the rows of one array. An instruction never writes a row that it reads.
"""

import math

import numpy as np
from numpy.typing import NDArray

from fpde_dask._checks import Array
from fpde_dask.sampling import elementary
from fpde_dask.sampling.intrinsics import muladd, select, to_bits
from fpde_dask.sampling.jit import inline, kernel

Code = NDArray[np.uint64]
"""A row for each instruction: its operation, its result's register, and three arguments'."""
Rows = NDArray[np.uint64]

NAMES = (  # noqa: SIM905
    "add subtract multiply muladd where minimum maximum divide negative abs less less_equal equal "
    "sqrt floor exp expm1 log sin cos tanh power gather call"
).split()
(ADD, SUBTRACT, MULTIPLY, MULADD, WHERE, MINIMUM, MAXIMUM, DIVIDE, NEGATIVE, ABS, LESS, LESS_EQUAL,
 EQUAL, SQRT, FLOOR, EXP, EXPM1, LOG, SIN, COS, TANH, POWER,
 GATHER, CALL) = range(len(NAMES))  # fmt: skip

FIRST_INDEX = 2.0**52
"""A `GATHER` counts from it, since the whole numbers that follow differ by 1 in their bits too."""


@inline
def _angle(x: float) -> float:
    """A huge angle has few digits left, and only needs bringing into range."""
    turns = x * (0.5 / math.pi)
    return select(abs(x) < elementary.TRIG_LIMIT, x, (turns - np.floor(turns)) * (2 * math.pi))


@kernel
def execute(code: Code, first: int, registers: Array, columns: int) -> int:
    """Run on these columns, from the instruction `first`. Returns where it stopped: at the end,
    or at a `CALL`, which is Python's to make."""
    r, width, count = registers.reshape(-1), np.uint64(registers.shape[1]), np.uint64(columns)
    for line in range(first, len(code)):
        operation, out = code[line, 0], code[line, 1] * width
        a, b, c = code[line, 2] * width, code[line, 3] * width, code[line, 4] * width
        if operation == ADD:
            for i in range(count):
                r[out + i] = r[a + i] + r[b + i]
        elif operation == SUBTRACT:
            for i in range(count):
                r[out + i] = r[a + i] - r[b + i]
        elif operation == MULTIPLY:
            for i in range(count):
                r[out + i] = r[a + i] * r[b + i]
        elif operation == MULADD:
            for i in range(count):
                r[out + i] = muladd(r[a + i], r[b + i], r[c + i])
        elif operation == WHERE:
            for i in range(count):
                r[out + i] = select(r[a + i] != 0.0, r[b + i], r[c + i])
        elif operation == MINIMUM:  # as in NumPy, NaN wins
            for i in range(count):
                x, y = r[a + i], r[b + i]
                r[out + i] = select((x < y) | (x != x), x, y)
        elif operation == MAXIMUM:
            for i in range(count):
                x, y = r[a + i], r[b + i]
                r[out + i] = select((x > y) | (x != x), x, y)
        elif operation == DIVIDE:
            for i in range(count):
                r[out + i] = r[a + i] / r[b + i]
        elif operation == NEGATIVE:
            for i in range(count):
                r[out + i] = -r[a + i]
        elif operation == ABS:
            for i in range(count):
                r[out + i] = abs(r[a + i])
        elif operation == LESS:
            for i in range(count):
                r[out + i] = select(r[a + i] < r[b + i], 1.0, 0.0)
        elif operation == LESS_EQUAL:
            for i in range(count):
                r[out + i] = select(r[a + i] <= r[b + i], 1.0, 0.0)
        elif operation == EQUAL:
            for i in range(count):
                r[out + i] = select(r[a + i] == r[b + i], 1.0, 0.0)
        elif operation == SQRT:
            for i in range(count):
                r[out + i] = math.sqrt(r[a + i])
        elif operation == FLOOR:
            for i in range(count):
                r[out + i] = np.floor(r[a + i])
        elif operation == EXP:
            for i in range(count):
                x = r[a + i]  # results too small to be normal would be slow to make and to use
                r[out + i] = select(
                    x < -700.0, 0.0, elementary.exp_any(elementary.at_least(x, -700.0))
                )
        elif operation == EXPM1:
            for i in range(count):
                r[out + i] = elementary.expm1(r[a + i])
        elif operation == LOG:
            for i in range(count):
                r[out + i] = elementary.log_any(r[a + i])
        elif operation == SIN:
            for i in range(count):
                r[out + i] = elementary.sin(_angle(r[a + i]))
        elif operation == COS:
            for i in range(count):
                r[out + i] = elementary.cos(_angle(r[a + i]))
        elif operation == TANH:
            for i in range(count):
                r[out + i] = elementary.tanh(r[a + i])
        elif operation == POWER:
            for i in range(count):
                r[out + i] = elementary.power(r[a + i], r[b + i])
        elif operation == GATHER:  # from the values that follow the registers; NaN takes the last
            values, last = np.uint64(registers.size) - code[line, 3], code[line, 4]
            for i in range(count):
                r[out + i] = r[values + min(to_bits(r[a + i]) - to_bits(FIRST_INDEX), last)]
        else:
            return line
    return len(code)


@kernel
def tabulate(
    code: Code,
    registers: Array,
    table: Array,
    read: Rows,
    which: NDArray[np.int32],
    given: Array,
    results: Rows,
) -> Array:
    """Run code that has no `CALL` for each column of each layer of `given`.

    The first registers get that column, and the next ones the row of `table` that `which` names,
    or those of its entries that are `read`.
    A few columns go through all the layers at once, so that their rows stay in the cache.
    """
    layers, inputs, columns = given.shape
    out, width = np.empty((layers, len(results), columns)), registers.shape[1]
    flat, length = table.reshape(-1), np.uintp(table.shape[1])
    for start in range(0, columns, width):
        count = min(width, columns - start)
        for layer in range(layers):
            for k in range(inputs):
                source, target = given[layer, k, start:], registers[k]
                for i in range(count):
                    target[i] = source[i]
            rows = which[layer, start:]
            for entry in read:  # in this order, many rows are fetched at once
                source, target = flat[entry:], registers[np.uint64(inputs) + entry]
                for i in range(count):
                    target[i] = source[np.uintp(np.uint32(rows[i])) * length]
            execute(code, 0, registers, count)
            for k in range(len(results)):
                source, target = registers[results[k]], out[layer, k, start:]
                for i in range(count):
                    target[i] = source[i]
    return out

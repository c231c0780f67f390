"""NumPy's two PCG64 streams, bit for bit, as folded uniforms.

NumPy steps the 128-bit state once a value, which costs as much as all the rest of a stable variate.
Here many consecutive states each leap as many steps, in a loop that LLVM vectorises.
"""

import numpy as np
from numpy.typing import NDArray

from fpde_dask._checks import Array
from fpde_dask.sampling.intrinsics import from_bits, select
from fpde_dask.sampling.jit import inline, kernel

Wide = tuple[np.uint64, np.uint64]
"""A 128-bit number, as (high, low)."""

_U = np.uint64
_LANES = 64
_MULTIPLIER = _U(0x2360ED051FC65DA4), _U(0x4385DF649FCCF645)
_DXSM_MULTIPLIER = _U(0), _U(0xDA942042E4DD58B5)
_ZERO, _ONE = (_U(0), _U(0)), (_U(0), _U(1))
_HALF, _LOW_HALF = _U(32), _U(2**32 - 1)
_BITS_OF_ONE = np.float64(1).view(_U)


def serves(rng: np.random.Generator) -> bool:
    return type(rng.bit_generator) in (np.random.PCG64, np.random.PCG64DXSM)


def fill(rng: np.random.Generator, out: Array) -> None:
    """Fill a row with what `rng.random` would give, folded, and move `rng` past it."""
    bits = rng.bit_generator
    assert isinstance(bits, np.random.PCG64 | np.random.PCG64DXSM)
    with bits.lock:
        words = bits.state["state"]
        bits.advance(out.size)
    pairs = np.array([divmod(words["state"], 2**64), divmod(words["inc"], 2**64)], dtype=_U)
    _fill(pairs, isinstance(bits, np.random.PCG64DXSM), out)


@kernel
def _fill(pairs: NDArray[np.uint64], dxsm: bool, out: Array) -> None:
    state, increment = (pairs[0, 0], pairs[0, 1]), (pairs[1, 0], pairs[1, 1])
    multiplier = _DXSM_MULTIPLIER if dxsm else _MULTIPLIER
    if not dxsm:  # PCG64 steps before its output, and PCG64DXSM after
        state = _muladd(state, multiplier, increment)
    high, low = np.empty(_LANES, _U), np.empty(_LANES, _U)
    leap, offset = _ONE, _ZERO
    for i in range(_LANES):
        high[i], low[i] = state
        state = _muladd(state, multiplier, increment)
        leap, offset = _muladd(leap, multiplier, _ZERO), _muladd(offset, multiplier, increment)
    for start in range(0, out.size, _LANES):
        part = out[start : start + _LANES]
        for i in range(part.size):
            part[i] = _folded(_dxsm(high[i], low[i]) if dxsm else _xsl_rr(high[i], low[i]))
            high[i], low[i] = _muladd((high[i], low[i]), leap, offset)


@inline
def _muladd(a: Wide, b: Wide, c: Wide) -> Wide:
    """a·b + c modulo 2¹²⁸, by 32-bit halves: vector units have no wider product."""
    a0, a1, b0, b1 = a[1] & _LOW_HALF, a[1] >> _HALF, b[1] & _LOW_HALF, b[1] >> _HALF
    bottom = a0 * b0 + (c[1] & _LOW_HALF)
    cross = a1 * b0 + (bottom >> _HALF) + (c[1] >> _HALF)
    middle = a0 * b1 + (cross & _LOW_HALF)
    carried = a1 * b1 + (cross >> _HALF) + (middle >> _HALF)
    return a[0] * b[1] + a[1] * b[0] + c[0] + carried, (middle << _HALF) | (bottom & _LOW_HALF)


@inline
def _dxsm(high: np.uint64, low: np.uint64) -> np.uint64:
    mixed = (high ^ (high >> _HALF)) * _DXSM_MULTIPLIER[1]
    return (mixed ^ (mixed >> _U(48))) * (low | _U(1))


@inline
def _xsl_rr(high: np.uint64, low: np.uint64) -> np.uint64:
    mixed, turn = high ^ low, high >> _U(58)
    return (mixed >> turn) | (mixed << ((_U(64) - turn) & _U(63)))


@inline
def _folded(word: np.uint64) -> float:
    """`uniforms.folded` of the top 53 bits; AVX2 cannot convert an integer that long."""
    top = from_bits((word >> _U(12)) | _BITS_OF_ONE) - 1.5
    return top + select((word & _U(2**11)) != 0, 3 * 2.0**-54, 2.0**-54)

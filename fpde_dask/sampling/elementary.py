"""Branch-free elementary functions, good to a few ulp, that LLVM can vectorise.

The C library's versions are calls, which keep a loop scalar. The polynomials are Chebyshev fits
(`mpmath.chebyfit`) of the function and range named above each.
"""

import math

import numpy as np

from fpde_dask.sampling.intrinsics import fma, from_bits, muladd, polynomial, select, to_bits
from fpde_dask.sampling.jit import inline

# fmt: off
# (2 atanh(s)/s − 2)/s² in s², for |s| ≤ 0.1716
_LOG = (0.14616576421644387, 0.15331711346672997, 0.18182889433757515, 0.22222211130560726,
        0.28571428626001427, 0.3999999999989945, 0.666666666666667)
# (eʳ − 1 − r)/r², for |r| ≤ log(2)/2
_EXP = (2.5100377619606372e-08, 2.7620078203806394e-07, 2.7557268476553695e-06,
        2.4801521317484083e-05, 0.00019841269863042963, 0.0013888888917199863,
        0.008333333333330063, 0.04166666666662416, 0.16666666666666669, 0.5000000000000001)
# sin(πr)/r in r², for |r| ≤ ½
_SINPI = (7.697826768224191e-07, -2.1903497074626018e-05, 0.0004662998161898394,
          -0.007370430505916944, 0.0821458865731029, -0.5992645293189447, 2.5501640398773007,
          -5.167712780049969, 3.141592653589793)
# (sin(r)/r − 1)/r² in r², for |r| ≤ π/2
_SIN = (2.7313616626558458e-15, -7.643963628352696e-13, 1.6058977103490652e-10,
        -2.505210761377135e-08, 2.75573192191379e-06, -0.0001984126984125488,
        0.008333333333333316, -0.16666666666666666)
# fmt: on

_PI = (math.pi, 1.2246467991473532e-16, -2.9947698097183397e-33)
_LN2_HIGH = math.floor(math.log(2) * 2**32) / 2**32
_LN2_LOW = 1.9082149292705877e-10
_LOG2_E = 1 / math.log(2)

# Adding this rounds to an integer and leaves it in the low bits; AVX2 has no such conversion.
_ROUND = 1.5 * 2.0**52
_SQRT_HALF = np.float64(math.sqrt(0.5)).view(np.uint64)
_ONE = np.float64(1).view(np.uint64)
_TWO_52 = np.float64(2.0**52).view(np.uint64)
_MANTISSA = np.uint64(2**52 - 1)
_EXPONENT_SHIFT, _SIGN_SHIFT = np.uint64(52), np.uint64(63)

TRIG_LIMIT = 2.0**40
"""`sin` and `cos` hold for arguments below this."""


@inline
def at_most(x: float, limit: float) -> float:
    return select(x > limit, limit, x)


@inline
def at_least(x: float, limit: float) -> float:
    return select(x < limit, limit, x)


@inline
def log(x: float) -> float:
    """For positive, finite, normal x."""
    shifted = to_bits(x) + (_ONE - _SQRT_HALF)
    exponent = from_bits((shifted >> _EXPONENT_SHIFT) | _TWO_52) - (2.0**52 + 1023)
    f = from_bits((shifted & _MANTISSA) + _SQRT_HALF) - 1.0
    s = f / (2.0 + f)
    z = s * s
    # 2s = f − sf, which keeps the leading term exact.
    fraction = muladd(s, muladd(z, polynomial(z, _LOG), -f), f)
    return muladd(exponent, _LN2_HIGH, muladd(exponent, _LN2_LOW, fraction))


@inline
def _split_exp(x: float) -> tuple[float, float]:
    """(eʳ − 1, k + _ROUND) with x = k log 2 + r."""
    rounded = muladd(x, _LOG2_E, _ROUND)
    k = rounded - _ROUND
    r = muladd(k, -_LN2_LOW, muladd(k, -_LN2_HIGH, x))
    return muladd(r * r, polynomial(r, _EXP), r), rounded


@inline
def _power_of_two(rounded: float) -> float:
    return from_bits((to_bits(rounded) << _EXPONENT_SHIFT) + _ONE)


@inline
def exp(x: float) -> float:
    """With x held to [−700, 700], so the result is normal and finite."""
    excess, rounded = _split_exp(at_least(at_most(x, 700.0), -700.0))
    scale = _power_of_two(rounded)
    return muladd(excess, scale, scale)


@inline
def expm1(x: float) -> float:
    """With x held to [−700, 700]."""
    excess, rounded = _split_exp(at_least(at_most(x, 700.0), -700.0))
    scale = _power_of_two(rounded)
    return muladd(excess, scale, scale - 1.0)


@inline
def sinpi_central(x: float) -> float:
    """sin(πx) for |x| ≤ ½."""
    return x * polynomial(x * x, _SINPI)


@inline
def _flip_if_odd(value: float, rounded: float) -> float:
    return from_bits(to_bits(value) ^ (to_bits(rounded) << _SIGN_SHIFT))


@inline
def sinpi(x: float) -> float:
    """sin(πx) for |x| < 2⁵¹."""
    rounded = x + _ROUND
    return _flip_if_odd(sinpi_central(x - (rounded - _ROUND)), rounded)


@inline
def _sin_after(x: float, turns: float) -> float:
    """sin(x − π·turns), where that lies within π/2 of zero."""
    r = fma(turns, -_PI[2], fma(turns, -_PI[1], fma(turns, -_PI[0], x)))
    z = r * r
    return muladd(r * z, polynomial(z, _SIN), r)


@inline
def sin(x: float) -> float:
    rounded = muladd(x, 1 / math.pi, _ROUND)
    return _flip_if_odd(_sin_after(x, rounded - _ROUND), rounded)


@inline
def cos(x: float) -> float:
    rounded = muladd(x, 1 / math.pi, 0.5) + _ROUND
    return _flip_if_odd(_sin_after(x, (rounded - _ROUND) - 0.5), rounded)


@inline
def exp_any(x: float) -> float:
    """For every double, with NumPy's overflow, underflow and NaN."""
    excess, rounded = _split_exp(at_least(at_most(x, 710.0), -746.0))
    # Two factors, as 2ᵏ alone may not be a normal number.
    k = rounded - _ROUND
    half = muladd(k, 0.5, _ROUND)
    rest = (k - (half - _ROUND)) + _ROUND
    return (1.0 + excess) * _power_of_two(half) * _power_of_two(rest)


@inline
def log_any(x: float) -> float:
    """For every double, with NumPy's infinities and NaN."""
    tiny = x < 2.0**-1000
    value = log(select(tiny, x * 2.0**100, x)) - select(tiny, 100 * math.log(2), 0.0)
    value = select(x < math.inf, value, x)
    return select(x > 0.0, value, select(x == 0.0, -math.inf, math.nan))


@inline
def power(x: float, y: float) -> float:
    """xʸ as NumPy defines it; the error grows to |y log x| ulp."""
    size = select((y == 0.0) | (abs(x) == 1.0), 1.0, exp_any(y * log_any(abs(x))))
    whole = np.floor(y) == y
    signed = select(np.floor(0.5 * y) == 0.5 * y, size, math.copysign(size, x))
    return select(whole, signed, select((x < 0.0) & (x > -math.inf), math.nan, size))


@inline
def tanh(x: float) -> float:
    excess = expm1(2.0 * abs(x))
    return math.copysign(excess / (excess + 2.0), x)

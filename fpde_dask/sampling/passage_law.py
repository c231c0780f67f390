"""The law of M, the passage time of a stable subordinator over 1, with both tails in full.

With a = A(0)·m^(1/(1 − α)), Kanter's formula gives P(M ≥ m) = ∫₀¹ exp(−a·A(u)/A(0)) du. What is
tabled is y = log(−log P), a smooth function of w = asinh(log a) that grows like log a at both ends.
"""

import functools
import math

import numpy as np
from scipy import interpolate

from fpde_dask._checks import Array
from fpde_dask.sampling.elementary import at_least, at_most, exp, expm1, log
from fpde_dask.sampling.intrinsics import muladd, select
from fpde_dask.sampling.jit import kernel

_STEP = 1 / 64
_HIGHEST = 6.5  # of log a; P is then below 10⁻²⁸⁰
_LOWEST = -40.0  # of log m; below it, 1 − P is in proportion to m


def longest(alpha: float, chance: float) -> float:
    """An m that M exceeds with less than this chance."""
    return math.exp((1 - alpha) * (math.log(-math.log(chance)) - log_least(alpha)))


def chances(alpha: float, log_m: Array) -> Array:
    """Rows of P(M ≥ m), P(M < m), and m times the density."""
    return _chances(*_table(alpha), 1 - alpha, log_least(alpha), log_m)


def log_least(alpha: float) -> float:
    """log A(0)."""
    return math.log(1 - alpha) + alpha / (1 - alpha) * math.log(alpha)


@functools.lru_cache(maxsize=16)
def _table(alpha: float) -> tuple[float, Array]:
    """The first w, and the cubic of each cell, in powers of the share of the cell."""
    first = math.asinh(_LOWEST / (1 - alpha))
    w = first + _STEP * np.arange((math.asinh(_HIGHEST) - first) / _STEP + 2)
    # By parts, P = e⁻ᵃ·E U, where A(U)/A(0) = 1 + E/a and E is exponential.
    log_a, log_e = np.sinh(w)[:, None], np.arange(-44, 3.8, 0.4)
    weights = np.exp(log_e - np.exp(log_e))
    rise = np.log(np.logaddexp(0.0, log_e - log_a))
    depth = np.exp(_angles(alpha)(rise))  # −log(1 − U)
    below, above = (each @ weights / weights.sum() for each in (-np.expm1(-depth), np.exp(-depth)))
    with np.errstate(all="ignore"):
        y = np.log(np.exp(log_a[:, 0]) - np.where(below < 0.5, np.log(below), np.log1p(-above)))
    return first, np.ascontiguousarray(interpolate.CubicSpline(np.arange(len(w)), y).c[::-1].T)


def _angles(alpha: float) -> interpolate.BSpline:
    """log(−log(1 − u)), as a function of log log(A(u)/A(0))."""
    y = np.arange(-7, 4.4, 0.004)
    u, rest = -np.expm1(-np.exp(y)), np.exp(-np.exp(y))

    def log_sinc(share: float) -> Array:
        near = np.minimum(share * u, (1 - share) + share * rest)
        return np.log(np.sin(np.pi * near) / (np.pi * share * u))

    rise = (alpha * log_sinc(alpha) - log_sinc(1.0)) / (1 - alpha) + log_sinc(1 - alpha)
    rise = np.log(np.maximum.accumulate(np.maximum(rise, 1e-300)))
    kept = np.append(np.diff(rise) > 0, True) & (rise > -600)
    # For a small u the rise goes like u².
    far = np.arange(60.0, 0, -1)
    return interpolate.make_interp_spline(
        np.append(rise[kept][0] - far, rise[kept]), np.append(y[kept][0] - far / 2, y[kept])
    )


@kernel
def _chances(first: float, cubics: Array, rest: float, log_least: float, log_m: Array) -> Array:
    out, inverse, lowest = np.empty((3, log_m.size)), 1.0 / rest, math.sinh(first)
    longer, shorter, slopes, terms = out[0], out[1], out[2], cubics.reshape(-1)
    for i in range(log_m.size):
        log_a = at_most(at_least(muladd(log_m[i], inverse, log_least), lowest), _HIGHEST)
        slopes[i] = math.sqrt(muladd(log_a, log_a, 1.0))
        w = log(abs(log_a) + slopes[i])
        longer[i] = at_least((select(log_a < 0.0, -w, w) - first) * (1 / _STEP), 0.0)
    for i in range(log_m.size):
        cell = np.floor(longer[i])
        f, k = longer[i] - cell, np.uint64(4) * np.uint64(np.int32(cell))
        a, b = terms[k], terms[k + np.uint64(1)]
        c, d = terms[k + np.uint64(2)], terms[k + np.uint64(3)]
        longer[i] = muladd(f, muladd(f, muladd(f, d, c), b), a)
        slopes[i] = muladd(f, muladd(f, 3.0 * d, 2.0 * c), b) * (inverse / _STEP) / slopes[i]
    for i in range(log_m.size):
        beyond = at_most(log_m[i] - (lowest - log_least) * rest, 0.0)
        shorter[i] = exp(at_least(longer[i] + beyond, -700.0))
    for i in range(log_m.size):
        longer[i] = select(shorter[i] < 660.0, exp(-at_most(shorter[i], 660.0)), 0.0)
        slopes[i] *= longer[i] * shorter[i]
    for i in range(log_m.size):
        shorter[i] = -expm1(-at_most(shorter[i], 40.0))
    return out

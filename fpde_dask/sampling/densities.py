"""The logarithms of stable densities at unit time, tabled against log |z|.

One dimension is Zolotarev's integral, in Nolan's form. More are normal mixtures over a one-sided
law. In both, the relative error is below `ERROR`, far into the light tails too.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy import special

from fpde_dask._checks import Array
from fpde_dask.sampling import laws
from fpde_dask.sampling.curves import Curve, fitted
from fpde_dask.sampling.jit import kernel

ERROR = 1e-7

_FIT = 1e-9
_FLAT = 25.0  # beyond e^(±25) of its scale, a density is constant or a pure power
_DEPTH = 2000.0  # a light tail is followed down to e^(−2000)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_LOW_LEVELS = np.array([-36.0, -28, -20, -14, -9, -5.5, -3, -1.5, 0])
_RISES = np.array([0.03, 0.15, 0.5, 1.5, 3, 6, 10, 16, 25, 40])
_NOTHING = Curve(np.array([-1.0, 1.0]), np.eye(1, 12) * -1e300, 0.0, 0.0)


@functools.lru_cache(maxsize=64)
def one_side(beta: float, skew: float, depth: float = _DEPTH) -> Curve:
    """log p(z) for z > 0, of the S1 law. For z < 0, negate the skew."""
    if beta < 1 and skew == -1:
        return _NOTHING
    if abs(beta - 1) < 1e-8 and abs(skew) < (1e-8 if beta == 1 else 1e-16):
        return _fit(
            lambda s: -np.logaddexp(0, 2 * s) - math.log(math.pi), -_FLAT, _FLAT, _FIT, 0, -2
        )
    shape, low, high = _shape(beta, skew), -_FLAT, _FLAT
    error = max(_FIT, 3e-14 / (abs(beta - 1) or 1))
    if beta != 1:
        lean = math.log1p(abs(skew * laws.skew_tangent(beta)))
        low = low + min(math.lgamma(1 / beta) - math.lgamma(2 / beta), 0)
        high = (high + lean) / beta
    reach = min(45 - low, 600.0)

    def log_density(s: Array) -> Array:
        if beta != 1:
            scale = math.log(beta / (math.pi * abs(beta - 1))) - s
            return scale + _log_integrals(shape, s * beta / (beta - 1), reach)
        z = np.exp(s)
        # Far out the integral's exponent cancels, and two terms of the tail's series are better.
        far = (z > 3e5 * max(abs(skew), 0.01)) & (skew > -1)
        shifts = -math.pi * np.where(far, 0.0, z) / (2 * skew)
        near = _log_integrals(shape, shifts, reach) - math.log(2 * abs(skew))
        second = np.where(far, 4 * skew / math.pi * (s - special.digamma(3)) / z, 0.0)
        tail = math.log(max(1 + skew, 1e-300) / math.pi) - np.logaddexp(0, 2 * s) + second
        return np.where(far, tail, near)

    if skew != (1 if beta < 1 else -1):
        return _fit(log_density, low, high, error * (10 if beta == 1 else 1), 0, -1 - beta)
    # In a light tail, −log p is about the integrand's least exponent.
    least = min(_log_v(shape, -reach), _log_v(shape, reach))
    if beta == 1:
        return _fit(
            log_density, low, math.log(2 / math.pi * (math.log(depth) - least)), error, 0, -math.inf
        )
    end = (math.log(depth) - least) * (beta - 1) / beta
    if beta > 1:
        return _fit(log_density, low, end, error, 0, -math.inf)
    return _fit(log_density, end, high, error, math.inf, -1 - beta)


def subordinator(order: float, depth: float = _DEPTH) -> tuple[Curve, float]:
    """(curve, shift): the density of log τ₁ at v is exp(w + curve(w)), where w = v + shift."""
    return one_side(order, 1.0, depth), -math.log(math.sin(math.pi * (1 - order) / 2)) / order


@functools.lru_cache(maxsize=16)
def radial(beta: float, dim: int) -> Curve:
    """log p at the distance r, for the rotation-invariant law: √(2S) times a normal vector."""
    curve, shift = subordinator(beta / 2, _DEPTH + 4 * dim / beta)
    low, high = (curve.edges[0] - shift) / 2 - 12, _FLAT / beta + math.log(dim)
    even = np.arange(curve.edges[0], 2 * high + shift + 80 / dim + 2, min(0.7, 2 / math.sqrt(dim)))
    own = np.linspace(curve.edges[:-1], curve.edges[1:], 8, endpoint=False)
    # Near the origin the mass comes from a narrow band in the one-sided law's light tail.
    scan = np.interp(
        np.linspace(0, len(curve.edges) - 1, 4096), np.arange(len(curve.edges)), curve.edges
    )
    heights = curve(scan) + (1 - dim / 2) * scan
    high_up = scan[heights > heights.max() - 40]
    band = np.linspace(high_up[0], high_up[-1], 40)
    edges = np.unique(np.concatenate([even, own.ravel(), band]))
    half = np.diff(edges)[:, None] / 2
    w = (edges[:-1, None] + half * (1 + _NODES)).ravel()
    log_masses = w + curve(w) + np.log(half * _WEIGHTS).ravel()
    log_masses -= dim / 2 * (math.log(4 * math.pi) + w - shift)

    def log_density(s: Array) -> Array:
        exponents = (log_masses - np.exp(np.minimum(2 * each - w + shift, 700)) / 4 for each in s)
        return np.array([(top := e.max()) + math.log(np.exp(e - top).sum()) for e in exponents])

    return _fit(log_density, low, high, max(_FIT, 3e-14 / (1 - beta / 2)), 0, -dim - beta)


def _fit(
    function: Callable[[Array], Array],
    low: float,
    high: float,
    error: float,
    below: float,
    above: float,
) -> Curve:
    inner = [edge for edge in (-8.0, -2.0, 0.0, 2.0, 8.0) if low + 0.5 < edge < high - 0.5]
    return fitted(function, np.array([low, *inner, high]), error, float(below), float(above))


def _shape(beta: float, skew: float) -> tuple[float, ...]:
    """β, the skew, the angle's range, π less that, π less β times that, and a constant."""
    if beta == 1:
        return 1.0, abs(skew), math.pi, 0.0, 0.0, math.log(2 / math.pi)
    lean = skew * laws.skew_tangent(beta)
    length = math.pi / 2 + math.atan(lean) / beta
    first = 0.0 if beta < 1 and skew == 1 else max(math.pi - length, 0.0)
    second = 0.0 if beta > 1 and skew == -1 else max(math.pi - beta * length, 0.0)
    return float(beta), float(skew), length, first, second, -math.log1p(lean**2) / (2 * (beta - 1))


@kernel
def _log_v(shape: tuple[float, ...], s: float) -> float:
    """Nolan's V, at the angle whose distances from the two ends have the ratio eˢ.

    Each sine is taken of the smaller of its angle and π less that, which keeps both ends exact.
    """
    beta, skew, length, first, second, constant = shape
    below, above = length / (1.0 + math.exp(-s)), length / (1.0 + math.exp(s))
    cosine = math.sin(min(above, first + below))
    if beta == 1.0:
        lever = math.pi / 2 * (1.0 - skew) + skew * below
        return constant + math.log(lever / cosine) - lever * math.cos(below) / cosine / skew
    sine = math.sin(min(beta * below, second + beta * above))
    rest = first + (1.0 - beta) * below if beta < 1.0 else second + (beta - 1.0) * above
    last = math.sin(min(beta * below + above, rest))
    return constant + beta / (beta - 1.0) * math.log(cosine / sine) + math.log(last / cosine)


@kernel
def _log_integrals(shape: tuple[float, ...], shifts: Array, reach: float) -> Array:
    """log ∫ g e^(−g) dθ, for log g = shift + log V, on panels that follow the levels of g."""
    out, ends = np.empty(shifts.size), (_log_v(shape, -reach), _log_v(shape, reach))
    rising, marks = ends[1] > ends[0], np.empty(_LOW_LEVELS.size + _RISES.size)
    for i in range(shifts.size):
        least = math.exp(min(shifts[i] + min(ends), 700.0))
        for k in range(marks.size):
            extra = k - _LOW_LEVELS.size
            level = _LOW_LEVELS[k] if extra < 0 else math.log(least + _RISES[extra])
            low, high = -reach, reach
            for _ in range(60):
                marks[k] = (low + high) / 2
                excess = shifts[i] + _log_v(shape, marks[k]) - level
                low, high = (low, marks[k]) if (excess > 0.0) == rising else (marks[k], high)
                if high - low < 0.1 and (
                    abs(excess) * (1.0 + least) < 0.01 or reach in (-low, high)
                ):
                    break
        peak = marks[_LOW_LEVELS.size + 3]
        first, last = max(min(peak, 0.0) - 30.0, -reach), min(max(peak, 0.0) + 30.0, reach)
        first, last = (first, min(last, marks[-1])) if rising else (max(first, marks[-1]), last)
        edges = np.sort(np.concatenate((np.arange(first, last, 2.0), np.array([last]), marks)))
        total = 0.0
        for k in range(edges.size - 1):
            half = (edges[k + 1] - edges[k]) / 2
            for j in range(_NODES.size if first <= edges[k] and edges[k + 1] <= last else 0):
                s = edges[k] + half * (1.0 + _NODES[j])
                log_g = min(shifts[i] + _log_v(shape, s), 700.0)
                width = half * _WEIGHTS[j] / (2.0 + 2.0 * math.cosh(s))
                total += width * math.exp(log_g - math.exp(log_g) + least)
        out[i] = math.log(shape[2] * total) - least
    return out

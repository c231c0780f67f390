"""The tempered subordinator, with Laplace exponent (s + 1)^α − 1, by a table of its quantiles.

L(s, w) is the quantile of τ_s whose logit is w. It rises with s, so its inverse T(r, w) has the law
of the passage time over r, and one uniform serves every level at the same cost.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from fpde_dask._checks import Array
from fpde_dask.sampling import densities
from fpde_dask.sampling.elementary import log
from fpde_dask.sampling.intrinsics import select
from fpde_dask.sampling.jit import inline, kernel

_SCORE = 36.0
_FIRST, _LAST = -30.0, 13.0  # of log s: below, τ_s is stable, and above, normal
_MARGIN = 10  # nodes beyond each end, over which the spline forgets its boundary condition
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


class Table(NamedTuple):
    """Cubic B-spline coefficients of log L, on even nodes in log s and w."""

    alpha: float
    step: float
    terms: Array


@functools.lru_cache(maxsize=8)
def table(alpha: float) -> Table:
    # The knee where tempering sets in is about α wide.
    step = float(np.clip(alpha / 3, 0.05, 0.125))
    log_times = _FIRST + step * np.arange(-_MARGIN, (_LAST - _FIRST) / step + _MARGIN + 1)
    scores = -_SCORE + step * np.arange(-_MARGIN, 2 * _SCORE / step + _MARGIN + 1)
    law = densities.subordinator(alpha, 4 * math.exp(_LAST + 2) * (1 - alpha) + 2000)
    values = np.array([_quantiles(alpha, *law, log_time, scores) for log_time in log_times])
    return Table(alpha, step, ndimage.spline_filter(values, mode="mirror"))


def _quantiles(
    alpha: float, curve: densities.Curve, shift: float, log_time: float, scores: Array
) -> Array:
    """log τ_s at these scores. Its law is the stable one times e^(s − x)."""
    time, shift = math.exp(log_time), shift - log_time / alpha

    def log_density(v: Array) -> Array:
        return v + shift + curve(v + shift) + (time - np.exp(v))

    def scored(v: Array) -> tuple[Array, Array]:
        """The scores of the inner ones of these points, and their derivatives."""
        half = np.diff(v)[:, None] / 2
        heights = log_density(v[:-1, None] + half * (1 + _NODES))
        masses = (np.exp(heights) * half * _WEIGHTS).sum(axis=1) + 1e-300
        below, above = np.cumsum(masses)[:-1], np.cumsum(masses[::-1])[-2::-1]
        return np.log(below / above), np.exp(log_density(v[1:-1])) * (1 / below + 1 / above)

    spread = math.sqrt(alpha * (1 - alpha) * time)
    bulk = alpha * time + np.append(
        spread * np.linspace(-14, 14, 113), 14 * spread + np.arange(1, 120)
    )
    own = np.linspace(curve.edges[:-1], curve.edges[1:], 6, endpoint=False).ravel() - shift
    top = math.log(bulk[-1])
    trial = np.concatenate(
        [own, np.log(bulk[bulk > 0]), np.linspace(own[0], top, 300), np.arange(-8, top, 0.25)]
    )
    trial = np.unique(trial[(own[0] <= trial) & (trial <= top)])
    found = scored(trial)[0]
    beyond = np.arange(0.5, 22, 0.5)
    wanted = np.concatenate([scores[0] - beyond[::-1], scores, scores[-1] + beyond])
    v = np.interp(wanted, np.maximum.accumulate(found), trial[1:-1])
    for _ in range(2):
        found, slopes = scored(v)
        inner = slice(len(beyond) - 1, len(beyond) - 1 + len(scores))
        at, there, change = v[1:-1], np.maximum.accumulate(found), 1 / np.maximum(slopes, 1e-300)
        v[1:-1][inner] = _hermite(there, at, change, scores)
    return v[1:-1][inner]


def _hermite(x: Array, y: Array, slopes: Array, at: Array) -> Array:
    i = np.clip(np.searchsorted(x, at) - 1, 0, len(x) - 2)
    width = x[i + 1] - x[i]
    f, rise = (at - x[i]) / width, y[i + 1] - y[i]
    bend = (1 - f) * (slopes[i] * width - rise) - f * (slopes[i + 1] * width - rise)
    return y[i] + f * (rise + (1 - f) * bend)


@kernel
def scores(u: Array) -> Array:
    """log(U/(1 − U)), from folded uniforms."""
    out = np.empty(u.size)
    for i in range(u.size):
        size = log((1.0 - abs(u[i])) / abs(u[i]))
        out[i] = select(u[i] > 0.0, -size, size)
    return out


@inline
def _basis(f: float) -> tuple[float, float, float, float]:
    g = 1.0 - f
    return (
        g * g * g / 6,
        2 / 3 - f * f * (1.0 - f / 2),
        2 / 3 - g * g * (1.0 - g / 2),
        f * f * f / 6,
    )


@inline
def _level(
    alpha: float, step: float, terms: Array, log_time: float, score: float
) -> tuple[float, float]:
    """log L, and its slope in log s."""
    inside = min(max(log_time, _FIRST), _LAST)
    x = (inside - _FIRST) / step + _MARGIN
    y = (min(max(score, -_SCORE), _SCORE) + _SCORE) / step + _MARGIN
    i, j = int(x), int(y)
    f, across = x - i, _basis(y - j)
    along = _basis(f)
    change = -((1 - f) ** 2) / 2, f * (1.5 * f - 2), (1 - f) * (2 - 1.5 * (1 - f)), f * f / 2
    value = slope = 0.0
    for k in range(4):
        row = 0.0
        for m in range(4):
            row += across[m] * terms[i - 1 + k, j - 1 + m]
        value, slope = value + along[k] * row, slope + change[k] * row / step
    if log_time < _FIRST:
        return value + (log_time - _FIRST) / alpha, 1 / alpha
    if log_time > _LAST:
        excess = (value - math.log(alpha) - _LAST) * math.exp((_LAST - log_time) / 2)
        return math.log(alpha) + log_time + excess, 1 - excess / 2
    return value, slope


@kernel
def log_levels(alpha: float, step: float, terms: Array, log_time: Array, score: Array) -> Array:
    out = np.empty(score.size)
    for i in range(score.size):
        out[i] = _level(alpha, step, terms, log_time[i], score[i])[0]
    return out


@kernel
def log_passages(
    alpha: float, step: float, terms: Array, log_level: Array, score: Array
) -> tuple[Array, Array]:
    """log T, and its slope in log r, by Newton's method within a bracket."""
    out, slopes = np.empty(score.size), np.empty(score.size)
    for i in range(score.size):
        at = max(alpha * log_level[i], log_level[i] - math.log(alpha))
        low, high = at - 80.0, at + 20.0
        for _ in range(100):
            value, slope = _level(alpha, step, terms, at, score[i])
            move = (log_level[i] - value) / slope
            low, high = (at, high) if value < log_level[i] else (low, at)
            if abs(move) < 1e-8:
                at += move
                break
            at = at + move if low < at + move < high else (low + high) / 2
        out[i], slopes[i] = at, 1.0 / slope
    return out, slopes


@functools.lru_cache(maxsize=1024)
def _at_level(alpha: float, log_level: float) -> tuple[float, Array]:
    known = table(alpha)
    step = known.step / 2
    nodes = np.arange(-_SCORE, _SCORE + step / 2, step)
    values = log_passages(*known, np.full(len(nodes), log_level), nodes)[0]
    padded = np.pad(values, 3 * _MARGIN, mode="reflect", reflect_type="odd")
    return step, ndimage.spline_filter1d(padded, mode="mirror")


def log_passage(alpha: float, log_level: float, score: Array) -> Array:
    """`log_passages` over one level, through a table of its own."""
    return _interpolated(*_at_level(alpha, log_level), score)


@kernel
def _interpolated(step: float, terms: Array, score: Array) -> Array:
    out, inverse = np.empty(score.size), 1.0 / step
    for i in range(score.size):
        inside = min(max(score[i], -_SCORE), _SCORE)
        y = (inside + _SCORE) * inverse + 3 * _MARGIN
        j = int(y)
        a, b, c, d = _basis(y - j)
        # Beyond the table, the chance of a shorter passage is in proportion to its length.
        shorter = max(score[i] - _SCORE, 0.0)
        out[i] = a * terms[j - 1] + b * terms[j] + c * terms[j + 1] + d * terms[j + 2] - shorter
    return out


@kernel
def chances(alpha: float, step: float, terms: Array, log_time: Array, log_level: Array) -> Array:
    """Rows of P(τ_s ≤ r), P(τ_s > r), and r times the density, by Newton's method."""
    out = np.zeros((3, log_time.size))
    for i in range(log_time.size):
        score, low, high, slope = 0.0, -_SCORE, _SCORE, np.inf
        if log_level[i] <= _level(alpha, step, terms, log_time[i], low)[0]:
            out[1, i] = 1.0
            continue
        if log_level[i] >= _level(alpha, step, terms, log_time[i], high)[0]:
            out[0, i] = 1.0
            continue
        for _ in range(60):
            before = _level(alpha, step, terms, log_time[i], score - 1e-4)[0] - log_level[i]
            after = _level(alpha, step, terms, log_time[i], score + 1e-4)[0] - log_level[i]
            slope = (after - before) / 2e-4
            move = -(before + after) / 2 / slope
            low, high = (score, high) if before + after < 0 else (low, score)
            if abs(move) < 1e-6:
                score += move
                break
            score = score + move if low < score + move < high else (low + high) / 2
        out[0, i], out[1, i] = 1 / (1 + math.exp(-score)), 1 / (1 + math.exp(score))
        out[2, i] = out[0, i] * out[1, i] / slope
    return out

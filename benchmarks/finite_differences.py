"""A deterministic peer in domains: fractional centred differences, applied by FFT.

One Lanczos recurrence serves every node of the Talbot contour that inverts the Laplace transform
in time. The scheme's error is of first order at the boundary.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft, linalg

from fpde_dask._checks import Array


def _contour(t: float, nodes: int) -> tuple[Array, Array]:
    """Points s and weights w, such that f(t) is the imaginary part of Σ w·F(s)."""
    angle = (np.arange(nodes // 2) + 0.5) * 2 * np.pi / nodes
    cot = 1 / np.tan(0.6407 * angle)
    s = nodes / t * (0.5017 * angle * cot - 0.6122 + 0.2645j * angle)
    slope = 0.5017 * (cot - 0.6407 * angle * (1 + cot**2)) + 0.2645j
    return s, 2 / t * np.exp(s * t) * slope


def _talbot(alpha: float, t: float, rates: Array, nodes: int = 12) -> Array:
    """E_α(−rate·t^α), from its transform s^(α − 1)/(s^α + rate)."""
    s, weights = _contour(t, nodes)
    return (weights * s ** (alpha - 1) / (s**alpha + rates[:, None])).sum(axis=1).imag


def _operator(beta: float, dim: int, cells: int) -> Callable[[Array], Array]:
    """(−Δ)^(β/2) on the inner nodes of [−1, 1]ᵈ, with zero outside."""
    n, step, fine = cells - 1, 2 / cells, 2 * cells
    sines = 4 * np.sin(np.linspace(0, np.pi / 2, fine + 1)) ** 2 / step**2
    weights = fft.idctn(sum(np.ix_(*[sines] * dim)) ** (beta / 2), type=1)
    size = fft.next_fast_len(2 * n, real=True)
    lags = np.minimum(np.arange(size), size - np.arange(size))
    spectrum = fft.rfftn(weights[np.ix_(*[lags] * dim)]).real
    return lambda v: fft.irfftn(spectrum * fft.rfftn(v, [size] * dim), [size] * dim)[
        (slice(n),) * dim
    ]


def survival(
    inside: Callable[..., Array], x: list[float], alpha: float, beta: float, t: float, cells: int
) -> float:
    """u(t, x) for φ = 1 in a domain within [−1, 1]ᵈ, where x is a node of the mesh."""
    nodes = np.linspace(-1, 1, cells + 1)[1:-1].round(12)
    mask, apply = inside(*np.ix_(*[nodes] * len(x))), _operator(beta, len(x), cells)
    at, norm = tuple(np.abs(nodes - each).argmin() for each in x), np.sqrt(mask.sum())
    before, v, seen, diagonal, off, value = 0.0, mask / norm, [], [], [0.0], np.inf
    while True:
        w = mask * apply(v) - off[-1] * before
        seen.append(v[at])
        diagonal.append(np.vdot(w, v))
        w -= diagonal[-1] * v
        if len(seen) % 4 == 0:
            rates, modes = linalg.eigh_tridiagonal(diagonal, off[1:])
            value, last = norm * (seen @ modes) @ (_talbot(alpha, t, rates) * modes[0]), value
            if abs(value - last) < 5e-5:
                return float(value)
        off.append(np.linalg.norm(w))
        before, v = v, w / off[-1]


def between_walls(
    exponent: Callable[[Array], Array],
    t: float,
    faces: Array,
    flow: tuple[float, float, int],
    initial: Array | float,
    inlet: tuple[float, float] = (0.0, 0.0),
    source: float = 0.0,
) -> Array:
    """u in the cells of a line or a radius, by finite volumes and Talbot's contour.

    `flow` is the diffusivity, the drift and the dimension. The first face has the `inlet`'s rate
    and flux, and the last is closed. At t = ∞ the clock's `exponent` plays no part.
    """
    (c, drift, dim), (rate, flux), width = flow, inlet, faces[1] - faces[0]
    areas, volumes = faces ** (dim - 1), np.diff(faces**dim) / dim
    down = c * areas[:-1] / volumes / width - drift / 2 / width
    up = c * areas[1:] / volumes / width + drift / 2 / width
    up[-1], share = 0.0, width / (1 + rate * width / 2)
    bands = np.array([np.roll(-up, 1), up + down, np.roll(-down, -1)])
    bands[1, 0] += down[0] * (rate * share - 1)
    fed = np.full(len(volumes), source)
    fed[0] += down[0] * flux * share
    if np.isinf(t):
        return linalg.solve_banded((1, 1), bands, fed)
    s, weights = _contour(t, 24)
    parts = (
        linalg.solve_banded((1, 1), bands + np.outer([0, 1, 0], b), (b * initial + fed) / z) * w
        for z, b, w in zip(s, exponent(s), weights, strict=True)
    )
    return np.sum(list(parts), axis=0).imag

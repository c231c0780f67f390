"""The public samplers."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fpde_dask import _checks
from fpde_dask._checks import Array
from fpde_dask.sampling import arrays, laws, subordinator, uniforms

_BLOCK = 2**14
_NO_SCALE = np.zeros(_BLOCK)


def stable(beta: float, size: int | Sequence[int], *, skew: float = 0, rng: Any = None) -> Array:
    """Draw X₁ of index `beta` in (0, 2] and `skew` in [−1, 1]: Nolan's S1 law with scale 1.

    Without skew, E exp(ikX₁) = exp(−|k|^β). `rng` is whatever `numpy.random.default_rng` takes.
    Sizes are held near 10³⁰⁰ at most, which only β below 0.03 can reach.

    >>> fd.sampling.stable(1.5, 1000, rng=1).shape
    (1000,)
    """
    beta = laws.snap_index(_checks.positive("beta", beta, most=2))
    skew = _checks.within("skew", skew, -1, 1)

    def draw(u: Array) -> Array:
        return laws.scale_each(*laws.stable_parts(beta, skew, u[:1], u[1:]), _NO_SCALE, 690.0)[0]

    return _in_blocks(draw, size, rng)


def passage_time(alpha: float, size: int | Sequence[int], *, rng: Any = None) -> Array:
    """Draw the time T at which the `alpha`-stable subordinator first passes 1.

    E exp(−zT) = E_α(−z). For the level ā, multiply by ā^α.

    >>> times = fd.sampling.passage_time(0.5, 1000, rng=1)
    """
    alpha = _checks.positive("alpha", alpha, most=1)

    def draw(u: Array) -> Array:
        if alpha == 1:
            return np.ones(u.shape[1])
        return arrays.exp(subordinator.log_mittag_leffler(alpha, u[0], u[1]))

    return _in_blocks(draw, size, rng)


def _in_blocks(draw: Callable[[Array], Array], size: Any, rng: Any) -> Array:
    lengths = size if isinstance(size, Sequence) and not isinstance(size, str) else [size]
    out = np.empty([_checks.whole("size", length, least=0) for length in lengths])
    flat, generator = out.reshape(-1), np.random.default_rng(rng)
    for start in range(0, flat.size, _BLOCK):
        block = flat[start : start + _BLOCK]
        block[:] = draw(uniforms.fill(generator, np.empty((2, block.size))))
    return out

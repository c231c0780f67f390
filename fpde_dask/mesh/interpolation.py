"""From values at nodes to any place, by a polynomial that spans no break."""

import numpy as np
from scipy import sparse

from fpde_dask._checks import Array

_POINTS = 6  # so that second derivatives are right to the fourth order too


def interpolation(knots: Array, first: Array, last: Array, x: Array) -> sparse.csr_array:
    """A row for each place, which may use the knots from its `first` to its `last`."""
    counts = np.minimum(last - first + 1, _POINTS)
    starts = (np.searchsorted(knots, x) - _POINTS // 2).clip(first, last + 1 - counts)
    offsets = np.arange(_POINTS)
    is_used = offsets < counts[:, None]
    columns = starts[:, None] + offsets * is_used
    at = knots[columns]
    is_factor = is_used[:, :, None] & is_used[:, None] & (offsets[:, None] != offsets)
    gaps = np.where(is_factor, at[:, :, None] - at[:, None], 1.0)
    weights = np.where(is_factor, (x[:, None] - at)[:, None] / gaps, 1.0).prod(axis=2) * is_used
    rows = _POINTS * np.arange(len(x) + 1)
    return sparse.csr_array((weights.ravel(), columns.ravel(), rows), (len(x), len(knots)))

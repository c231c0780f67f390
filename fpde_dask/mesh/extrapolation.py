"""Richardson extrapolation over the levels, and the error that it leaves."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from fpde_dask._checks import Array, Mask

_ROUNDING = 1e-11  # of the largest value
_STEADY = 0.75  # the most that a change may be of the one before
_UNSEEN = 0.02  # of the last change. Two extrapolations may agree by chance, but seldom so well


class Estimate(NamedTuple):
    values: Array
    errors: Array
    terms: Array
    """Three smooth, signed parts of the errors, from which a function of u finds its own."""
    is_steady: Mask
    """Whether the changes shrink."""
    diverges: Mask


def extrapolated(levels: list[Array], ratio: float, places: int) -> Estimate:
    """From three or more. `ratio` is that of the errors on two levels, by the method's order.

    The first `places` columns lie in order along x. Another ratio serves if two levels agree.
    """
    changes = np.diff(levels[-4:], axis=0)
    found = _with_ratio(levels[-1], changes, ratio, ratio, places)
    if len(changes) > 2:
        norms = np.sqrt((changes**2).sum(axis=(1, 2))) + 1e-300
        earlier, later = norms[1:] / norms[:-1]
        if ratio + 0.03 < later < _STEADY and abs(later - earlier) < 0.05:
            other = _with_ratio(levels[-1], changes, earlier, later, places)
            if other.errors.max() < found.errors.max():
                return other
    return found


def _with_ratio(last: Array, changes: Array, earlier: float, later: float, places: int) -> Estimate:
    diverges = _diverges(last, changes)

    def about(values: Array) -> Array:
        """The largest size among each one's neighbours in t and x that converge."""
        sizes = np.abs(values) * ~diverges
        sizes[:, :places] = ndimage.maximum_filter(sizes[:, :places], 3, mode="nearest")
        sizes[:, places:] = ndimage.maximum_filter(sizes[:, places:], (3, 1), mode="nearest")
        return np.maximum(sizes, np.abs(values))

    before, latest = changes[-2:]
    rest = latest * later / (1 - later)
    change = latest + rest - before * earlier / (1 - earlier)
    rounding = _ROUNDING * np.abs(last).max(axis=1, keepdims=True)
    # Where changes shrink slowly, more of them are still to come than the last one shows.
    ratios = np.abs(latest) / (np.maximum(np.abs(before), 0.2 * about(before)) + rounding + 1e-300)
    slow = np.where(before * latest > 0, ratios, 0.0).clip(max=0.9)
    factors = np.maximum(1.0, 2 * slow / (1 - slow))
    terms = np.array([change, _UNSEEN * latest * bool(later), 0 * change])
    is_steady = ratios < _STEADY
    if len(changes) > 2:
        older = changes[0]
        terms[2] = (before - earlier * older) / 64
        is_steady &= np.abs(before) < _STEADY * about(older) + rounding
    errors = np.maximum(factors * np.abs(change), 0.1 * about(change))
    errors += np.abs(terms[1:]).sum(axis=0) + rounding
    terms[0] *= np.median(factors)
    return Estimate(last + rest, errors, terms, is_steady, diverges)


def _diverges(last: Array, changes: Array) -> Mask:
    if len(changes) < 3:
        return np.zeros(last.shape, bool)
    older, before, latest = changes
    goes_on = (latest * before > 0.9 * before**2) & (before * older > 0.9 * older**2)
    return goes_on & (np.abs(latest) > 1e-4 * np.abs(last))

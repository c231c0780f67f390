"""The contour lines of a heat map, where its noise allows them."""

from typing import Any

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.results.view import View

_LINES = 7
_NOISE = 0.12  # of the distance between levels, above which a line is ragged
_BLURS = 0.0, 0.7, 1.0, 1.5  # in cells


def contours(view: View, is_inside: Any) -> dict[float, list[Array]]:
    """By level. Cells that are noisy one by one, as a plume's are, are smoothed for this alone."""
    import contourpy
    from matplotlib import ticker
    from scipy import ndimage

    assert view.up
    values = np.where(is_inside, view.layers[view.variable], np.nan)
    if not view.limits or view.limits[0] >= view.limits[1] or min(values.shape) < 3:
        return {}
    scaled = np.log10 if view.log else np.asarray
    low, high = scaled(view.limits)
    levels = ticker.MaxNLocator(_LINES, steps=[1, 2, 5, 10], integer=view.log).tick_values(
        low, high
    )
    spacing = levels[1] - levels[0]
    values = scaled(values)
    levels = levels[(levels > low + 0.1 * spacing) & (levels < high - 0.02 * spacing)]
    # Fourth differences of a smooth field are small, and those of noise are √70 times it.
    ripples = np.abs(np.diff(values, min(4, values.shape[1] - 1), axis=1))
    ripples = ripples[np.isfinite(ripples) & (ripples > 0)]
    noise = np.quantile(ripples, 0.8) / 1.28 / 70**0.5 if ripples.size else 0.0
    fitting = [blur for blur in _BLURS if noise <= _NOISE * spacing * max(3.5 * blur, 1)]
    if not fitting:
        return {}
    if blur := fitting[0]:
        known = np.isfinite(values)
        sums, weights = (
            ndimage.gaussian_filter(each, blur) for each in (np.nan_to_num(values), known * 1.0)
        )
        values = np.where(known, sums / np.maximum(weights, 1e-9), np.nan)
    masked = np.ma.masked_invalid(values)
    maker = contourpy.contour_generator(
        view.across.values, view.up.values, masked, line_type="Separate"
    )
    found: dict[float, Any] = {float(10**k if view.log else k): maker.lines(k) for k in levels}
    return found

"""Where Y is known to be the same on every path, so that equal samples are no cause for doubt."""

from typing import Any

import numpy as np

from fpde_dask.equation.domains.reflecting import absorbs
from fpde_dask.equation.grid import Grid
from fpde_dask.equation.model import Model


def constant_points(
    model: Model, grid: Grid, silent_until: float, *, stepped: bool, escapes: bool = False
) -> Any:
    """A mask over the times, as a column. Sources and exterior data are 0 up to `silent_until`."""
    phi, g, h = (each.constant for each in (model.initial, model.source, model.exterior))
    decay: Any = None if "decay" in model.fields else model.decay
    t = grid.t[:, None]
    is_timed = not model.time.inputs
    is_silent = t <= silent_until
    is_stationary = np.isinf(t)
    domain, conditions = model.domain, model.conditions
    is_closed = all(each.is_closed for each in conditions)
    if domain and (absorbs(domain) or not is_closed):
        # The data agree with the constant solution h. Steps do not keep it under a decay.
        is_level = h is not None and (g == decay == 0 if stepped else g == decay * h)
        if not is_closed:
            is_level = is_level and h == 0 and all(c.flux.constant == 0 for c in conditions)
        constant = (is_silent & (phi == 0)) | (
            is_level & ((phi == h) | (is_stationary & (not escapes)))
        )
    else:
        is_steady = phi == 0 or (
            phi is not None and (decay == 0 or (is_timed and decay is not None))
        )
        grows_evenly = g is not None and is_timed and decay == 0
        constant = is_steady & (is_silent | grows_evenly)
        constant |= is_stationary & (g is not None and not stepped)
    if model.releases_in("initial"):
        constant &= is_stationary | (is_timed and not model.domain)
    return constant

"""Whether a diffusivity ripples on a scale that time steps pass over.

Under a change of time, steps sample 1/c and so give c's harmonic mean, but only if their length
does not depend on c where they start.
"""

from typing import NamedTuple

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.equation.problem import domain_of
from fpde_dask.equation.scales import axis_rate
from fpde_dask.paths.steps.medium import Medium

_STEPS = 1024  # in a life, about as many as the finest of the first levels has
_BENT = 0.1  # the second difference of log c over such a step
_SHARE = 0.25  # of the places visited
_FINE = 3000  # to a cell; its mean of 1/c is then that of its neighbours to about 0.2%


class Ripples(NamedTuple):
    pace: float = 0.0
    """The mean of 1/c, if c ripples so; else 0."""
    are_fine: bool = False
    """Whether a cell holds so many that particles need not follow them."""


def find_ripples(medium: Medium, visited: Array, life: float, cell: float) -> Ripples:
    if not (medium.changes_time and medium.noise and visited.size):
        return Ripples()
    domain, function = domain_of(medium.problem), medium.noise.functions[0]

    def logs(points: Array) -> Array:
        with np.errstate(all="ignore"):
            values = np.log(function.trial(np.ascontiguousarray(points)))
        return np.where(domain.contains(points), values, np.nan) if domain else values

    def bends_within(reach: float) -> bool:
        moves = reach * np.random.default_rng(0).standard_normal(visited.shape)
        with np.errstate(invalid="ignore"):
            bends = np.abs(logs(visited + moves) + logs(visited - moves) - 2 * own)
        return bool((bends > _BENT).mean() > _SHARE)

    own = logs(visited)
    if not np.isfinite(own).any():
        return Ripples()
    pace = float(np.exp(-own[np.isfinite(own)]).mean())
    step = (axis_rate(medium.unit) * life / _STEPS / pace) ** (1 / medium.space.beta)
    if not bends_within(min(step, float(np.ptp(visited, axis=1).max()) / 16)):
        return Ripples()
    return Ripples(pace, bends_within(cell / _FINE))

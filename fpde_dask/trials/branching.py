"""Whether branching serves a reaction, and how large its trees grow."""

import math

import numpy as np

from fpde_dask.scoring.segments import VAST
from fpde_dask.scoring.trees import Branching, bernstein
from fpde_dask.trials.extents import Extents
from fpde_dask.trials.lifetimes import Lifetimes

MOST_SEGMENTS = 3e4
"""Of a tree, on average."""
_MOST_CHANCE = 0.7  # above it, thinning adds more variance than it saves work


def find_branching(extents: Extents, life: float) -> Branching | str:
    """Or why there is none. `life` is a time for which paths typically run."""
    if (degree := extents.reaction.degree) is None:
        return "the reaction is not an expression that is a polynomial in u"
    low, high = extents.kept()
    if max(-low, high) >= VAST:
        return "nothing keeps u within a range that holds the data"
    law = Branching(low, high, max(degree, 1), 1.0, 1.0)
    rises = np.hstack([extents.table(law.knots).T + each for each in extents.source])
    rises = bernstein(rises) / (high - low)
    shares = np.linspace(0, 1, law.degree + 1)[:, None]
    room = np.where(rises > 0, 1 - shares, shares)
    rate = float((np.abs(rises) / np.where(room > 0, room, np.inf)).max())
    if not math.isfinite(rate):
        return "the reaction is not finite over the range of u"
    rate = max(rate, 1e-3 / life)
    chance = max(float(np.ptp(shares + rises / rate, axis=0).max()), 0.01)
    return law._replace(rate=rate, chance=chance if chance < _MOST_CHANCE else 1.0)


def tree_size(law: Branching, lifetimes: Lifetimes, age: float) -> float:
    """The mean number of segments."""
    growth = law.growth
    if age == math.inf:  # a tree that is nearly critical might never end
        growth += 0.05 * law.rate + 0.2 * lifetimes.turnover
    log_size = lifetimes.log_integral(age, growth, np.zeros(1))[0]
    return 1 + law.rate * law.chance * law.degree * math.exp(min(log_size, 600))

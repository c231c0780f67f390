"""When to look at an injection whose particles pass a place early in a long time."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fpde_dask._checks import Array

_DEFENSIVE = 0.1  # the share that goes by no place, so that no weight is large


class Arrivals(NamedTuple):
    """A density of log s, constant between the `edges`. `shares` is its integral up to each."""

    edges: Array
    shares: Array
    latest: float
    """The median time of the place that is passed last."""

    @classmethod
    def of(cls, log_density: Callable[[Array], Array], peaks: Array, scale: float) -> "Arrivals":
        """From log p_s at some places, as rows, for given log s. It may be sharp at the `peaks`."""
        middle = math.log(scale)
        near = np.sinh(np.linspace(-15, 15, 121)) * 1e-6
        edges = middle + np.sinh(np.linspace(-6.3, 6.3, 1001))
        edges = np.unique(np.append(edges, np.add.outer(np.log(peaks), near)))
        logs = np.nan_to_num(log_density(edges) + edges, nan=-np.inf, neginf=-np.inf)
        # A place on the release itself, where u is infinite, would take all for the first cell.
        logs = logs[(logs.argmax(axis=1) > 0) & np.isfinite(logs.max(axis=1))]
        heights = np.exp(logs - logs.max(axis=1, keepdims=True))
        masses = np.maximum(heights[:, 1:], heights[:, :-1]) * np.diff(edges)
        masses /= masses.sum(axis=1, keepdims=True)
        medians = edges[1 + (np.cumsum(masses, axis=1) > 0.5).argmax(axis=1)]
        centre = float(np.median(medians)) if medians.size else middle
        wide = np.diff(np.arctan((edges - centre) / 3))
        total = masses.sum(axis=0) / max(len(masses), 1) + _DEFENSIVE * wide / wide.sum()
        shares = np.append(0.0, np.cumsum(total / total.sum()))
        return cls(edges, shares, math.exp(medians.max(initial=centre)))

    def draw(self, v: Array, log_end: Array) -> tuple[Array, Array]:
        """log s below each path's end, from `v` in (0, 1); and 1 over the density of s."""
        allowed = np.interp(log_end, self.edges, self.shares)
        log_time = np.interp(v * allowed, self.shares, self.edges)
        cell = (np.searchsorted(self.edges, log_time) - 1).clip(0, len(self.edges) - 2)
        return log_time, allowed * np.exp(log_time) * (np.diff(self.edges) / np.diff(self.shares))[
            cell
        ]

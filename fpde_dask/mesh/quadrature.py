"""Integrals of a term against the hat functions of a mesh."""

import numpy as np
from scipy import special

from fpde_dask._checks import Array, Mask
from fpde_dask.profiles.panels import FINEST, Pole

_POINTS, _WEIGHTS = special.roots_sh_legendre(3)
_NEGLIGIBLE = 1e-7  # of a pole's integral
_TOUCHING = 2**16 * FINEST  # the panel at a pole, in which rounding moves no point by much


class Quadrature:
    """Gauss's rule on each part of the chosen cells that lies in one panel."""

    def __init__(
        self,
        nodes: Array,
        chosen: Mask,
        edges: Array,
        poles: list[Pole],
        length: float,
    ) -> None:
        edges = edges[(edges > nodes[0]) & (edges < nodes[-1])]
        nearest = [(pole, _TOUCHING * max(abs(pole.at), 1e-3 * length)) for pole in poles]
        for pole, near in nearest:
            edges = edges[np.abs(edges - pole.at) > near]
            around = pole.at + np.outer([-1, 1], near * 1.5 ** np.arange(60)).ravel()
            edges = np.append(edges, np.append(around, pole.at).clip(nodes[0], nodes[-1]))
        edges = np.union1d(nodes, edges)
        cells = np.searchsorted(nodes, edges[:-1], side="right") - 1
        kept = chosen[cells]
        low, high, cells = edges[:-1][kept], edges[1:][kept], cells[kept]
        widths = (high - low)[:, None]
        weights = widths * _WEIGHTS
        for pole in {pole.at: pole for pole in sorted(poles, key=lambda each: each.power)}.values():
            weights[(low == pole.at) | (high == pole.at)] *= _continuation(pole)
        self.x = (low[:, None] + widths * _POINTS).ravel()
        sizes = np.diff(nodes)[cells, None]
        shares = ((low - nodes[cells])[:, None] + widths * _POINTS) / sizes
        self._weights = (weights / sizes * np.array([1 - shares, shares])).reshape(2, 1, -1)
        self._cells, self._firsts = np.unique(np.repeat(cells, len(_POINTS)), return_index=True)
        self._count = len(nodes) - 1

    def halves(self, values: Array) -> Array:
        """With shape (2, times, cells): the means against the hats of each cell's two ends."""
        out = np.zeros((2, len(values), self._count))
        if self.x.size:
            out[:, :, self._cells] = np.add.reduceat(self._weights * values, self._firsts, axis=2)
        return out

    def means(self, values: Array) -> Array:
        return self.halves(values).sum(axis=0)


def to_nodes(halves: Array) -> Array:
    """The sum over the two cells of each node."""
    out = np.zeros((*halves.shape[1:-1], halves.shape[-1] + 1))
    out[..., :-1] = halves[0]
    out[..., 1:] += halves[1]
    return out


def _continuation(pole: Pole) -> float:
    """The factor that makes the rule exact for the pole's power law."""
    where = f"{pole.name} has a pole of order {pole.power:.2g} at x = {pole.at:.9g}"
    if pole.power > 0.995:
        raise ValueError(f"{where}, which has no integral; cap it there")
    if _TOUCHING ** (1 - pole.power) < _NEGLIGIBLE:
        return 1.0
    if not pole.is_unbounded:
        raise ValueError(f"{where}, and levels off nearer to it than a mesh can see; cap it lower")
    return float(1 / ((1 - pole.power) * (_WEIGHTS @ _POINTS**-pole.power)))

"""The narrow peaks and the poles of a function of x, which samples seldom meet."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.formulas.formula import Formula
from fpde_dask.profiles.landmarks import MOST_LOCI, Locus, loci, mixes_coordinates
from fpde_dask.profiles.search import climb
from fpde_dask.profiles.summits import summit

Sizes = Callable[[Array], Array]
"""|f| at the columns of an array of points; 0 where it is not finite."""

_MOST_BOXED, _MOST_CLIMBED = 4, 100  # dimensions
_MARGIN = 2.0  # of the paths' scale, by which a box reaches beyond most of them


class Feature(NamedTuple):
    locus: Locus
    point: Array
    peak: float

    power: float | None
    """γ, if |f| grows like distance^(−γ) there; 0 for a logarithm."""


def find(
    sizes: Sizes, formula: Formula, time: float | None, samples: Array, places: Array, dim: int
) -> list[Feature]:
    """`samples` are the ends of ordinary paths, and `places` a few of the grid's, as columns."""
    rows = len(samples)
    centre = np.median(samples, axis=1, keepdims=True)
    scale = float(np.median(np.abs(samples - centre).max(axis=0))) or 1.0
    search = _Search(sizes, scale, np.random.default_rng(0))
    known = [] if formula.is_opaque else loci(formula, rows, dim)
    if formula.tables:
        known += [each for each in _spikes(sizes, formula, samples, scale) if each not in known]
    found = [search.measure(each, samples[:, 0] - each.offsets(samples[:, 0])) for each in known]
    if not formula.dim and rows <= _MOST_BOXED and all(each.power is None for each in found):
        found += _overlooked(search, formula, time, samples, found)
    if not (formula.is_opaque or mixes_coordinates(formula)):
        return found
    points = [np.zeros(rows), *places.T]
    if rows <= _MOST_CLIMBED:
        # Data that grow would draw every climb outwards, so half start among the nearer samples.
        nearer = samples[
            :, np.argsort(np.abs(samples - centre).max(axis=0))[: samples.shape[1] // 2]
        ]
        starts = [each[:, np.argsort(-sizes(each))[:2]] for each in (samples, nearer)]
        points += list(climb(sizes, np.hstack(starts), scale / 4, search.rng).T)
    for point in points:
        if not any(np.abs(f.locus.offsets(point)).max() < 1e-7 * scale for f in found):
            found.append(search.classify(point))
    return found


def _overlooked(
    search: "_Search", formula: Formula, time: float | None, samples: Array, found: list[Feature]
) -> list[Feature]:
    """The highest peak where paths go, if the bounds show one above all that is known."""
    sides = np.array([-1.0, 1.0])[:, None, None] * search.scale
    box = np.quantile(samples, [0.02, 0.98], axis=1)[..., None] + _MARGIN * sides
    near = (f.peak for f in found if np.array_equal(f.point, f.point.clip(*box[..., 0])))
    highest = max([search.sizes(samples).max(), *near])
    if (point := summit(formula, search.sizes, time, box, highest)) is None:
        return []
    feature = search.classify(point)
    axes = list(feature.locus.axes)
    for axis in axes if feature.locus.codimension > 1 else ():
        line = np.array([point, point])[..., None]
        line[:, axes] += search.scale / 7 * search.rng.uniform(0.5, 1, (len(axes), 1))
        line[:, axis] += sides[:, 0]
        if summit(formula, search.sizes, time, line, feature.peak / 4) is not None:
            slanted_sheet = feature.locus._replace(codimension=1)
            return [feature._replace(locus=slanted_sheet)]
    return [feature]


def _spikes(sizes: Sizes, formula: Formula, samples: Array, scale: float) -> list[Locus]:
    """The peaks of its tables at which it is largest, a few at each distance from the paths.

    A table's own highest peak may be masked, or out of reach.
    """
    found = []
    usual = np.median(sizes(samples))
    for table, leaves in formula.tables:
        if not (axes := [leaf.detail for leaf in leaves if leaf.name == "x"]):
            continue
        knots = table.local_peaks()
        heights = np.empty(knots.shape[1])
        others = samples[:, : 1 + 3 * (len(samples) > len(axes))]
        for some in np.array_split(
            np.arange(len(heights)), 1 + len(heights) * others.size // 2**22
        ):
            points = np.repeat(others[:, :, None], len(some), axis=2)
            points[axes] = knots[:, None, some]
            heights[some] = (
                sizes(points.reshape(len(points), -1)).reshape(-1, len(some)).max(axis=0)
            )
        distances = np.abs(knots - np.median(samples[axes], axis=1, keepdims=True)).max(axis=0)
        shells = np.floor(2 * np.log2(1 + distances / scale))
        tall = np.flatnonzero(heights > 2 * usual)
        tall = tall[np.lexsort((-heights[tall], shells[tall]))]
        ranks = np.arange(len(tall)) - np.searchsorted(shells[tall], shells[tall])
        chosen = tall[np.argsort(ranks, kind="stable")[:MOST_LOCI]]
        found += [Locus(tuple(axes), tuple(knots[:, k].tolist()), len(axes)) for k in chosen]
    return found


class _Search(NamedTuple):
    sizes: Sizes
    scale: float
    rng: np.random.Generator

    def measure(self, locus: Locus, point: Array) -> Feature:
        unit = max(self.scale, 1e-3 * np.abs(point).max())
        directions = self.rng.standard_normal((len(point), 1, 4))
        directions = np.concatenate([directions, -directions], axis=2)
        around = point[:, None, None] + unit * 10.0 ** -np.arange(1, 10)[:, None] * directions
        largest = self.sizes(around.reshape(len(point), -1)).reshape(9, -1).max(axis=1)
        # Differences cancel a constant that the pole sits on.
        far, near = np.diff(largest[4::2])
        rises = near > 0.7 * far > 1e-9 * largest[-1]
        power = max(math.log(near / far) / math.log(100), 0.0) if rises else None
        return Feature(locus, point, float(largest.max()), power)

    def classify(self, point: Array) -> Feature:
        """For a point that no structure explains: how thin is the set that it lies on?"""
        every = tuple(range(len(point)))
        feature = self.measure(Locus(every, tuple(point), len(point)), point)
        if len(point) == 1 or len(point) > _MOST_CLIMBED:
            return feature
        aside = point[:, None] + np.eye(len(point)) * self.scale / 7
        near = self.sizes(aside + 1e-9 * self.scale * self.rng.standard_normal((len(point), 1)))
        axes = tuple(np.flatnonzero(near < 1e-2 * feature.peak).tolist()) or every
        codimension = len(axes)
        if feature.power is not None and codimension > 1:
            start = point.copy()
            start[list(axes)] += 0.01 * self.scale * self.rng.standard_normal(len(axes))
            other = climb(self.sizes, start[:, None], 0.01 * self.scale, self.rng)[:, 0]
            moved = np.abs(other - point)[list(axes)].max() > 1e-5 * self.scale
            if moved and self.measure(feature.locus, other).power is not None:
                codimension = 1  # a slanted or curved sheet
        return feature._replace(locus=Locus(axes, tuple(point[list(axes)]), codimension))

"""Finding the narrow peaks, poles and jumps of a function of x, which samples seldom meet."""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.equation.function import Function
from fpde_dask.formulas.formula import Formula
from fpde_dask.formulas.nodes import coordinate, variable
from fpde_dask.profiles import structure

Sizes = Callable[[Array], Array]
"""|f| at the columns of an array of points; 0 where it is not finite."""

_RADII = 10 ** np.arange(-12, 15.1, 0.125)
_LINE = np.concatenate([-_RADII[::-1], [0.0], _RADII])
_MOST_LOCI, _MOST_AXES, _MOST_CLIMBED = 24, 8, 100


class Locus(NamedTuple):
    """The points whose coordinates `axes` have these `values`; with no axes, a sphere."""

    axes: tuple[int, ...]
    values: tuple[float, ...]

    codimension: int
    """A share ε^codimension of the paths near it come within ε."""

    def offsets(self, points: Array) -> Array:
        """From the locus to each point; coordinates run along the first axis."""
        if not self.axes:
            radius = np.sqrt((points * points).sum(axis=0))
            return points * (1 - self.values[0] / np.maximum(radius, 1e-300))
        offsets, axes = np.zeros(points.shape), list(self.axes)
        offsets[axes] = (points[axes].T - self.values).T
        return offsets


class Feature(NamedTuple):
    locus: Locus
    point: Array
    peak: float

    power: float | None
    """γ, if |f| grows like distance^(−γ) there; 0 for a logarithm."""


def loci(expression: Formula, rows: int, dim: int) -> list[Locus]:
    """Where an expression's parts vanish, for points whose `rows` coordinates stand for `dim`."""
    axes, found = expression.axes[:_MOST_AXES], []
    for table, leaves in expression.tables:
        own = [k for k, leaf in enumerate(leaves) if leaf.name == "x"]
        if own:
            for peak in table.peaks:
                named = tuple(leaves[k].detail for k in own)
                found.append(Locus(named, tuple(peak[k] for k in own), len(own)))
    if expression.uses("r2"):
        radii = structure.zeros(expression, variable("r2"), _RADII, 4)[0]
        found += [Locus(tuple(range(rows)), (0.0,) * rows, dim)]
        found += [Locus((), (radius,), 1) for radius in radii if radius > _RADII[0]]
    marks = {
        axis: sorted({0.0, *structure.zeros(expression, coordinate(axis), _LINE, 4)[0]}, key=abs)[
            ::-1
        ]
        for axis in axes
    }
    for count in sorted({len(axes), 1, 2} & set(range(1, len(axes) + 1)), reverse=True):
        for chosen in itertools.islice(itertools.combinations(axes, count), _MOST_AXES):
            values = itertools.islice(itertools.product(*(marks[a] for a in chosen)), _MOST_LOCI)
            found += [Locus(chosen, each, count) for each in values]
    return found[: 2 * _MOST_LOCI]


def landmark_points(function: Function, base: Array, most: int) -> Array:
    """Points just off the loci of a function, or for a callable off the origin."""
    origin = [Locus(tuple(range(len(base))), (0.0,) * len(base), len(base))]
    found = loci(function.formula, len(base), len(base)) if not function.is_opaque else origin
    offsets = [locus.offsets(base) for locus in found[:most]]
    points = [base - offset + 1e-9 * np.sign(offset) for offset in offsets]
    return np.array(points).reshape(-1, len(base)).T


def find(
    sizes: Sizes, expression: Formula, samples: Array, places: Array, dim: int
) -> list[Feature]:
    """`samples` are the ends of ordinary paths, and `places` a few of the grid's, as columns."""
    rows, centre = len(samples), np.median(samples, axis=1, keepdims=True)
    scale = float(np.median(np.abs(samples - centre).max(axis=0))) or 1.0
    search = _Search(sizes, scale, np.random.default_rng(0))
    known = loci(expression, rows, dim) if not expression.is_opaque else []
    if expression.tables:
        known += [each for each in _spikes(sizes, expression, samples, scale) if each not in known]
    found = [search.measure(each, samples[:, 0] - each.offsets(samples[:, 0])) for each in known]
    if not (expression.is_opaque or structure.mixes_coordinates(expression)):
        return found
    points = [np.zeros(rows), *places.T]
    if rows <= _MOST_CLIMBED:
        # Data that grow would draw every climb outwards, so half start among the nearer samples.
        nearer = samples[
            :, np.argsort(np.abs(samples - centre).max(axis=0))[: samples.shape[1] // 2]
        ]
        starts = [each[:, np.argsort(-sizes(each))[:2]] for each in (samples, nearer)]
        points += list(search.climb(np.hstack(starts), scale / 4).T)
    for point in points:
        if not any(np.abs(f.locus.offsets(point)).max() < 1e-7 * scale for f in found):
            found.append(search.classify(point))
    return found


def _spikes(sizes: Sizes, expression: Formula, samples: Array, scale: float) -> list[Locus]:
    """The peaks of its tables at which it is largest, a few at each distance from the paths.

    A table's own highest peak may be masked, or out of reach.
    """
    found, usual = [], np.median(sizes(samples))
    for table, leaves in expression.tables:
        if not (axes := [leaf.detail for leaf in leaves if leaf.name == "x"]):
            continue
        knots = table.local_peaks()
        heights, others = np.empty(knots.shape[1]), samples[:, : 1 + 3 * (len(samples) > len(axes))]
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
        chosen = tall[np.argsort(ranks, kind="stable")[:_MOST_LOCI]]
        found += [Locus(tuple(axes), tuple(knots[:, k].tolist()), len(axes)) for k in chosen]
    return found


def has_jump(sizes: Sizes, samples: Array) -> bool:
    """Whether the change between some two samples survives halving the way between them."""
    count = min(samples.shape[1] // 2, 128)
    one, other = samples[:, :count], samples[:, count : 2 * count]
    here, there = sizes(one), sizes(other)
    change = np.abs(here - there).max()
    close = np.abs(one - other).max(axis=0) <= 8 * np.median(np.abs(one - other).max(axis=0))
    for _ in range(30):
        middle = (one + other) / 2
        value = sizes(middle)
        first = np.abs(value - here) > np.abs(value - there)
        one, here = np.where(first, one, middle), np.where(first, here, value)
        other, there = np.where(first, middle, other), np.where(first, value, there)
    return bool(np.abs(here - there)[close].max() > 1e-4 * change)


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
            other = self.climb(start[:, None], 0.01 * self.scale)[:, 0]
            moved = np.abs(other - point)[list(axes)].max() > 1e-5 * self.scale
            if moved and self.measure(feature.locus, other).power is not None:
                codimension = 1  # a slanted or curved sheet
        return feature._replace(locus=Locus(axes, tuple(point[list(axes)]), codimension))

    def climb(self, points: Array, first_step: float) -> Array:
        """To local maxima, by random steps that shrink as they stop paying."""
        (rows, count), lengths = points.shape, np.geomspace(1e-2, 1, 48)
        each, steps, best = np.arange(count), np.full(count, first_step), self.sizes(points)
        for _ in range(20 + 12 * min(rows, 5)):
            moves = self.rng.standard_normal((rows, count, 48)) * steps[:, None] * lengths
            values = self.sizes((points[:, :, None] + moves).reshape(rows, -1)).reshape(count, -1)
            pick = values.argmax(axis=1)
            better = values[each, pick] > best
            points = points + np.where(better, moves[:, each, pick], 0.0)
            best = np.maximum(best, values[each, pick])
            steps = np.minimum(
                steps * np.where(better, 3 * lengths[pick], 0.1).clip(0.1), first_step
            )
        return points

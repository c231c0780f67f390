"""Where a coefficient changes quickly, as its form shows: jumps, layers, peaks and ripples.

A feature is a function g of x, and how far g can move before the coefficient has changed. So its
distance is about that over ‖∇g‖, in any dimension and wherever a path goes.
"""

import enum
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.tracing.calculus import ANY, Range, ranges
from fpde_dask.tracing.nodes import Node, Value, apply, least, most, ordered
from fpde_dask.tracing.tape import Tape

_POLYNOMIAL = {"add", "subtract", "multiply", "negative", "square"}
_SMOOTH = {*_POLYNOMIAL, "input", "part", "call", "where", "equal", "sqrt"}
_LEVELLING = {"exp", "expm1", "tanh"}


class Kind(enum.Enum):
    THIN = enum.auto()
    """Steps that pass over it would not see it at all."""
    JUMP = enum.auto()
    """It has no width. Steps see both sides, and need be short only if one side is severe."""
    MILD = enum.auto()
    """Steps that pass over it still sample it fairly."""


class Feature(NamedTuple):
    function: Value
    leeway: Value
    kind: Kind


def features_of(coefficients: Iterable[Value], x: Sequence[Node], points: Array) -> list[Feature]:
    """`points` are a few, as columns, at which to compare the functions."""
    coefficients = list(coefficients)
    nodes, bounds = ordered(coefficients), ranges(coefficients)
    found: list[Feature] = []
    edges: dict[Value, bool] = {}  # whether the coefficient jumps where each is zero
    for node in nodes:
        a, b = (*node.arguments, None, None)[:2]
        if node.name in ("less", "less_equal", "minimum", "maximum", "abs"):
            edge = a if node.name == "abs" else a - b
            edges[edge] = edges.get(edge, False) or node.name.startswith("less")
        elif node.name not in _SMOOTH:
            found += _of_function(node, bounds)
    for edge, width in zip(edges, _widths(list(edges), x, points), strict=True):
        if edges[edge]:
            found.append(Feature(edge, abs(edge), Kind.JUMP))
        if width < math.inf:
            found.append(Feature(edge, most(abs(edge), width), Kind.THIN))
    return [each for each in dict.fromkeys(found) if isinstance(each.function, Node)]


def _of_function(node: Node, bounds: dict[Value, Range]) -> Iterator[Feature]:
    a, b = (*node.arguments, None)[:2]
    if node.name in ("sin", "cos"):
        yield Feature(a, 1.0, Kind.MILD)
    elif node.name == "floor":
        yield Feature(a, least(a - node, node + 1 - a), Kind.JUMP)
        yield Feature(a, 1.0, Kind.MILD)
    elif node.name == "power" and isinstance(b, Node):
        yield from _of_function(apply("exp", b * apply("log", a)), bounds)
    elif node.name in ("divide", "log") or (node.name == "power" and b < 0):
        pole = b if node.name == "divide" else a
        # An exponential in it has its own feature, which knows how soon it levels off.
        if not any(each.name in _LEVELLING for each in ordered([pole])):
            low, high = bounds.get(pole, ANY)
            yield Feature(pole, abs(pole), Kind.THIN if low > 0 or high < 0 else Kind.MILD)
    elif node.name != "power":  # it changes most near 0, as exp, tanh and erf do
        yield from (Feature(each, 1 + abs(each), Kind.THIN) for each in node.arguments)


def _widths(edges: list[Value], x: Sequence[Node], points: Array) -> Array:
    """For each zero set, the least change of its function to the far side of a layer, if any.

    That is where the function turns back, as in |x| < w, or where a parallel one is zero.
    """
    bounds = ranges(edges)
    spans = (bounds[edge] for edge in edges)
    widths = np.array([min(-low, high) if low < 0 < high else np.inf for low, high in spans])
    if len(edges) < 2:
        return widths
    with np.errstate(all="ignore"):
        values = Tape(x, edges)(points)
        values = values[:, np.isfinite(values).all(axis=0)]
        if values.shape[1] < 3:
            return widths
        means = values.mean(axis=1)
        sizes = np.linalg.norm(centred := values - means[:, None], axis=1)
        units = np.nan_to_num(centred / sizes[:, None])
        for k in range(len(edges)):
            # Those that are an affine function of it; and its own value where they vanish.
            cosines = units @ units[k]
            others = np.abs(cosines) > 1 - 1e-12
            gaps = np.abs(means[k] - (np.sign(cosines) * sizes[k] / sizes * means)[others])
            widths[k] = gaps.min(where=gaps > 1e-11 * (sizes[k] + abs(means[k])), initial=widths[k])
    return widths

"""The gradient of a graph, and bounds on its values."""

import functools
import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from fpde_dask.expressions.lookup import STEPWISE
from fpde_dask.expressions.operations import OPERATIONS
from fpde_dask.tracing.gathering import can_gather, interpolated
from fpde_dask.tracing.nodes import (
    Node,
    Value,
    apply,
    below,
    is_number,
    log,
    ordered,
    where,
    with_arguments,
)

Range = tuple[float, float]
ANY = -math.inf, math.inf
_NUDGE = 1e-7
_MONOTONE = {
    "exp",
    "expm1",
    "tanh",
    "floor",
    "negative",
    "arctan",
    "erf",
    "erfc",
    "ndtr",
    "cbrt",
    "arcsinh",
}
_BY_CORNERS = {"add", "subtract", "multiply", "minimum", "maximum"}
_BY_CASES = {"where", "abs", "square", "sqrt", "log", "power", "divide"}
_FIXED = dict.fromkeys(("sin", "cos", "sinc", "j0", "j1"), (-1.0, 1.0))
_FIXED |= dict.fromkeys(("less", "less_equal", "equal"), (0.0, 1.0))


def gradient(root: Value) -> dict[Node, Value]:
    """By each input that it depends on. A call counts as a constant."""
    slopes: dict[Node, Value] = {root: 1.0} if isinstance(root, Node) else {}
    for node in reversed(ordered([root])):
        if node.name == "input" or is_number(slope := slopes.pop(node, 0.0), 0):
            continue
        for number, argument in enumerate(node.arguments):
            if isinstance(argument, Node):
                slopes[argument] = slopes.get(argument, 0.0) + _chained(node, number, slope)
    return {node: slope for node, slope in slopes.items() if not is_number(slope, 0)}


def _chained(node: Node, number: int, slope: Value) -> Value:
    """`slope` times the derivative of the node by one argument."""
    a, b = (*node.arguments, None)[:2]
    match node.name:
        case "add":
            return slope
        case "subtract" | "negative":
            return slope if node.name == "subtract" and not number else -slope
        case "multiply":
            return slope * (a if number else b)
        case "square":
            return slope * 2 * a
        case "divide":
            return -slope * node / b if number else slope / b
        case "abs":
            return where(below(a, 0.0), -slope, slope)
        case "minimum" | "maximum":
            picks_first = below(a, b) if node.name == "minimum" else below(b, a)
            return where(picks_first, 0.0, slope) if number else where(picks_first, slope, 0.0)
        case "where":
            return (0.0, where(a, slope, 0.0), where(a, 0.0, slope))[number]
        case "sqrt":
            return slope * 0.5 / (node + 1e-150)
        case "exp" | "expm1":
            return slope * (node + (node.name == "expm1"))
        case "log":
            return slope / a
        case "power":
            return slope * node * log(a) if number else slope * b * apply("power", a, b - 1)
        case "sin":
            return slope * apply("cos", a)
        case "cos":
            return -slope * apply("sin", a)
        case "tanh":
            return slope * (1 - node * node)
        case "less" | "less_equal" | "equal" | "floor" | "part" | "gather":
            return 0.0
        case "lookup" if can_gather(node.detail):
            return slope * interpolated(node.detail, node.arguments, number)
    nudged, nudge = list(node.arguments), _NUDGE * (abs(node.arguments[number]) + 1)
    if node.name == "lookup":
        if node.detail.kinds[number] in STEPWISE:
            return 0.0
        nudge = 1e-3 * float(np.diff(list(node.detail.coords.values())[number]).min())
    nudged[number] = nudged[number] + nudge
    return slope * (with_arguments(node, nudged) - node) / nudge


def ranges(roots: Iterable[Value], known: Mapping[Node, Range] | None = None) -> dict[Value, Range]:
    """For every node, bounds that hold wherever it is defined, if the `known` ones do."""
    found: dict[Value, Range] = {}
    roots = list(roots)
    for node in ordered(roots):
        given = [found[each] if isinstance(each, Node) else (each, each) for each in node.arguments]
        with np.errstate(all="ignore"):
            own = node.detail.range if node.name == "lookup" else range_of(node.name, given)
            low, high = (known or {}).get(node) or own
        found[node] = ANY if math.isnan(low) or math.isnan(high) else (float(low), float(high))
    return found | {root: (root, root) for root in roots if not isinstance(root, Node)}


def has_range(name: str) -> bool:
    """Whether `range_of` closes in on the operation as its arguments' ranges shrink."""
    return name in _MONOTONE or name in _BY_CORNERS or name in _BY_CASES


def range_of(name: str, given: list[tuple[Any, Any]]) -> tuple[Any, Any]:
    """Of an operation, from those of its arguments. Their ends may be arrays."""
    if name in _FIXED or name not in OPERATIONS:
        return _FIXED.get(name, ANY)
    (low, high), is_unknown = given[0], np.False_
    if name == "where":
        return np.minimum(given[1][0], given[2][0]), np.maximum(given[1][1], given[2][1])
    if name in ("abs", "square"):
        given = [(np.maximum(np.maximum(low, -high), 0.0), np.maximum(-low, high))]
    elif name in ("sqrt", "log", "power"):
        if name == "power":
            is_unknown = (low < 0) & ~(np.mod(given[1][0], 1) > 0)
        given = [(np.maximum(low, 0.0), np.maximum(high, 0.0)), *given[1:]]
    elif name == "divide":
        is_unknown = ((given[1][0] < 0) & (given[1][1] > 0)) | (given[1][1] == 0)
        given = [given[0], (given[1][0] + 0.0, given[1][1])]  # −0 would flip the pole
    elif name not in _MONOTONE and name not in _BY_CORNERS:
        return ANY
    ends = (each[:1] if each[0] is each[1] else each for each in given)
    corners = [OPERATIONS[name].apply(*map(np.float64, each)) for each in itertools.product(*ends)]
    if name in ("multiply", "divide"):  # 0·∞ and ∞/∞ lie between the other corners
        corners = [np.where(np.isnan(each), 0.0, each) for each in corners]
    low, high = (functools.reduce(pick, corners) for pick in (np.minimum, np.maximum))
    if not np.any(is_unknown):
        return low, high
    return np.where(is_unknown, -np.inf, low), np.where(is_unknown, np.inf, high)

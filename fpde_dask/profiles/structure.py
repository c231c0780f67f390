"""What an expression's structure shows that no mesh could: where its parts vanish.

A pulse, a spike or a pole, however narrow, sits where a difference such as t − 37.2 is zero.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.formulas.formula import Formula
from fpde_dask.formulas.nodes import Node, apply, coordinate, variable
from fpde_dask.formulas.operations import OPERATIONS, REDUCTIONS

_MOST_PARTS, _LONGEST_PART = 128, 200
_COMPARING = {"less", "less_equal", "greater", "greater_equal", "maximum", "minimum"}
# These vanish only where an argument does.
_NO_NEW_ZEROS = {
    "multiply",
    "divide",
    "negative",
    "square",
    "sqrt",
    "abs",
    "power",
    "exp",
    "lookup",
}


def zeros(expression: Formula, along: Node, mesh: Array, most: int) -> tuple[Array, bool]:
    """Where the parts in one variable alone come nearest to 0, and whether that is all of them.

    The variable "r2" is meshed, and reported, by its root.
    """
    found, complete = [np.empty(0)], True
    for number, part in enumerate(_parts(expression, along)):
        if number == _MOST_PARTS:
            return np.unique(np.concatenate(found)), False

        def size(at: Array, part: Formula = part) -> Array:
            with np.errstate(all="ignore"):
                values = np.abs(part.evaluate(at[None], at))
            return np.where(np.isnan(values), np.inf, values)

        sizes = np.concatenate([[np.inf], size(mesh), [np.inf]])
        middle, before, after = sizes[1:-1], sizes[:-2], sizes[2:]
        dips = np.flatnonzero(
            (middle < before) & (middle <= after) & (middle < _near(before, after))
        )
        complete &= len(dips) <= most
        dips = dips[np.argsort(np.abs(mesh[dips]), kind="stable")[:most]]
        if dips.size:
            low, high = mesh[np.maximum(dips - 1, 0)], mesh[np.minimum(dips + 1, len(mesh) - 1)]
            found.append(zoom(size, low, high))
    return np.unique(np.concatenate(found)), complete


def _near(before: Array, after: Array) -> Array:
    """A dip counts if the part falls well towards 0 there; at an end, it has one neighbour."""
    finite = [np.where(np.isfinite(side), side, 0.0) for side in (before, after)]
    return 0.75 * np.maximum(*finite)


def zoom(size: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """The least of `size` in each bracket, to the last bit."""
    shares, each = np.linspace(0, 1, 65), np.arange(len(low))
    for _ in range(12):
        at = low[:, None] + (high - low)[:, None] * shares
        best = size(at).argmin(axis=1)
        low, high = at[each, np.maximum(best - 1, 0)], at[each, np.minimum(best + 1, 64)]
    return at[each, best]


def mixes_coordinates(formula: Formula) -> bool:
    """Whether it may have a pole on a set that no single variable describes."""
    may_blow_up = any(
        node.name in OPERATIONS
        and node.name not in ("exp", "sin", "cos", "tanh")
        and (OPERATIONS[node.name].cost > 1 or node.name in ("divide", "_masked_quotient"))
        for node in formula.nodes
    )
    mixed = (node for node, own in _variables(formula).items() if own is None)
    return may_blow_up and any(_may_vanish(node) or node.name == "_over_add" for node in mixed)


def vanishes(formula: Formula, t: Array) -> Any:
    """Where it is 0 at these times whatever x is."""
    from fpde_dask.formulas.enclosure import Enclosure
    from fpde_dask.formulas.lowering import Point, lowered

    when = Node()
    low, high = Enclosure(lowered(formula, Point.inputs(1 + max(formula.axes, default=0)), when))(
        {when: (t, t)}
    )
    return np.broadcast_to((low == 0) & (high == 0), t.shape)


def _variables(formula: Formula) -> dict[Node, Node | None]:
    """For each node, the variable that it depends on; None if there are several."""
    found: dict[Node, Node | None] = {}
    for node in formula.nodes:
        own = {found[each] for each in node.arguments if isinstance(each, Node)} or {node}
        found[node] = own.pop() if len(own) == 1 and node.name not in REDUCTIONS else None
    return found


def _may_vanish(node: Node) -> bool:
    """Anywhere but where an argument does. A comparison counts as a difference."""
    if node.name in _COMPARING:
        return True
    is_plain = not node.arguments or node.name in _NO_NEW_ZEROS or node.name[0] == "_"
    return not (is_plain or OPERATIONS[node.name].is_test)


def _parts(formula: Formula, along: Node) -> Iterator[Formula]:
    """Those that depend on one variable alone, as functions of the first coordinate."""
    parts = {}
    for node, own in _variables(formula).items():
        is_each = own is not None and (own.name, along.name) == ("xi", "x")
        if own is not None and (own is along or is_each) and _may_vanish(node):
            part = apply("subtract", *node.arguments) if node.name in _COMPARING else node
            parts[part] = own
    first = variable("r2") if along.name == "r2" else coordinate(0)
    for part, own in parts.items():
        if len(Formula(part).nodes) < _LONGEST_PART:
            yield Formula(part).replacing({own: first})

"""What an expression's structure shows that no mesh could: where its parts vanish.

A pulse, a spike or a pole, however narrow, sits where a difference such as t − 37.2 is zero.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.expressions.expression import Expression, Step
from fpde_dask.expressions.operations import LOOKUPS, OPERATIONS

_MOST_PARTS, _LONGEST_PART = 128, 200
_COMPARING = {"less", "less_equal", "greater", "greater_equal", "maximum", "minimum"}
# These vanish only where an argument does.
_NO_NEW_ZEROS = {"multiply", "divide", "negative", "square", "sqrt", "abs", "power", "exp"}
_MIXED = Step("mixed")


def zeros(expression: Expression, variable: Step, mesh: Array, most: int) -> tuple[Array, bool]:
    """Where the parts in `variable` alone come nearest to 0, and whether that is all of them.

    The variable "r2" is meshed, and reported, by its root.
    """
    found, complete = [np.empty(0)], True
    for number, part in enumerate(_parts(expression, variable)):
        if number == _MOST_PARTS:
            return np.unique(np.concatenate(found)), False

        def size(at: Array, part: Expression = part) -> Array:
            value = at * at if variable.name == "r2" else at
            with np.errstate(all="ignore"):
                values = np.abs(part.fold(lambda s: value if s == variable else s.value, _apply))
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


def mixes_coordinates(expression: Expression) -> bool:
    """Whether it may have a pole on a set that no single variable describes."""
    may_blow_up = any(
        step.name in OPERATIONS
        and step.name not in ("exp", "sin", "cos", "tanh", *LOOKUPS)
        and (OPERATIONS[step.name].cost > 1 or step.name in ("divide", "_masked_quotient"))
        for step in expression.program
    )
    return may_blow_up and next(_parts(expression, _MIXED), None) is not None


def vanishes(expression: Expression, t: Array) -> Any:
    """Where it is 0 at these times whatever x is."""

    def apply(name: str, values: list[Any]) -> Any:
        # NaN stands for any value, so a test of it has no known outcome.
        if name in LOOKUPS:
            return _apply(name, values)
        value, unknown = _apply(name, values), sum(np.isnan(value) for value in values) > 0
        if name == "logical_and":
            return np.where(unknown & (values[0] != 0) & (values[1] != 0), np.nan, value)
        if name == "where":
            return np.where(np.isnan(values[0]), np.nan, value)
        return value if name.startswith("_masked") else np.where(unknown, np.nan, value)

    def leaf(step: Step) -> Any:
        if step.name == "number":
            return np.float64(step.value)
        return {"t": t, "table": step.value}.get(step.name, np.nan)

    with np.errstate(all="ignore"):
        return np.broadcast_to(expression.fold(leaf, apply) == 0, t.shape)


def _apply(name: str, values: list[Any]) -> Any:
    return OPERATIONS[name].apply(*values)


def _parts(expression: Expression, variable: Step) -> Iterator[Expression]:
    """The parts that depend on `variable` alone, a comparison being a difference."""
    stack: list[tuple[int, set[Step]]] = []
    seen = set()
    for end, step in enumerate(expression.program):
        if step.name not in OPERATIONS:
            stack.append((end, set() if step.name in ("number", "table") else {step}))
            continue
        operation = OPERATIONS[step.name]
        arguments = stack[-operation.arity :]
        start, uses = arguments[0][0], set().union(*(used for _, used in arguments))
        uses = {_MIXED} if len(uses) > 1 else uses
        stack[-operation.arity :] = [(start, uses)]
        last = Step("subtract") if step.name in _COMPARING else step
        plain = last.name in _NO_NEW_ZEROS or last.name[0] == "_" or OPERATIONS[last.name].is_test
        if uses == {variable} and not plain and end - start < _LONGEST_PART:
            program = (*expression.program[start:end], last)
            if program not in seen:
                seen.add(program)
                yield Expression(program)

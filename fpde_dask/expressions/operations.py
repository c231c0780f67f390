"""The table of all that an expression can do. Both evaluators work from it.

A new function is one entry. Truth values are the numbers 0 and 1.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special


class Operation(NamedTuple):
    arity: int
    apply: Callable[..., Any]

    code: str | None = None
    """The same for one value, free of branches; without it, the expression stays in NumPy."""

    cost: float = 0.3
    """Rough nanoseconds a value in NumPy."""

    angle: bool = False
    """Whether `code` holds only for an argument below `elementary.TRIG_LIMIT`."""


def _cheap(function: Any, code: str) -> Operation:
    return Operation(function.nin, function, code)


def _dear(function: Any, code: str | None = None, **traits: Any) -> Operation:
    return Operation(function.nin, function, code, 6.0, **traits)


def _test(test: Any, code: str) -> Operation:
    return Operation(
        test.nin, lambda *values: test(*values).astype(float), f"select({code}, 1.0, 0.0)"
    )


def _named(module: Any, names: str) -> dict[str, Operation]:
    return {name: _dear(getattr(module, name)) for name in names.split()}


OPERATIONS: dict[str, Operation] = {
    "add": _cheap(np.add, "{0} + {1}"),
    "subtract": _cheap(np.subtract, "{0} - {1}"),
    "multiply": _cheap(np.multiply, "{0} * {1}"),
    "divide": _cheap(np.divide, "{0} / {1}"),
    "negative": _cheap(np.negative, "-{0}"),
    "square": _cheap(np.square, "{0} * {0}"),
    "sqrt": _cheap(np.sqrt, "math.sqrt({0})"),
    "abs": _cheap(np.abs, "abs({0})"),
    "sign": _cheap(np.sign, "select({0} > 0.0, 1.0, select({0} < 0.0, -1.0, {0}))"),
    "floor": _cheap(np.floor, "np.floor({0})"),
    "ceil": _cheap(np.ceil, "np.ceil({0})"),
    # As in NumPy, NaN wins.
    "maximum": _cheap(np.maximum, "select(({0} > {1}) | ({0} != {0}), {0}, {1})"),
    "minimum": _cheap(np.minimum, "select(({0} < {1}) | ({0} != {0}), {0}, {1})"),
    "heaviside": _cheap(
        np.heaviside, "select({0} > 0.0, 1.0, select({0} < 0.0, 0.0, select({0} == 0.0, {1}, {0})))"
    ),
    "where": Operation(3, np.where, "select({0} != 0.0, {1}, {2})"),
    "clip": Operation(3, np.clip),
    "less": _test(np.less, "{0} < {1}"),
    "less_equal": _test(np.less_equal, "{0} <= {1}"),
    "greater": _test(np.greater, "{0} > {1}"),
    "greater_equal": _test(np.greater_equal, "{0} >= {1}"),
    "equal": _test(np.equal, "{0} == {1}"),
    "not_equal": _test(np.not_equal, "{0} != {1}"),
    "logical_and": _test(np.logical_and, "({0} != 0.0) & ({1} != 0.0)"),
    "logical_or": _test(np.logical_or, "({0} != 0.0) | ({1} != 0.0)"),
    "logical_not": _test(np.logical_not, "{0} == 0.0"),
    "power": _dear(np.power, "el.power({0}, {1})"),
    "exp": _dear(np.exp, "el.exp_any({0})"),
    "log": _dear(np.log, "el.log_any({0})"),
    "log2": _dear(np.log2, f"el.log_any({{0}}) * {1 / math.log(2)!r}"),
    "log10": _dear(np.log10, f"el.log_any({{0}}) * {1 / math.log(10)!r}"),
    "sin": _dear(np.sin, "el.sin({0})", angle=True),
    "cos": _dear(np.cos, "el.cos({0})", angle=True),
    "tan": _dear(np.tan, "el.sin({0}) / el.cos({0})", angle=True),
    "tanh": _dear(np.tanh, "el.tanh({0})"),
    "cosh": _dear(np.cosh, "0.5 * (el.exp_any({0}) + el.exp_any(-{0}))"),
    "sinc": Operation(1, np.sinc, cost=6.0),
    **_named(np, "mod cbrt hypot exp2 expm1 log1p"),
    **_named(np, "arcsin arccos arctan arctan2 sinh arcsinh arccosh arctanh"),
    **_named(special, "gamma erf erfc"),
}

ALIASES = {
    "ln": "log",
    "max": "maximum",
    "min": "minimum",
    "pow": "power",
    "fabs": "abs",
    "absolute": "abs",
    "sgn": "sign",
    **{f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
}

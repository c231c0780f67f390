"""The table of all that an expression can do. Both evaluators work from it.

A new function is one entry. Truth values are the numbers 0 and 1.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from fpde_dask.expressions.special import mittag_leffler


class Operation(NamedTuple):
    arity: int
    apply: Callable[..., Any]

    code: str | None = None
    """The same for one value, free of branches; without it, the expression stays in NumPy."""

    cost: float = 0.3
    """Rough nanoseconds a value in NumPy."""

    angle: bool = False
    """Whether `code` holds only for an argument below `elementary.TRIG_LIMIT`."""

    is_test: bool = False
    """Whether a 0 from it makes a product 0, even where the other factor is undefined."""

    jumps: bool = False


def _cheap(function: Any, code: str, **traits: Any) -> Operation:
    return Operation(function.nin, function, code, **traits)


def _dear(function: Any, code: str | None = None, **traits: Any) -> Operation:
    return Operation(function.nin, function, code, 6.0, **traits)


def _test(test: Any, code: str) -> Operation:
    def apply(*values: Any) -> Any:
        return test(*values).astype(float)

    return Operation(test.nin, apply, f"select({code}, 1.0, 0.0)", is_test=True, jumps=True)


def _masked(function: Any, sign: str, *masks: int) -> Operation:
    """A product or quotient that is 0 wherever one of the arguments `masks` is."""

    def apply(*values: Any) -> Any:
        off = functools.reduce(np.logical_or, (values[k] == 0 for k in masks))
        return np.where(off, 0.0, function(*values))

    off = " | ".join(f"({{{k}}} == 0.0)" for k in masks)
    return Operation(2, apply, f"select({off}, 0.0, {{0}} {sign} {{1}})")


def _reciprocal(function: Any, code: str | None = None, **traits: Any) -> Operation:
    return Operation(1, lambda x: 1 / function(x), code, 6.0, **traits)


def _named(module: Any, names: str, cost: float = 6.0) -> dict[str, Operation]:
    functions = {name: getattr(module, name) for name in names.split()}
    return {name: Operation(f.nin, f, cost=cost) for name, f in functions.items()}


def _mittag_leffler(z: Any, alpha: float, beta: float) -> Any:
    finite = np.isfinite(z)
    values = mittag_leffler(np.atleast_1d(np.where(finite, z, 0.0)), float(alpha), float(beta))
    return np.where(finite, values.real.reshape(np.shape(z)), np.nan)


def _look_up(table: Any, *coordinates: Any) -> Any:
    return table(*coordinates)


LOOKUPS = tuple(f"_lookup{axes}" for axes in range(1, 5))
"""By the number of its axes. The arguments are the leaves of a table and of its coordinates."""

REDUCTIONS = {f"_over_{name}": name for name in ("add", "multiply", "minimum", "maximum")}
"""Over all coordinates, each with the operation that joins two of them."""

OPERATIONS: dict[str, Operation] = {
    **{name: Operation(1, getattr(np, joint).reduce) for name, joint in REDUCTIONS.items()},
    **{name: Operation(2 + k, _look_up, cost=10.0 * (1 + k)) for k, name in enumerate(LOOKUPS)},
    "add": _cheap(np.add, "{0} + {1}"),
    "subtract": _cheap(np.subtract, "{0} - {1}"),
    "multiply": _cheap(np.multiply, "{0} * {1}"),
    "divide": _cheap(np.divide, "{0} / {1}"),
    "_masked_by_first": _masked(np.multiply, "*", 0),
    "_masked_by_second": _masked(np.multiply, "*", 1),
    "_masked_by_both": _masked(np.multiply, "*", 0, 1),
    "_masked_quotient": _masked(np.divide, "/", 0),
    "negative": _cheap(np.negative, "-{0}"),
    "square": _cheap(np.square, "{0} * {0}"),
    "sqrt": _cheap(np.sqrt, "math.sqrt({0})"),
    "abs": _cheap(np.abs, "abs({0})"),
    "sign": _cheap(np.sign, "select({0} > 0.0, 1.0, select({0} < 0.0, -1.0, {0}))", jumps=True),
    "floor": _cheap(np.floor, "np.floor({0})", jumps=True),
    "ceil": _cheap(np.ceil, "np.ceil({0})", jumps=True),
    "mod": _dear(np.mod, jumps=True),
    "arctan2": _dear(np.arctan2, jumps=True),
    # As in NumPy, NaN wins.
    "maximum": _cheap(np.maximum, "select(({0} > {1}) | ({0} != {0}), {0}, {1})"),
    "minimum": _cheap(np.minimum, "select(({0} < {1}) | ({0} != {0}), {0}, {1})"),
    "heaviside": _cheap(
        np.heaviside,
        "select({0} > 0.0, 1.0, select({0} < 0.0, 0.0, select({0} == 0.0, {1}, {0})))",
        is_test=True,
        jumps=True,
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
    "_any_power": _dear(np.power, "el.power({0}, {1})"),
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
    **_named(np, "cbrt hypot exp2 expm1 log1p"),
    **_named(np, "arcsin arccos arctan sinh arcsinh arccosh arctanh"),
    "sec": _reciprocal(np.cos, "1.0 / el.cos({0})", angle=True),
    "csc": _reciprocal(np.sin, "1.0 / el.sin({0})", angle=True),
    "cot": _reciprocal(np.tan, "el.cos({0}) / el.sin({0})", angle=True),
    "sech": _reciprocal(np.cosh, "2.0 / (el.exp_any({0}) + el.exp_any(-{0}))"),
    "csch": _reciprocal(np.sinh),
    "coth": _reciprocal(np.tanh, "1.0 / el.tanh({0})"),
    **_named(special, "gamma erf erfc"),
    **_named(special, "erfcx erfi erfinv dawsn ndtr gammaln rgamma digamma beta exp1 expi", 20.0),
    **_named(special, "j0 j1 y0 y1 i0 i1 k0 k1 i0e i1e k0e k1e", 30.0),
    **_named(special, "gammainc gammaincc betainc jv yv iv kv ive kve hyp1f1 hyp2f1", 200.0),
    "mittag_leffler": Operation(3, _mittag_leffler, cost=3000.0),
}

ALIASES = {
    "ln": "log",
    "max": "maximum",
    "min": "minimum",
    "pow": "power",
    "fabs": "abs",
    "absolute": "abs",
    "sgn": "sign",
    "lgamma": "gammaln",
    "jn": "jv",
    "yn": "yv",
    "kn": "kv",
    "mittagleffler": "mittag_leffler",
    **{f"bessel{gap}{kind}": f"{kind}v" for kind in "jyik" for gap in ("", "_")},
    **{f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
}

FUNCTIONS = [name for name in OPERATIONS if not name.startswith("_")]

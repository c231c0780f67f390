"""The whitelist: all that an expression can do. Truth values are the numbers 0 and 1."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special


class Operation(NamedTuple):
    arity: int
    apply: Callable[..., Any]
    cost: float = 0.3  # rough nanoseconds a value in NumPy


def _truth(test: Any) -> Operation:
    return Operation(test.nin, lambda *values: test(*values).astype(float))


def _named(module: Any, names: str, cost: float = 6.0) -> dict[str, Operation]:
    functions = {name: getattr(module, name) for name in names.split()}
    return {name: Operation(f.nin, f, cost) for name, f in functions.items()}


_TESTS = "less less_equal greater greater_equal equal not_equal logical_and logical_or logical_not"

OPERATIONS: dict[str, Operation] = {
    **_named(np, "add subtract multiply divide negative square sqrt abs sign", 0.3),
    **_named(np, "floor ceil maximum minimum heaviside", 0.3),
    **_named(np, "power mod cbrt hypot exp exp2 expm1 log log2 log10 log1p"),
    **_named(np, "sin cos tan arcsin arccos arctan arctan2 sinh cosh tanh arcsinh arccosh arctanh"),
    **_named(special, "gamma erf erfc"),
    **{name: _truth(getattr(np, name)) for name in _TESTS.split()},
    "sinc": Operation(1, np.sinc, 6.0),
    "where": Operation(3, np.where),
    "clip": Operation(3, np.clip),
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

"""An expression as a graph. What can be is written in the few operations that a tape has."""

import functools
import math
import operator
from collections.abc import Callable, Sequence

from fpde_dask.expressions.expression import Expression, Step
from fpde_dask.expressions.operations import LOOKUPS
from fpde_dask.tracing.nodes import (
    Node,
    Value,
    apply,
    below,
    dot,
    equal,
    exp,
    least,
    log,
    looked_up,
    most,
    not_above,
    where,
)

_MOST_FACTORS = 16


class Point(list[Value]):
    """Coordinates, whose sum of squares is traced once however many expressions use it."""

    @classmethod
    def inputs(cls, dim: int) -> "Point":
        return cls(Node() for _ in range(dim))

    @functools.cached_property
    def squared(self) -> Value:
        return dot(self, self)


def traced(expression: Expression, x: Point, t: Value = None) -> Value:
    def leaf(step: Step) -> Value:
        if step.name == "x":
            return x[step.value]
        if step.name == "table":
            return step.value
        return x.squared if step.name == "r2" else t if step.name == "t" else float(step.value)

    def operation(name: str, values: Sequence[Value]) -> Value:
        if name in LOOKUPS:
            return looked_up(values[0], values[1:])
        is_traced = any(isinstance(value, Node) for value in values)
        return _WRITTEN[name](*values) if is_traced and name in _WRITTEN else apply(name, *values)

    return expression.fold(leaf, operation)


def _power(base: Value, exponent: Value) -> Value:
    if isinstance(exponent, Node) or exponent != int(exponent) or abs(exponent) > _MOST_FACTORS:
        return apply("power", base, exponent)
    if exponent <= 0:
        return 1 / _power(base, -exponent) if exponent else 1.0
    half = _power(base, exponent // 2)
    return half * half * (base if exponent % 2 else 1.0)


def _truth(value: Value) -> Value:
    return where(value, 1.0, 0.0)


def _sin(a: Value) -> Value:
    return apply("sin", a)


def _cos(a: Value) -> Value:
    return apply("cos", a)


_WRITTEN: dict[str, Callable[..., Value]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
    "where": where,
    "power": _power,
    "_any_power": _power,
    "_masked_by_first": lambda a, b: where(a, a * b, 0.0),
    "_masked_by_second": lambda a, b: where(b, a * b, 0.0),
    "_masked_by_both": lambda a, b: where(a, where(b, a * b, 0.0), 0.0),
    "_masked_quotient": lambda a, b: where(a, a / b, 0.0),
    "greater": lambda a, b: below(b, a),
    "greater_equal": lambda a, b: not_above(b, a),
    "not_equal": lambda a, b: 1 - equal(a, b),
    "logical_and": lambda a, b: where(a, _truth(b), 0.0),
    "logical_or": lambda a, b: where(a, 1.0, _truth(b)),
    "logical_not": lambda a: where(a, 0.0, 1.0),
    "sign": lambda a: below(0.0, a) - below(a, 0.0),
    "heaviside": lambda a, b: where(equal(a, 0.0), b, below(0.0, a)),
    "ceil": lambda a: -apply("floor", -a),
    "mod": lambda a, b: a - b * apply("floor", a / b),
    "clip": lambda a, low, high: least(most(a, low), high),
    "hypot": lambda a, b: apply("sqrt", a * a + b * b),
    "log2": lambda a: log(a) / math.log(2),
    "log10": lambda a: log(a) / math.log(10),
    "exp2": lambda a: exp(a * math.log(2)),
    "tan": lambda a: _sin(a) / _cos(a),
    "cot": lambda a: _cos(a) / _sin(a),
    "sec": lambda a: 1 / _cos(a),
    "csc": lambda a: 1 / _sin(a),
    "cosh": lambda a: (exp(a) + exp(-a)) / 2,
    "sinh": lambda a: (apply("expm1", a) - apply("expm1", -a)) / 2,
    "sech": lambda a: 2 / (exp(a) + exp(-a)),
    "coth": lambda a: 1 / apply("tanh", a),
}

"""A term as curves in x alone or in t alone, so that no part of it can hide another's detail."""

import functools
import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.expressions.expression import Expression, Step
from fpde_dask.mesh.model import Term
from fpde_dask.mesh.panels import Curve
from fpde_dask.tracing.enclosure import Enclosure
from fpde_dask.tracing.expressions import Point, traced
from fpde_dask.tracing.nodes import Node

_LEAVES = {"x": "x", "r2": "x", "t": "t"}
_SUMS = ("add", "subtract", "negative")
_PRODUCTS = ("multiply", "_masked_by_first", "_masked_by_second", "_masked_by_both")
_PERIODIC = ("sin", "cos")
_MOST_HARMONIC = 64


class _Tree(NamedTuple):
    program: tuple[Step, ...]
    variables: frozenset[str]
    arguments: tuple["_Tree", ...] = ()

    @property
    def name(self) -> str:
        return self.program[-1].name

    @property
    def is_polynomial(self) -> bool:
        is_plain = self.name in (*_SUMS, "multiply", "square") or not self.arguments
        return is_plain and all(each.is_polynomial for each in self.arguments)


def _tree_of(expression: Expression) -> _Tree:
    def leaf(step: Step) -> _Tree:
        return _Tree((step,), frozenset(_LEAVES.get(step.name, "")))

    def joined(name: str, parts: list[_Tree]) -> _Tree:
        program = (*(step for part in parts for step in part.program), Step(name))
        return _Tree(program, frozenset().union(*(p.variables for p in parts)), tuple(parts))

    return expression.fold(leaf, joined)


def curves_of(term: Term, variable: str, others: Array) -> tuple[list[Curve], list[Curve]]:
    """Its parts in that variable alone; and slices at the `others`, where t and x are entangled."""
    if not (term.moves if variable == "x" else term.uses_time):
        return [], []
    others = np.union1d(others, term.sightings[int(variable == "t")])
    if not (expression := term.function.expression):
        slices = [Curve(term.name, _slice(term, variable, at)) for at in others.tolist()]
        return ([], slices) if term.uses_time else (slices[:1], [])
    parts, slices = [], []
    for program, is_alone in dict(_parts(_tree_of(expression), variable, is_whole=True)).items():
        part = Expression(program)
        if is_alone:
            parts.append(_curve(term.name, part, variable, 0.0))
        else:
            slices += [_curve(term.name, part, variable, at) for at in others.tolist()]
    return parts, slices


def entangled_parts(expression: Expression) -> list[Expression]:
    parts = dict(_parts(_tree_of(expression), "x", is_whole=True))
    return [Expression(program) for program, is_alone in parts.items() if not is_alone]


def logarithm_of(term: Term, t: float) -> Curve:
    """Of a noise, whose small values matter most."""
    if expression := term.function.expression:
        curve = _curve(term.name, Expression((*expression.program, Step("log"))), "x", t)
        return curve._replace(floor=1.0)
    values = _slice(term, "x", t)
    return Curve(term.name, lambda x: np.log(values(x)), floor=1.0)


def _parts(tree: _Tree, variable: str, is_whole: bool) -> Iterator[tuple[tuple[Step, ...], bool]]:
    """`is_whole` is false for a term of a sum that was given whole already."""
    if variable not in tree.variables or tree.is_polynomial:
        return
    varying = [each for each in tree.arguments if each.variables]
    is_linear = tree.name in _SUMS or (tree.name == "multiply" and len(varying) == 1)
    if is_alone := len(tree.variables) == 1:
        if is_whole or not is_linear:
            yield tree.program, True
        for each in varying * is_linear:
            yield from _parts(each, variable, is_whole=False)
        return
    if tree.name not in (*_SUMS, *_PRODUCTS):
        yield tree.program, is_alone
    for each in varying:
        yield from _parts(each, variable, is_whole=True)


def _curve(name: str, expression: Expression, variable: str, other: float) -> Curve:
    along = Node()
    x, t = (along, other) if variable == "x" else (other, along)
    enclosure = Enclosure(traced(expression, Point([x]), t))

    def values(at: Array) -> Array:
        x, t = (at, other) if variable == "x" else (np.full(len(at), other), at)
        return np.broadcast_to(np.asarray(expression.evaluate(x[None], t), float), at.shape)

    return Curve(name, values, lambda low, high: enclosure({along: (low, high)}))


def _slice(term: Term, variable: str, other: float) -> Any:
    if variable == "x":
        return lambda x: term.trial(x, np.array([other]))[0]
    return lambda t: term.trial(np.array([other]), t)[:, 0]


def period_of(terms: list[Term]) -> float | None:
    """Their common period in x, if x stands only in sines and cosines. Infinite if in none."""
    wavenumbers: list[float] = []
    for term in (each for each in terms if each.moves):
        if not (expression := term.function.expression):
            return None
        wavenumbers += _wavenumbers(_tree_of(expression))
    if not wavenumbers:
        return math.inf
    if not (np.isfinite(wavenumbers).all() and all(wavenumbers)):
        return None
    ratios = [each / min(wavenumbers) for each in wavenumbers]
    fractions = [Fraction(ratio).limit_denominator(_MOST_HARMONIC) for ratio in ratios]
    if not np.allclose(ratios, np.array(fractions, float), rtol=1e-14, atol=0):
        return None
    harmonic = functools.reduce(math.lcm, (each.denominator for each in fractions))
    return 2 * math.pi * harmonic / min(wavenumbers) if harmonic <= _MOST_HARMONIC else None


def _wavenumbers(tree: _Tree) -> list[float]:
    """NaN stands for any other use of x."""
    if "x" not in tree.variables:
        return []
    if tree.name in _PERIODIC and math.isfinite(slope := _slope(tree.arguments[0])):
        return [abs(slope)]
    return [k for each in tree.arguments for k in _wavenumbers(each)] or [math.nan]


def _slope(tree: _Tree) -> float:
    """In x; NaN unless it is one number."""
    if "x" not in tree.variables:
        return 0.0
    slopes = list(map(_slope, tree.arguments))
    numbers = [Expression(each.program).constant or math.nan for each in tree.arguments]
    match tree.name:
        case "x":
            return 1.0
        case "add":
            return slopes[0] + slopes[1]
        case "subtract":
            return slopes[0] - slopes[1]
        case "negative":
            return -slopes[0]
        case "multiply":
            return slopes[0] * numbers[1] if slopes[0] else slopes[1] * numbers[0]
        case "divide":
            return slopes[0] / numbers[1]
    return math.nan

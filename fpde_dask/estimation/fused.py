"""Expressions compiled into the accumulation loop: φ, g and the three sums in one vector pass.

The source is assembled from the templates below and from numbers, never from a user's text.
"""

import functools
import math
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.estimation.stencil import Stencil
from fpde_dask.estimation.sums import Edges
from fpde_dask.estimation.terms import Term
from fpde_dask.expressions.expression import Step
from fpde_dask.sampling import elementary, intrinsics
from fpde_dask.sampling.jit import Kernel, kernel

_MOST_STEPS, _MOST_ROWS = 400, 32

_COMPARISONS = {
    "less": "{0} < {1}",
    "less_equal": "{0} <= {1}",
    "greater": "{0} > {1}",
    "greater_equal": "{0} >= {1}",
    "equal": "{0} == {1}",
    "not_equal": "{0} != {1}",
    "logical_and": "({0} != 0.0) & ({1} != 0.0)",
    "logical_or": "({0} != 0.0) | ({1} != 0.0)",
    "logical_not": "{0} == 0.0",
}
_TEMPLATES = {
    **{name: f"select({test}, 1.0, 0.0)" for name, test in _COMPARISONS.items()},
    "add": "{0} + {1}",
    "subtract": "{0} - {1}",
    "multiply": "{0} * {1}",
    "divide": "{0} / {1}",
    "negative": "-{0}",
    "square": "{0} * {0}",
    "sqrt": "math.sqrt({0})",
    "abs": "abs({0})",
    "floor": "np.floor({0})",
    "ceil": "np.ceil({0})",
    "sign": "select({0} > 0.0, 1.0, select({0} < 0.0, -1.0, {0}))",
    "heaviside": "select({0} > 0.0, 1.0, select({0} < 0.0, 0.0, select({0} == 0.0, {1}, {0})))",
    # As in NumPy, NaN wins.
    "maximum": "select(({0} > {1}) | ({0} != {0}), {0}, {1})",
    "minimum": "select(({0} < {1}) | ({0} != {0}), {0}, {1})",
    "where": "select({0} != 0.0, {1}, {2})",
    "exp": "el.exp_any({0})",
    "log": "el.log_any({0})",
    "log2": f"el.log_any({{0}}) * {1 / math.log(2)!r}",
    "log10": f"el.log_any({{0}}) * {1 / math.log(10)!r}",
    "power": "el.power({0}, {1})",
    "sin": "el.sin({0})",
    "cos": "el.cos({0})",
    "tan": "el.sin({0}) / el.cos({0})",
    "tanh": "el.tanh({0})",
    "cosh": "0.5 * (el.exp_any({0}) + el.exp_any(-{0}))",
}
_LEAVES = ("number", "x", "r2", "t")

_compiling = threading.Lock()


def saving(stencils: Sequence[Stencil]) -> float:
    """Rough nanoseconds that fusing saves on a sample; 0 if these functions cannot be fused."""
    total = 0.0
    for stencil in stencils:
        if not stencil.expression or len(stencil.columns) > _MOST_ROWS:
            return 0.0
        names = [step.name for step in stencil.expression.program if step.name not in _LEAVES]
        if len(names) > _MOST_STEPS or not _TEMPLATES.keys() >= set(names):
            return 0.0
        total += 1.0 + stencil.expression.cost
    return total


class FusedLoop:
    """`terms.block_sums` for expressions. Compiled at its first call, once in each process."""

    def __init__(self, stencils: Sequence[Stencil], terms: Sequence[Term]) -> None:
        self.places = stencils[0].grid.values
        with _compiling:
            self.loop = _compile(_source(stencils, terms))

    def block_sums(self, terms: Sequence[Term], centre: Array, edges: Edges) -> Array | None:
        """None if NumPy must redo the block: a value is not finite, or an angle is too large."""
        out = np.empty((len(edges) + 1, len(centre)))
        sound = self.loop(
            self.places, centre, edges, out, *(part for term in terms for part in term)
        )
        return out if sound else None


@functools.lru_cache(maxsize=64)
def _compile(source: str) -> Kernel:
    scope: dict[str, Any] = {"math": math, "np": np, "el": elementary}
    scope.update(select=intrinsics.select, accumulate=intrinsics.accumulate)
    exec(source, scope)
    return kernel(scope["loop"], cache=False)


def _source(stencils: Sequence[Stencil], terms: Sequence[Term]) -> str:
    writer = _Writer()
    values = [writer.term(k, *pair) for k, pair in enumerate(zip(stencils, terms, strict=True))]
    parameters = ", ".join(f"{part}{k}" for k in range(len(terms)) for part in Term._fields)
    sample = " + ".join(values)
    if writer.angles:
        too_large = " | ".join(f"(abs({angle}) > el.TRIG_LIMIT)" for angle in writer.angles)
        sample = f"select({too_large}, math.nan, {sample})"
    per_place, per_path = "\n        ".join(writer.outer), "\n                ".join(writer.inner)
    return f"""
def loop(places, centre, edges, out, {parameters}):
    sound = True
    for p in range(centre.size):
        second = third = 0.0
        c = centre[p]
        {per_place}
        for group in range(edges.size - 1):
            first = 0.0
            for i in range(edges[group], edges[group + 1]):
                {per_path}
                d = ({sample}) - c
                first = accumulate(first, d)
                second = accumulate(second, d * d)
                third = accumulate(third, d * d * abs(d))
            out[group, p] = first
        out[-2, p], out[-1, p] = second, third
        sound &= third < math.inf
    return sound
"""


class _Writer:
    """Collects the assignments to make once a place (`outer`) and once a path (`inner`)."""

    def __init__(self) -> None:
        self.outer: list[str] = []
        self.inner: list[str] = []
        self.angles: list[str] = []

    def term(self, k: int, stencil: Stencil, term: Term) -> str:
        assert stencil.expression
        rows = [
            self.let(f"reduced{k}[{row}, i]" + self.offset(column))
            for row, column in enumerate(stencil.columns)
        ]

        def leaf(step: Step) -> str:
            if step.name == "x":
                return rows[step.value]
            if step.name == "r2":
                return self.let(" + ".join(f"{row} * {row}" for row in rows))
            return f"times{k}[i]" if step.name == "t" else f"({float(step.value)!r})"

        value = stencil.expression.fold(leaf, self.operation)
        if term.weight.size:
            base = self.let(f"baseline{k}[p]", self.outer)
            value = self.let(f"{base} + weight{k}[i] * ({value} - {base})")
        return self.let(f"{value} * factor{k}[i]") if term.factor.size else value

    def offset(self, column: int) -> str:
        return f" + {self.let(f'places[p, {column}]', self.outer)}" if column >= 0 else ""

    def operation(self, name: str, arguments: list[str]) -> str:
        if name in ("sin", "cos", "tan"):
            self.angles.append(arguments[0])
        if name == "power" and arguments[1] in {f"({float(n)})" for n in range(1, 9)}:
            return self.let(" * ".join([arguments[0]] * int(arguments[1][1])))
        return self.let(_TEMPLATES[name].format(*arguments))

    def let(self, code: str, lines: list[str] | None = None) -> str:
        name = f"v{len(self.outer) + len(self.inner)}"
        (self.inner if lines is None else lines).append(f"{name} = {code}")
        return name

"""The compiled evaluator: formulas as lines of a loop that LLVM vectorises.

The source is assembled from the table of operations and from numbers, never from a user's text.
"""

import functools
import math
import threading
from typing import Any

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.formulas.formula import Formula
from fpde_dask.formulas.nodes import Node
from fpde_dask.formulas.operations import OPERATIONS
from fpde_dask.sampling import dealing, elementary, intrinsics
from fpde_dask.sampling.jit import Kernel, kernel

_MOST_STEPS, _MOST_AXES = 400, 32

_compiling = threading.Lock()


def can_compile(formula: Formula) -> bool:
    names = [node.name for node in formula.nodes if node.arguments]
    return len(names) <= _MOST_STEPS and all(n in OPERATIONS and OPERATIONS[n].code for n in names)


def compile_loop(source: str) -> Kernel:
    """The function `loop` that `source` defines, compiled once in each process."""
    with _compiling:
        return _compile(source)


@functools.lru_cache(maxsize=64)
def _compile(source: str) -> Kernel:
    scope: dict[str, Any] = {"math": math, "np": np, "el": elementary}
    scope.update(select=intrinsics.select, accumulate=intrinsics.accumulate, deal=dealing.deal)
    exec(source, scope)
    return kernel(scope["loop"], cache=False)


def evaluate(formula: Formula, points: Array, t: Any) -> Array | None:
    """As `Formula.evaluate`; None if it cannot be compiled, or NumPy must judge a value."""
    if formula.is_opaque or not (found := _evaluator(formula)):
        return None
    out = np.empty(points.shape[1])
    r2 = np.einsum("ij,ij->j", points, points) if formula.uses("r2") else out
    times = (
        np.require(np.broadcast_to(t, out.shape), float, ["C", "W"]) if formula.uses("t") else out
    )
    return out if found[0](found[1], np.ascontiguousarray(points), r2, times, out) else None


@functools.lru_cache(maxsize=64)
def _evaluator(formula: Formula) -> tuple[Kernel, Array] | None:
    if not can_compile(formula) or len(formula.axes) > _MOST_AXES:
        return None
    writer = Writer()
    rows = {axis: writer.let(f"points[{axis}, i]") for axis in formula.axes}
    value = writer.guarded(writer.value(formula, rows, "times[i]", "r2[i]"))
    before, inside = "\n    ".join(writer.outer), "\n        ".join(writer.inner)
    source = f"""
def loop(numbers, points, r2, times, out):
    {before}
    finite = 0
    for i in range(out.size):
        {inside}
        out[i] = {value}
    for i in range(out.size):
        finite += abs(out[i]) < math.inf
    return finite == out.size
"""
    return compile_loop(source), np.array(writer.numbers, dtype=float)


class Writer:
    """Collects the assignments to make before a loop (`outer`) and inside it (`inner`).

    The loop takes `numbers` as an array, so other constants need no new compilation.
    """

    def __init__(self) -> None:
        self.outer: list[str] = []
        self.inner: list[str] = []
        self.numbers: list[float] = []
        self._angles: list[str] = []

    def let(self, code: str, lines: list[str] | None = None) -> str:
        name = f"v{len(self.outer) + len(self.inner)}"
        (self.inner if lines is None else lines).append(f"{name} = {code}")
        return name

    def value(self, formula: Formula, rows: Any, t: str = "", r2: str = "") -> str:
        """The name of its value, at the point whose coordinates are named `rows[j]`."""

        def visit(node: Node, arguments: list[Any]) -> str:
            if node.name == "x":
                return rows[node.detail]
            if node.name == "r2":
                return r2 or self.let(" + ".join(f"{row} * {row}" for row in rows))
            return t if node.name == "t" else self._operation(node.name, arguments)

        return self._named(formula.fold(visit))

    def guarded(self, code: str) -> str:
        """`code`, or NaN where an angle was too large: NumPy must then do the work."""
        too_large = " | ".join(f"(abs({angle}) > el.TRIG_LIMIT)" for angle in self._angles)
        return f"select({too_large}, math.nan, {code})" if too_large else code

    def _named(self, value: str | float) -> str:
        if isinstance(value, str):
            return value
        self.numbers.append(value)
        return self.let(f"numbers[{len(self.numbers) - 1}]", self.outer)

    def _operation(self, name: str, arguments: list[Any]) -> str:
        if name == "power" and arguments[1] in range(1, 9):
            return self.let(" * ".join([arguments[0]] * int(arguments[1])))
        operation = OPERATIONS[name]
        names = [self._named(value) for value in arguments]
        assert operation.code
        if operation.angle:
            self._angles.append(names[0])
        return self.let(operation.code.format(*names))

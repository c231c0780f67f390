"""The compiled evaluator: expressions as lines of a loop that LLVM vectorises.

The source is assembled from the table of operations and from numbers, never from a user's text.
"""

import functools
import math
import threading
from typing import Any

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.expressions.expression import Expression, Step
from fpde_dask.expressions.operations import OPERATIONS
from fpde_dask.sampling import dealing, elementary, intrinsics
from fpde_dask.sampling.jit import Kernel, kernel

_MOST_STEPS, _MOST_AXES = 400, 32

_compiling = threading.Lock()


def can_compile(expression: Expression) -> bool:
    operations = [OPERATIONS[s.name] for s in expression.program if s.name in OPERATIONS]
    return len(operations) <= _MOST_STEPS and all(operation.code for operation in operations)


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


def evaluate(expression: Expression, points: Array, t: Any) -> Array | None:
    """As `Expression.evaluate`; None if it cannot be compiled, or NumPy must judge a value."""
    if expression.short or not (found := _evaluator(expression)):
        return None
    out = np.empty(points.shape[1])
    r2 = np.einsum("ij,ij->j", points, points) if expression.uses("r2") else out
    times = (
        np.require(np.broadcast_to(t, out.shape), float, ["C", "W"])
        if expression.uses("t")
        else out
    )
    return out if found[0](found[1], np.ascontiguousarray(points), r2, times, out) else None


@functools.lru_cache(maxsize=64)
def _evaluator(expression: Expression) -> tuple[Kernel, Array] | None:
    if not can_compile(expression) or len(expression.axes) > _MOST_AXES:
        return None
    writer = Writer()
    rows = {axis: writer.let(f"points[{axis}, i]") for axis in expression.axes}
    value = writer.guarded(writer.value(expression, rows, "times[i]", "r2[i]"))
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

    def value(self, expression: Expression, rows: Any, t: str = "", r2: str = "") -> str:
        """The name of its value, at the point whose coordinates are named `rows[j]`."""

        def leaf(step: Step) -> str | float:
            if step.name == "x":
                return rows[step.value]
            if step.name == "r2":
                return r2 or self.let(" + ".join(f"{row} * {row}" for row in rows))
            return t if step.name == "t" else float(step.value)

        return self._named(expression.fold(leaf, self._operation))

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
        operation, names = OPERATIONS[name], [self._named(value) for value in arguments]
        assert operation.code
        if operation.angle:
            self._angles.append(names[0])
        return self.let(operation.code.format(*names))

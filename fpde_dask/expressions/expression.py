"""A parsed expression: a postfix program over the whitelist."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.expressions.lookup import Lookup
from fpde_dask.expressions.operations import OPERATIONS


class Step(NamedTuple):
    """An operation's name, or a leaf: "number", "x" (with its axis), "r2" (‖x‖²), "t", "table".

    A reaction has the leaf "u" too, and a reduction "xi" until it is written out.
    """

    name: str
    value: Any = None


class Use(NamedTuple):
    """A table in an expression, with the leaf that stands for each of its axes."""

    table: Lookup
    leaves: tuple[Step, ...]


@dataclass(frozen=True)
class Expression:
    program: tuple[Step, ...]

    doubts: tuple[str, ...] = ()
    """Warnings of readings that the writer may not have meant."""

    short: "Expression | None" = field(default=None, compare=False)
    """The same with its reductions over the leaf "xi", if that is quicker to evaluate."""

    @property
    def constant(self) -> float | None:
        return self.program[0].value if [s.name for s in self.program[:2]] == ["number"] else None

    @property
    def is_test(self) -> bool:
        return (last := self.program[-1].name) in OPERATIONS and OPERATIONS[last].is_test

    @property
    def axes(self) -> list[int]:
        """The coordinates that it names, from 0."""
        return sorted({step.value for step in self.program if step.name == "x"})

    @functools.cached_property
    def tables(self) -> list[Use]:
        steps = ((k + 1, step.value) for k, step in enumerate(self.program) if step.name == "table")
        uses = (Use(table, self.program[k : k + len(table.coords)]) for k, table in steps)
        return list(dict.fromkeys(uses))

    @functools.cached_property
    def cost(self) -> float:
        """Rough nanoseconds a value in NumPy."""
        return sum(OPERATIONS[step.name].cost for step in self.program if step.name in OPERATIONS)

    def jumps_in(self, *leaves: str) -> bool:
        """Whether it may be discontinuous in these leaves."""

        def apply(name: str, values: list[Any]) -> tuple[bool, bool]:
            varies = any(value[0] for value in values)
            return varies, any(value[1] for value in values) or (varies and OPERATIONS[name].jumps)

        if any(use.table.jumps and s.name in leaves for use in self.tables for s in use.leaves):
            return True
        return self.fold(lambda step: (step.name in leaves, False), apply)[1]

    def uses(self, name: str) -> bool:
        return name in self._names

    @functools.cached_property
    def _names(self) -> frozenset[str]:
        return frozenset(step.name for step in self.program)

    def with_axes(self, rows: Mapping[int, int]) -> "Expression":
        """The same, for points that hold coordinate j in row `rows[j]`."""
        if self.short:  # it names every coordinate
            return self
        moved = (Step("x", rows[s.value]) if s.name == "x" else s for s in self.program)
        return Expression(tuple(moved))

    def replacing(self, leaf: Step, other: Step) -> "Expression":
        program = tuple(other if step == leaf else step for step in self.program)
        return Expression(program, self.doubts, self.short and self.short.replacing(leaf, other))

    def as_power(self) -> tuple[float, float] | None:
        """(c, η) if it is a constant c or reads ‖x‖^η, where x has one coordinate or is `r`."""
        match self.program:
            case [Step("number", value)]:
                return value, 0.0
            case [Step("x", 0), Step("abs"), *rest]:
                power = 1.0
            case [Step("r2"), Step("sqrt"), *rest]:
                power = 1.0
            case [Step("r2"), *rest] | [Step("x", 0), Step("square"), *rest]:
                power = 2.0
            case _:
                return None
        match rest:
            case []:
                return 1.0, power
            case [Step("sqrt")]:
                return 1.0, power / 2
            case [Step("number", value), Step("power")] if value > 0:
                return 1.0, power * value
        return None

    def fold(self, leaf: Callable[[Step], Any], apply: Callable[[str, list[Any]], Any]) -> Any:
        """Run the program with these meanings for its leaves and operations."""
        stack: list[Any] = []
        for step in self.program:
            if step.name in OPERATIONS:
                arity = OPERATIONS[step.name].arity
                stack[-arity:] = [apply(step.name, stack[-arity:])]
            else:
                stack.append(leaf(step))
        return stack[0]

    def evaluate(self, points: Array, t: Any, u: Any = None) -> Any:
        """At the columns of `points`; a number if it depends on nothing."""
        if self.short:
            return self.short.evaluate(points, t, u)
        squares = np.einsum("i...,i...->...", points, points) if self.uses("r2") else None
        leaves = {"t": t, "r2": squares, "u": u, "xi": points}

        def leaf(step: Step) -> Any:
            return points[step.value] if step.name == "x" else leaves.get(step.name, step.value)

        return self.fold(leaf, lambda name, values: OPERATIONS[name].apply(*values))

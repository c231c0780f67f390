"""Joining postfix programs: constants are folded, and tests become masks of their products."""

import numpy as np

from fpde_dask.expressions.expression import Step
from fpde_dask.expressions.lookup import Lookup
from fpde_dask.expressions.operations import LOOKUPS, OPERATIONS

_MASKED = {
    ("multiply", True, False): "_masked_by_first",
    ("multiply", False, True): "_masked_by_second",
    ("multiply", True, True): "_masked_by_both",
    ("divide", True, False): "_masked_quotient",
    ("divide", True, True): "_masked_quotient",
}


class Program(list[Step]):
    adjustable = False
    """Whether it depends on a parameter, whose value must not change the form of the code."""

    masks = False
    """Whether it is 0 because a test says so, as x > 0, 2*(x > 0) and 1 − (x > 0) are."""

    @property
    def constant(self) -> float | None:
        return self[0].value if len(self) == 1 and self[0].name == "number" else None


def number(value: float, *, adjustable: bool = False) -> Program:
    program = Program([Step("number", value)])
    program.adjustable = adjustable
    return program


def looked_up(table: Lookup, coordinates: list[Program]) -> Program:
    steps = (step for each in coordinates for step in each)
    return Program([Step("table", table), *steps, Step(LOOKUPS[len(coordinates) - 1])])


def apply(name: str, first: Program, *rest: Program) -> Program:
    """`first` is extended in place, so that a long sum takes linear time."""
    parts = first, *rest
    masks, adjustable = _masks(name, parts), any(part.adjustable for part in parts)
    # A test would turn a table's gap into a plain 0 or 1, so the gap is added back to it.
    tested = parts if OPERATIONS[name].is_test else parts[: name == "where"]
    gaps = [list(part) for part in tested if _may_lack(part)]
    program = _joined(_MASKED.get((name, first.masks, parts[-1].masks), name), first, rest)
    for gap in gaps:
        program += [*gap, *gap, Step("subtract"), Step("add")]
    program.masks, program.adjustable = masks, adjustable
    return program


def _may_lack(program: Program) -> bool:
    return any(step.name == "table" and step.value.may_lack for step in program)


def _masks(name: str, parts: tuple[Program, ...]) -> bool:
    masks = [part.masks for part in parts]
    match name:
        case "multiply":
            return any(masks)
        case "divide" | "power" | "negative" | "abs" | "square" | "sqrt" | "_over_multiply":
            return masks[0]
        case "add" | "subtract" | "maximum" | "minimum":
            return any(masks) and all(part.masks or part.constant is not None for part in parts)
        case "where":
            return any(part.constant == 0 for part in parts[1:])
    return OPERATIONS[name].is_test


def _joined(name: str, first: Program, rest: tuple[Program, ...]) -> Program:
    constants = [part.constant for part in (first, *rest)]
    if None not in constants:
        with np.errstate(all="ignore"):
            return number(float(OPERATIONS[name].apply(*map(np.float64, constants))))
    # A test on parameters alone may switch off a part that is undefined for them.
    if name in _MASKED.values() and any(p.masks and p.constant == 0 for p in (first, *rest)):
        if name != "_masked_quotient" or constants[0] == 0:
            return number(0.0)
    elif name == "where" and constants[0] is not None:
        return rest[0] if constants[0] else rest[1]
    elif name == "power" and rest[0].adjustable:
        name = "_any_power"
    elif name == "power" and constants[1] == 0.5:
        return _joined("sqrt", first, ())
    elif name == "power" and constants[1] == 2:
        is_radius = first == [Step("r2"), Step("sqrt")]
        return Program(first[:1]) if is_radius else _joined("square", first, ())
    for part in rest:
        first += part
    first.append(Step(name))
    return first

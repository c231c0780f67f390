"""`xi`, which is each coordinate in turn, and the sums, products and extremes over it.

They are written out, so that all that reads an expression's form sees plain coordinates. In many
dimensions the short form is kept too, since NumPy evaluates it for all coordinates at once.
"""

from collections.abc import Sequence

from fpde_dask.expressions.expression import Expression, Step
from fpde_dask.expressions.operations import OPERATIONS, REDUCTIONS

EACH = Step("xi")
MOST_STEPS = 4_000_000
_FEW_AXES = 32


class FreeAxisError(ValueError):
    """`xi` stands outside any reduction, and no axis is given for it."""


def free_positions(program: Sequence[Step]) -> list[int]:
    """Of each `xi` that no reduction takes."""
    stack: list[list[int]] = []
    for position, step in enumerate(program):
        if step.name in OPERATIONS:
            arity = OPERATIONS[step.name].arity
            inherited = [each for part in stack[-arity:] for each in part]
            stack[-arity:] = [[] if step.name in REDUCTIONS else inherited]
        else:
            stack.append([position] if step == EACH else [])
    return stack[0]


def length(program: Sequence[Step], dim: int) -> int:
    """Once written out."""
    return Expression(tuple(program)).fold(
        lambda _: 1, lambda name, parts: (sum(parts) + 1) * (dim if name in REDUCTIONS else 1)
    )


def written_out(program: Sequence[Step], dim: int, doubts: tuple[str, ...]) -> Expression:
    def join(name: str, parts: list[list[Step]]) -> list[Step]:
        steps, *others = parts
        if name not in REDUCTIONS:
            steps += [*(step for other in others for step in other), Step(name)]
            return steps
        found, joint = [], [Step(REDUCTIONS[name])]
        for axis in range(dim):
            own = Step("x", axis)
            found += [own if step is EACH else step for step in steps] + joint * bool(axis)
        return found

    short = Expression(tuple(program))
    steps = tuple(short.fold(lambda step: [step], join))
    return Expression(steps, doubts, short if dim > _FEW_AXES else None)

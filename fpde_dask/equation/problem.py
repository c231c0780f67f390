"""The equation to solve."""

import functools
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

from fpde_dask import _checks
from fpde_dask.equation.clocks import TimeOperator
from fpde_dask.equation.function import Datum, Function
from fpde_dask.equation.motions.base import SpaceOperator
from fpde_dask.equation.parameters import Parameters
from fpde_dask.equation.record import Record, describe
from fpde_dask.equation.regularity import Regularity


@dataclass(frozen=True)
class Problem(Record):
    """D u = A u − q u + g(t, x) for t > a, with u(a, x) = φ(x), on the whole of ℝ^dim.

    D is `time`, A is `space`, φ is `initial`, g is `source`, a is `start` and q is `decay`, of
    either sign. `parameters` are named constants for every expression; a name declared there
    beats a built-in one such as r or e.

    φ and g are expressions, numbers or callables. A callable takes an array of shape (n,) in one
    dimension and (dim, n) in more, and returns shape (n,). A source with two required parameters
    is g(t, x), where t has shape (n,).
    """

    time: TimeOperator
    space: SpaceOperator
    initial: Datum
    source: Datum | None = None
    _: KW_ONLY
    start: float = 0.0
    decay: float = 0.0
    regularity: Regularity | None = None
    parameters: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.time, TimeOperator):
            raise TypeError(f"time must be an operator such as Caputo(0.5), not {self.time!r}")
        if not isinstance(self.space, SpaceOperator):
            raise TypeError(
                f"space must be an operator such as FractionalLaplacian(1.5), not {self.space!r}"
            )
        if not isinstance(self.regularity, Regularity | None):
            raise TypeError(f"regularity must be a Regularity or None, not {self.regularity!r}")
        known = None if self.parameters is None else Parameters(self.parameters) or None
        read = functools.partial(Function, dim=self.space.dim, parameters=known)
        phi = read("initial", self.initial, may_use_time=False)
        g = read("source", 0 if self.source is None else self.source, may_use_time=True)
        decay: Any = self.decay
        if (
            isinstance(decay, str)
            and (rate := read("decay", decay, may_use_time=False).constant) is not None
        ):
            decay = rate
        self._set(
            initial=phi.given,
            source=None if self.source is None else g.given,
            start=_checks.number("start", self.start),
            decay=_checks.number("decay", decay),
            parameters=known,
            _functions=(phi, g),
        )


def functions(problem: Problem) -> tuple[Function, Function]:
    """φ and g, ready to evaluate; an absent source is the constant 0."""
    return vars(problem)["_functions"]


def describe_problem(problem: Problem) -> dict[str, Any]:
    """The problem in a form that JSON can hold; a callable is only named."""

    def plain(value: Any) -> Any:
        if isinstance(value, Record):
            return describe(value)
        if isinstance(value, Parameters):
            return dict(value)
        if callable(value):
            return {"callable": getattr(value, "__qualname__", type(value).__name__)}
        return value

    return {name: plain(value) for name, value in problem.arguments().items()}

"""The equation to solve."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar

from fpde_dask import _checks
from fpde_dask.equation.clocks import TimeOperator
from fpde_dask.equation.coefficients import Field, checked_formula, is_formula
from fpde_dask.equation.domains.base import Domain
from fpde_dask.equation.domains.reflecting import Condition, conditions_in, with_walls
from fpde_dask.equation.function import Datum, Function
from fpde_dask.equation.measured import in_units, stated_units
from fpde_dask.equation.motions.base import SpaceOperator
from fpde_dask.equation.parameters import Parameters
from fpde_dask.equation.point_source import PointSource, Release, point_sources
from fpde_dask.equation.reaction import Reaction
from fpde_dask.equation.record import Record, plain
from fpde_dask.equation.regularity import Regularity
from fpde_dask.formulas.lookup import Lookup
from fpde_dask.reading.units import Units, check_agreement

_RELEASED = ("initial", "source")


@dataclass(frozen=True)
class Problem(Record):
    """D u = A u − q u + g(t, x) + f(t, x, u) for t > a, with u(a, x) = φ(x), in a domain or not.

    D is `time`, A is `space`, φ is `initial`, g is `source`, a is `start` and q is `decay`, of
    either sign, and a number or a function of t and x.
    `parameters` are named constants or tables for every expression; a name declared there beats a
    built-in one such as r or e. Any number of an operator or a shape may be an expression in them.

    With a `domain`, the equation holds inside it and u = h(t, x), the `exterior`, everywhere
    outside: a jump can land anywhere, not only on the boundary. A fractional Laplacian is then the
    restricted (integral) one, unless it is `spectral`. `Reflecting` faces keep their own condition.

    φ, g and h are expressions, numbers, tables or callables, and φ and g may be a `PointSource`
    or a list of them. A callable takes an array of shape (n,) in one
    dimension and (dim, n) in more, and returns shape (n,). A source with two required parameters
    is g(t, x), where t has shape (n,).

    f is the `reaction`: an expression such as "u*(1 - u)", or a callable of u, (x, u), (t, u) or
    (t, x, u). Paths then need constant coefficients, and cost exponentially more with time.

    `units`, such as {"t": "days since 2024-03-01", "x": "m"}, are those of the problem's own
    numbers. Tables, outlines and a fit's data are converted to them, and results are labelled so.

    u is a value for a particle that starts at x. For a concentration see `ForwardProblem`.

    >>> problem = fd.Problem(fd.Caputo(0.5), fd.FractionalLaplacian(1.5), "cos(x)")
    """

    time: TimeOperator
    space: SpaceOperator
    initial: Datum | PointSource | Sequence[PointSource]
    source: Datum | PointSource | Sequence[PointSource] | None = None
    _: KW_ONLY
    start: float = 0.0
    decay: Any = 0.0
    regularity: Regularity | None = None
    domain: Domain | None = None
    exterior: Datum = 0.0
    parameters: Mapping[str, Any] | None = None
    reaction: str | Callable[..., Any] | None = None
    units: Mapping[str, str] | None = None

    is_forward: ClassVar[bool] = False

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
        self._set(parameters=known)
        self._convert_data()
        known = vars(self)["parameters"]
        points = {n: each for n in _RELEASED if (each := point_sources(n, getattr(self, n)))}
        self._set(**{n: v for n, v in points.items() if isinstance(getattr(self, n), list)})
        given = {n: v for n, v in self.arguments().items() if isinstance(v, Record) or n in points}
        settled: dict[str, Any] = {name: _settled(part, known) for name, part in given.items()}
        self._set(_settled={n: part for n, part in settled.items() if part is not given[n]})
        space, dim = settled["space"], settled["space"].dim
        read = functools.partial(Function, dim=dim, parameters=known)
        phi = read("initial", 0 if "initial" in points else self.initial, may_use_time=False)
        no_g = self.source is None or "source" in points
        g = read("source", 0 if no_g else self.source, may_use_time=True)
        h = read("exterior", 0 if self.exterior is None else self.exterior, may_use_time=True)
        self._set(exterior=h.given, _exterior=h, _domain=self._place(known, phi, g, h))
        self._set(_conditions=conditions_in(domain_of(self)))
        self._check_conditions()
        if conditions_of(self) and space.leaves_by_jumps:
            raise ValueError(
                f"a Reflecting wall needs beta = 2, but this {type(space).__name__} has beta = "
                f"{space.beta:g}, and a jump can be reflected in several senses. "
                "FractionalLaplacian(…, spectral=True) is the one that takes walls"
            )
        formulas = space.formulas() | settled["time"].formulas()
        if is_formula(self.decay):
            formulas["decay"] = checked_formula("decay", self.decay, [()], dim), [()]
        else:
            self._set(decay=_checks.number("decay", self.decay))
        fields = {n: Field(n, text, shapes, dim, known) for n, (text, shapes) in formulas.items()}
        for function in (
            f for field in fields.values() for f in (*field.functions, *field.as_given)
        ):
            function.counts_at = phi.counts_at
        self._set(
            initial=self.initial if "initial" in points else phi.given,
            source=self.source if no_g else g.given,
            _releases=[
                each.placed(name, dim, domain_of(self), known)
                for name in points
                for each in point_sources(name, settled[name])
            ],
            start=_checks.number("start", self.start),
            _fields=fields,
            _functions=(phi, g),
            _reaction=None if self.reaction is None else Reaction(self.reaction, dim, known),
        )
        if reaction := reaction_of(self):
            reaction.probe.counts_at = reaction.as_given.counts_at = phi.counts_at
        for function in (*all_functions(self), *_listed(self, as_given=True)):
            function.any_time = self.start
        resolved(self)  # which checks the values of constant expressions

    def arguments(self) -> dict[str, Any]:
        """With no `units` unless there are some, so that older descriptions stay the same."""
        return {n: v for n, v in super().arguments().items() if n != "units" or v}

    def _convert_data(self) -> None:
        units = self.units
        if not isinstance(units, Units | None):
            units = Units(units) or None
        self._set(units=units)
        if units:
            self._set(**in_units(self.arguments(), units))
        check_agreement(stated_units(self.arguments()), units or {})

    def _check_conditions(self) -> None:
        """Refuse those of the walls' conditions that this form has no meaning for."""

    def _place(self, known: Parameters | None, phi: Function, g: Function, h: Function) -> Any:
        if self.domain is None:
            if h.constant != 0:
                raise ValueError(
                    "exterior is the value of u outside a domain, but there is no domain; "
                    "give one, such as domain=Interval(-1, 1), or leave exterior out"
                )
            return None
        if not isinstance(self.domain, Domain):
            raise TypeError(
                f"domain must be a set such as Interval(-1, 1) or Ball([0, 0], 1), "
                f"not {self.domain!r}"
            )
        domain = with_walls(vars(self)["_settled"].get("domain", self.domain), phi.dim, known)
        phi.counts_at = g.counts_at = domain.contains
        h.counts_at = domain.excludes
        return domain


def _settled(part: Any, known: Parameters | None) -> Any:
    if isinstance(part, Record):
        return part.settled(known)
    parts = tuple(each.settled(known) for each in part)
    return part if parts == part else parts


def resolved(problem: Problem) -> Problem:
    """The same problem, with a number for each expression that is constant, but for the data."""
    if settled := vars(problem)["_settled"]:
        problem = replace(problem, **settled)
    known = {name: f.constant for name, f in fields_of(problem).items() if f.constant is not None}
    return with_coefficients(problem, known) if known else problem


def with_coefficients(problem: Problem, values: dict[str, Any]) -> Problem:
    values, time = dict(values), problem.time
    if of_time := {name: values.pop(name) for name in time.formulas() if name in values}:
        time = replace(time, **of_time)
    decay = values.pop("decay", problem.decay)
    return replace(problem, time=time, space=replace(problem.space, **values), decay=decay)


def needs_whole_clock(problem: Problem) -> bool:
    """Whether a path's law depends on the real time at each moment, or the clock on the path."""
    fields = fields_of(problem)
    is_timed = any(field.uses_time for field in fields.values())
    is_timed |= any(wall.rate.uses_time for wall in conditions_of(problem))
    return is_timed or any(name in fields for name in problem.time.formulas())


def tables_in(problem: Problem) -> list[Lookup]:
    """Each once, also those that nothing uses."""
    named = [each for each in (problem.parameters or {}).values() if isinstance(each, Lookup)]
    used = (use.table for function in given_functions(problem) for use in function.tables)
    return list(dict.fromkeys([*named, *used]))


def releases_of(problem: Problem, name: str | None = None) -> list[Release]:
    """The point releases, or those of "initial" or "source". That function is then 0."""
    return [each for each in vars(problem)["_releases"] if name in (None, each.name)]


def reaction_of(problem: Problem) -> Reaction | None:
    return vars(problem)["_reaction"]


def linearised(problem: Problem) -> Problem:
    """The same problem, with a reaction c·u as a part of a constant decay."""
    reaction = reaction_of(problem)
    if not reaction or (rate := reaction.rate) is None or "decay" in fields_of(problem):
        return problem
    return replace(problem, reaction=None, decay=problem.decay - rate)


def fields_of(problem: Problem) -> dict[str, Field]:
    """The coefficients that are expressions or callables, by name."""
    return vars(problem)["_fields"]


def domain_of(problem: Problem) -> Domain | None:
    """The domain, ready to measure."""
    return vars(problem)["_domain"]


def conditions_of(problem: Problem) -> list[Condition]:
    """Those of the walls, in the order of their numbers."""
    return vars(problem)["_conditions"]


def exterior_of(problem: Problem) -> Function:
    return vars(problem)["_exterior"]


def data_of(problem: Problem) -> list[Function]:
    """φ, g, and in a domain h."""
    return [*functions(problem), *([exterior_of(problem)] if problem.domain else [])]


def all_functions(problem: Problem) -> list[Function]:
    """Every formula of the problem. A coefficient has one for each of its entries."""
    return _listed(problem, as_given=False)


def given_functions(problem: Problem) -> list[Function]:
    """Those as the user gave them: a callable is one function, and is really called."""
    return [function.untraced() for function in _listed(problem, as_given=True)]


def _listed(problem: Problem, *, as_given: bool) -> list[Function]:
    domain, reaction = domain_of(problem), reaction_of(problem)
    fields = fields_of(problem).values()
    return [
        *data_of(problem),
        *(domain.functions() if domain else []),
        *(f for field in fields for f in (field.as_given if as_given else field.functions)),
        *(r.mass for r in releases_of(problem)),
        *(function for condition in conditions_of(problem) for function in condition),
        *([reaction.as_given if as_given else reaction.probe] if reaction else []),
    ]


def has_callables(problem: Problem) -> bool:
    return any(function.is_callable for function in _listed(problem, as_given=True))


def traced_again(problem: Problem) -> Problem:
    """What its callables close over may have changed since it was made."""
    return replace(problem) if has_callables(problem) else problem


def functions(problem: Problem) -> tuple[Function, Function]:
    """φ and g, ready to evaluate; an absent source is the constant 0."""
    return vars(problem)["_functions"]


def describe_problem(problem: Problem) -> dict[str, Any]:
    """The problem in a form that JSON can hold; a callable is only named."""
    return plain(problem.arguments()) | ({"form": "forward"} if problem.is_forward else {})


def check_problem(given: Any) -> None:
    if not isinstance(given, Problem):
        raise TypeError(f"problem must be a Problem, not {given!r}")

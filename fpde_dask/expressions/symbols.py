"""Arrays of symbols that answer NumPy's protocols, and so record what a function does to them.

Whatever they cannot record raises `TypeError`.
"""

import functools
import math
import numbers
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from fpde_dask.expressions import building
from fpde_dask.expressions.building import Program
from fpde_dask.expressions.expression import Step
from fpde_dask.expressions.lookup import Lookup
from fpde_dask.expressions.operations import OPERATIONS

_MOST_STEPS = 2000  # a program repeats each part that is used twice, so a loop can double it


class Symbol(NDArrayOperatorsMixin):
    """One value at one of the points of a call. `point` is None if it is the same at all."""

    def __init__(self, program: Program, point: int | None = None, dim: int = 0) -> None:
        self.program, self.point, self.dim = program, point, dim
        self.is_truth = False
        """Whether NumPy would hold it as a bool, whose sum is "or"."""
        self.squares: frozenset[int] = frozenset()
        """The axes, if it is a sum of the squares of distinct coordinates."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if any(each is self for each in options.get("out", ())):  # a += b makes a new number
            del options["out"]
        return _ufunc_result(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
        return _function_result(function, arguments, options)

    def __getattr__(self, name: str) -> Any:
        """In a plain array of objects, np.exp calls each one's method exp."""
        if not isinstance(ufunc := vars(np).get(name), np.ufunc):
            raise AttributeError(name)
        return functools.partial(ufunc, self)

    def __bool__(self) -> NoReturn:
        raise TypeError("a symbol is neither true nor false")

    def looked_up_in(self, table: Lookup, *coordinates: Any) -> Any:
        return _each(functools.partial(_looked_up, table), *coordinates)


class Symbols(np.ndarray):
    """An array of objects, each a `Symbol` or a number."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return _ufunc_result(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
        return _function_result(function, arguments, options)

    def __getitem__(self, key: Any) -> Any:
        """A selection by a test keeps all points. It can only be stored under the same test."""
        key, test = _without_test(key)
        found = super().__getitem__(key)
        return found if test is None else found.copy()

    def __setitem__(self, key: Any, values: Any) -> None:
        key, test = _without_test(key)
        super().__setitem__(key, values if test is None else _where(test, values, self[key]))

    def astype(self, dtype: Any, *_: Any, **__: Any) -> Any:
        kind = np.dtype(dtype).kind
        if kind == "b":
            return self != 0
        return _each(_truncated if kind in "iu" else _as_number, self)

    looked_up_in = Symbol.looked_up_in


def symbols(values: Any) -> Symbols:
    return np.array(values, dtype=object).view(Symbols)


def holds_symbols(values: Any) -> bool:
    if isinstance(values, list | tuple):
        return any(map(holds_symbols, values))
    return isinstance(values, Symbol) or (isinstance(values, np.ndarray) and values.dtype == object)


def as_symbol(value: Any) -> Symbol:
    if isinstance(value, Symbol):
        return value
    if not (isinstance(value, numbers.Real | np.bool_) and math.isfinite(value)):
        raise TypeError(f"{value!r} is no finite number")
    constant = Symbol(building.number(float(value)))
    constant.is_truth = isinstance(value, bool | np.bool_)
    return constant


def _applied(name: str, *values: Any) -> Symbol:
    parts = list(map(as_symbol, values))
    first, last = parts[0], parts[-1]
    if len(points := {part.point for part in parts} - {None}) > 1:
        raise TypeError("a value depends on other points")
    are_truths = all(part.is_truth for part in parts[name == "where" :])
    if name == "add" and are_truths:
        name = "logical_or"
    elif name == "add" and not first.is_truth and first.program.constant == 0:
        return _as_number(last)  # Python's sum begins so
    elif name == "multiply" and first.program == last.program and not are_truths:
        name, parts = "square", [first]
    program = building.apply(name, *(_copied(part.program) for part in parts))
    if len(program) > _MOST_STEPS:
        raise TypeError("the formula is too long")
    found = Symbol(program, next(iter(points), None), max(part.dim for part in parts))
    is_logical = OPERATIONS[name].is_test and name != "heaviside"
    found.is_truth = is_logical or (
        are_truths and name in ("multiply", "where", "maximum", "minimum")
    )
    if [step.name for step in program] == ["x", "square"]:
        found.squares = frozenset([program[0].value])
    elif name == "add" and first.squares and last.squares and not first.squares & last.squares:
        found.squares = first.squares | last.squares
        if len(found.squares) == found.dim:  # radial data are known by this leaf
            found.program = Program([Step("r2")])
    return found


def _copied(program: Program) -> Program:
    copy = Program(program)
    copy.masks = program.masks
    return copy


def _as_number(value: Any) -> Symbol:
    old = as_symbol(value)
    new = Symbol(old.program, old.point, old.dim)
    new.squares = old.squares
    return new


def _truncated(value: Any) -> Symbol:
    value = as_symbol(value)
    return _as_number(value) if value.is_truth else np.sign(value) * np.floor(abs(value))


def _logical(name: str) -> Callable[..., Symbol]:
    def apply(*values: Any) -> Symbol:
        if not all(as_symbol(value).is_truth for value in values):
            raise TypeError("bits of numbers are not recorded")
        return _applied(name, *values)

    return apply


def _clipped(value: Any, low: Any, high: Any) -> Any:
    for name, end in (("maximum", low), ("minimum", high)):
        if isinstance(end, Symbol) or (end is not None and math.isfinite(end)):
            value = _applied(name, value, end)
    return value


def _looked_up(table: Lookup, *coordinates: Any) -> Symbol:
    """A formula reads a table at plain coordinates, which are its axes."""
    parts = list(map(as_symbol, coordinates))
    leaves = [part.program[0] for part in parts]
    if any(len(part.program) > 1 for part in parts) or {s.name for s in leaves} - {"t", "x"}:
        raise TypeError("a table is read at something other than t and x")
    names = ["t" if leaf.name == "t" else f"x{leaf.value + 1}" for leaf in leaves]
    order = sorted(range(len(leaves)), key=lambda k: -1 if names[k] == "t" else leaves[k].value)
    program = building.looked_up(
        table.over(tuple(names), tuple(order)), [parts[k].program for k in order]
    )
    (point,) = {part.point for part in parts}
    return Symbol(program, point, parts[0].dim)


_UFUNCS: dict[str, Callable[..., Any]] = {
    **{name: functools.partial(_applied, name) for name in OPERATIONS},
    **{
        other: functools.partial(_applied, name)
        for name, others in {
            "abs": "absolute fabs",
            "digamma": "psi",
            "maximum": "fmax",
            "minimum": "fmin",
            "mod": "remainder",
            "power": "float_power",
        }.items()
        for other in others.split()
    },
    "bitwise_and": _logical("logical_and"),
    "bitwise_or": _logical("logical_or"),
    "bitwise_xor": _logical("not_equal"),
    "invert": _logical("logical_not"),
    "clip": _clipped,
    "conjugate": as_symbol,
    "positive": as_symbol,
    "trunc": _truncated,
    "reciprocal": lambda a: 1 / a,
    "floor_divide": lambda a, b: np.floor(a / b),
    "deg2rad": lambda a: a * (np.pi / 180),
    "radians": lambda a: a * (np.pi / 180),
    "expit": lambda a: 1 / (1 + np.exp(-a)),
    "logaddexp": lambda a, b: np.maximum(a, b) + np.log1p(np.exp(-abs(a - b))),
}


def _plain(value: Any) -> Any:
    """As arrays of objects that NumPy treats by itself."""
    if isinstance(value, list | tuple):
        return type(value)(map(_plain, value))
    return np.asarray(value, dtype=object) if isinstance(value, Symbol | Symbols) else value


def _wrapped(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return tuple(map(_wrapped, value))
    if isinstance(value, np.ndarray) and value.dtype == object:
        return value.view(Symbols) if value.ndim else value.item()
    return value


def _each(function: Callable[..., Any], *values: Any) -> Any:
    return _wrapped(np.frompyfunc(function, len(values), 1)(*map(_plain, values)))


def _ufunc_result(ufunc: np.ufunc, method: str, inputs: Any, options: dict[str, Any]) -> Any:
    (out,), name = options.pop("out", [None]), ufunc.__name__
    if options.pop("where", True) is not True or not isinstance(out, Symbols | None):
        raise TypeError("the result would go into an array of numbers")
    if ufunc is np.matmul:
        found = _wrapped(np.matmul(*(np.asarray(each, dtype=object) for each in inputs)))
    elif name not in _UFUNCS:
        raise TypeError(f"{name} is not recorded")
    elif method == "__call__":
        found = _each(_UFUNCS[name], *inputs)
    else:
        if method == "reduce" and name == "add":  # which counts truths
            inputs = [_each(_as_number, inputs[0])]
        kept = {key: options[key] for key in ("axis", "keepdims") if key in options}
        generic = np.frompyfunc(_UFUNCS[name], 2, 1)
        found = _wrapped(getattr(generic, method)(*map(_plain, inputs), **kept))
    if out is not None:
        out[...] = found
    return found if out is None else out


def _without_test(key: Any) -> tuple[Any, Any]:
    parts = key if isinstance(key, tuple) else (key,)
    if not (parts and isinstance(parts[-1], Symbols)):
        return key, None
    return (*parts[:-1], *[slice(None)] * parts[-1].ndim), parts[-1]


def _where(test: Any, a: Any, b: Any) -> Any:
    return _each(functools.partial(_applied, "where"), test, a, b)


def _select(tests: Any, choices: Any, default: Any = 0) -> Any:
    for test, choice in reversed(list(zip(tests, choices, strict=True))):
        default = _where(test, choice, default)
    return default


def _piecewise(x: Any, tests: Any, pieces: Any) -> Any:
    tests = [tests] if isinstance(tests, Symbols) and tests.ndim == x.ndim else list(tests)
    values = [piece(x) if callable(piece) else piece for piece in pieces]
    return _select(tests[::-1], values[: len(tests)][::-1], *values[len(tests) :])


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    if ord in (None, 2):
        return np.sqrt((x * x).sum(axis, keepdims=keepdims))
    if ord == np.inf:
        return abs(x).max(axis, keepdims=keepdims)
    return (abs(x) ** ord).sum(axis, keepdims=keepdims) ** (1 / ord)


def _interp(x: Any, knots: Any, values: Any, left: Any = None, right: Any = None) -> Any:
    knots, values = np.array(knots, float), np.array(values, float)
    if len(knots) < 2 or (np.diff(knots) <= 0).any():
        raise TypeError("the knots do not rise")
    if left is not None and left == right:
        return Lookup({"x": knots}, values, outside=float(left))(x)
    found = Lookup({"x": knots}, values, outside="hold")(x)
    found = found if left is None else _where(x < knots[0], left, found)
    return found if right is None else _where(x > knots[-1], right, found)


def _reduction(ufunc: np.ufunc) -> Callable[..., Any]:
    def reduced(values: Any, axis: Any = None, **options: Any) -> Any:
        return ufunc.reduce(symbols(values), axis, **options)

    return reduced


def _mean(values: Any, axis: int, **options: Any) -> Any:
    return np.sum(values, axis, **options) / np.shape(values)[axis]


def _filled(value: Any) -> Callable[..., Any]:
    return lambda like, dtype=None: symbols(np.full(np.shape(like), np.array(value, dtype).item()))


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: _where,
    np.select: _select,
    np.piecewise: _piecewise,
    np.linalg.norm: _norm,
    np.interp: _interp,
    np.clip: lambda a, a_min=None, a_max=None: _each(_clipped, a, a_min, a_max),
    np.sinc: lambda a: _each(_UFUNCS["sinc"], a),
    np.real: lambda a: a,
    np.polyval: lambda terms, x: functools.reduce(lambda total, term: total * x + term, terms, 0.0),
    np.sum: _reduction(np.add),
    np.prod: _reduction(np.multiply),
    np.all: _reduction(np.logical_and),
    np.any: _reduction(np.logical_or),
    **dict.fromkeys((np.max, np.amax), _reduction(np.maximum)),
    **dict.fromkeys((np.min, np.amin), _reduction(np.minimum)),
    np.mean: _mean,
    np.zeros_like: _filled(0.0),
    np.empty_like: _filled(np.nan),
    np.ones_like: _filled(1.0),
    np.full_like: lambda like, value, dtype=None: _filled(value)(like, dtype),
}
_ARRANGING = """atleast_1d atleast_2d broadcast_arrays broadcast_to column_stack concatenate copy
dot einsum expand_dims flip hstack inner moveaxis ndim outer ravel repeat reshape roll shape size
squeeze stack swapaxes take tensordot tile transpose vstack"""
_ON_OBJECTS = {getattr(np, name) for name in _ARRANGING.split()}
"""These only move the entries of an array about, or add and multiply them."""


def _function_result(function: Any, arguments: Any, options: dict[str, Any]) -> Any:
    if function in _FUNCTIONS:
        return _FUNCTIONS[function](*arguments, **options)
    if function not in _ON_OBJECTS:
        raise TypeError(f"{function.__name__} is not recorded")
    return _wrapped(function(*_plain(arguments), **options))

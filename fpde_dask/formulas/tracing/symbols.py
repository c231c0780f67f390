"""Arrays of symbols that answer NumPy's protocols, and so record what a function does to them.

All entries of an array have one kind, which NumPy itself is asked for at each operation.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from fpde_dask.formulas.lookup import Lookup
from fpde_dask.formulas.tracing import symbol
from fpde_dask.formulas.tracing.symbol import Symbol, applied, dtype_of, kind_of, unrecordable

MOST_ENTRIES = 2**12
_METHODS = "__call__", "reduce", "accumulate", "outer"


class Symbols(np.ndarray):
    """An array of objects, each a `Symbol` or a number."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        (out,) = options.pop("out", [None])
        options = {name: each for name, each in options.items() if name not in ("casting", "subok")}
        if options.pop("where", True) is not True or not isinstance(out, Symbols | None):
            unrecordable("a result that goes into an array of numbers")
        if options.keys() - {"axis", "keepdims", "dtype"} or method not in _METHODS:
            unrecordable("an option")
        found = _ufunc_result(ufunc, method, list(map(_homogeneous, inputs)), options)
        if out is not None:
            out[...] = found
        return found if out is None else out

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
        if function not in _FUNCTIONS and function not in _ON_OBJECTS:
            unrecordable(function.__name__)
        try:
            if function in _FUNCTIONS:
                return _FUNCTIONS[function](*arguments, **options)
            return _wrapped(function(*_plain(arguments), **options))
        except TypeError:
            unrecordable("an option")

    def __getitem__(self, key: Any) -> Any:
        """A selection by a test keeps all points. It can only be stored under the same test."""
        key, test = _without_test(key)
        found = super().__getitem__(key)
        return found if test is None else found.copy()

    def __setitem__(self, key: Any, values: Any) -> None:
        key, test = _without_test(key)
        values = values if test is None else _where(test, values, self[key])
        super().__setitem__(key, _cast(values, _kind(self)))

    def astype(self, dtype: Any, *_: Any, **__: Any) -> Any:
        return _cast(self, kind_of(dtype))

    def looked_up_in(self, table: Lookup, *coordinates: Any) -> Any:
        return _each(functools.partial(symbol.looked_up, table), *coordinates)


def symbols(values: Any) -> Any:
    return _wrapped(np.array(values, dtype=object))


def holds_symbols(values: Any) -> bool:
    if isinstance(values, list | tuple):
        return any(map(holds_symbols, values))
    return isinstance(values, Symbol) or (isinstance(values, np.ndarray) and values.dtype == object)


def converted(values: Any, dtype: Any, *, copies: bool) -> Any:
    """As `np.array` does, or `np.asarray`."""
    found = values if isinstance(values, Symbols) and not copies else symbols(values)
    return (
        found if dtype is None or kind_of(dtype) == _kind(found) else _cast(found, kind_of(dtype))
    )


def _kind(values: Any) -> str:
    kinds = map(symbol.kind_of_value, np.asarray(values, dtype=object).flat)
    return max(kinds, key=symbol.KINDS.index, default="f")


def _plain(value: Any) -> Any:
    """As arrays of objects that NumPy treats by itself."""
    if isinstance(value, list | tuple):
        return type(value)(map(_plain, value))
    return np.asarray(value, dtype=object) if isinstance(value, Symbol | Symbols) else value


def _wrapped(value: Any) -> Any:
    """With the entries of an array promoted to one kind."""
    if isinstance(value, list | tuple):
        return tuple(map(_wrapped, value))
    if not (isinstance(value, np.ndarray) and value.dtype == object):
        return value
    if len(set(map(symbol.kind_of_value, value.flat))) > 1:
        return _cast(value, _kind(value))
    return value.view(Symbols) if value.ndim else value.item()


def _homogeneous(value: Any) -> Any:
    return symbols(value) if holds_symbols(value) else value


def _each(function: Callable[..., Any], *values: Any) -> Any:
    if np.broadcast(*(plain := _plain(values))).size > MOST_ENTRIES:
        unrecordable("so large an array")
    return _wrapped(np.frompyfunc(function, len(values), 1)(*plain))


def _cast(values: Any, kind: str) -> Any:
    return _each(lambda value: symbol.cast(value, kind), values)


def _ufunc_result(ufunc: np.ufunc, method: str, inputs: list[Any], options: dict[str, Any]) -> Any:
    numbers = (np.ones(np.shape(i), dtype_of(_kind(i))) if holds_symbols(i) else i for i in inputs)
    kind = kind_of(getattr(ufunc, method)(*numbers, **options).dtype)
    if options.pop("dtype", None) is not None:
        inputs = [_cast(each, kind) for each in inputs]
    if ufunc is np.matmul:
        return _cast(np.matmul(*(np.asarray(each, dtype=object) for each in inputs)), kind)
    function = symbol.element_function(ufunc)
    if method == "__call__":
        return _cast(_each(function, *inputs), kind)
    return _cast(getattr(np.frompyfunc(function, 2, 1), method)(*_plain(inputs), **options), kind)


def _without_test(key: Any) -> tuple[Any, Any]:
    parts = key if isinstance(key, tuple) else (key,)
    if not (parts and isinstance(parts[-1], Symbols)):
        return key, None
    if _kind(parts[-1]) != "b":
        unrecordable("an index that varies")
    return (*parts[:-1], *[slice(None)] * parts[-1].ndim), parts[-1]


def _where(test: Any, a: Any, b: Any) -> Any:
    return _each(functools.partial(applied, "where"), *map(_homogeneous, (test, a, b)))


def _select(tests: Any, choices: Any, default: Any = 0) -> Any:
    for test, choice in reversed(list(zip(tests, choices, strict=True))):
        default = _where(test, choice, default)
    return default


def _piecewise(x: Any, tests: Any, pieces: Any) -> Any:
    tests = [tests] if isinstance(tests, Symbols) and tests.ndim == x.ndim else list(tests)
    values = [piece(x) if callable(piece) else piece for piece in pieces]
    found = _select(tests[::-1], values[: len(tests)][::-1], *values[len(tests) :])
    return _cast(found, _kind(x))


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x = _cast(x, "f")
    if not isinstance(axis, int):
        unrecordable("a matrix norm")
    if ord in (None, 2):
        return np.sqrt((x * x).sum(axis, keepdims=keepdims))
    if ord == np.inf:
        return abs(x).max(axis, keepdims=keepdims)
    return (abs(x) ** ord).sum(axis, keepdims=keepdims) ** (1 / ord)


def _interp(x: Any, knots: Any, values: Any, left: Any = None, right: Any = None) -> Any:
    knots, values = np.array(knots, float), np.array(values, float)
    if len(knots) < 2 or (np.diff(knots) <= 0).any():
        unrecordable("knots that do not rise")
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
    def filled(like: Any, dtype: Any = None) -> Any:
        return _cast(np.full(np.shape(like), value), kind_of(dtype) if dtype else _kind(like))

    return filled


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: _where,
    np.select: _select,
    np.piecewise: _piecewise,
    np.linalg.norm: _norm,
    np.interp: _interp,
    np.clip: lambda a, a_min=None, a_max=None: _each(symbol.clipped, a, a_min, a_max),
    np.sinc: lambda a: _each(functools.partial(applied, "sinc"), a),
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

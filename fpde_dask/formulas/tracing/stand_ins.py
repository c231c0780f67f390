"""A copy of a function in which what turns its arguments into numbers passes symbols on instead.

SciPy's interpolants and `np.asarray` answer to no protocol. The user's own function and
modules are left as they are.
"""

import functools
import types
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from fpde_dask.formulas.lookup import Lookup
from fpde_dask.formulas.tracing.symbol import unrecordable
from fpde_dask.formulas.tracing.symbols import MOST_ENTRIES, converted, holds_symbols, symbols

_LIBRARIES = "numpy", "scipy"
_CONVERTERS = np.array, np.asarray, np.asanyarray, np.ascontiguousarray
_REDUCTIONS = np.sum, np.prod, np.mean, np.max, np.min, np.any, np.all, np.linalg.norm
_MAKERS = np.zeros, np.ones, np.full, np.empty
_MOST_DEPTH = 4  # of functions that call each other


class Interpolant(Lookup):
    """The table of a SciPy interpolant."""

    def lack(self, coordinates: Any) -> str:
        return (
            "is an interpolant, and paths leave its range, where it has no value. Say what it is "
            "outside, as np.where(inside, f(x), 0) does"
        )

    def _like(self, *arguments: Any) -> Lookup:
        return Interpolant(*arguments)


class StandIns:
    """With `makes_symbols`, new arrays can store symbols. They could also end up in a cache."""

    def __init__(
        self, *, makes_symbols: bool, interpolated: Callable[..., Any] | None = None
    ) -> None:
        self.makes_symbols, self.has_made_arrays = makes_symbols, False
        self.interpolated, self.has_interpolants = interpolated or _interpolated, False
        """It takes an interpolant, and then the arguments of a call of it."""

    def __call__(self, thing: Any, depth: int = 0) -> Any:
        """The thing itself, if it needs none."""
        if isinstance(thing, types.ModuleType):
            return _Module(thing, self) if _is_a_librarys(thing.__name__) else thing
        if any(thing is each for each in _CONVERTERS):
            return functools.partial(_converted, thing)
        if any(thing is each for each in _REDUCTIONS):
            return functools.partial(_reduced, thing)
        if any(thing is each for each in _MAKERS):
            return functools.partial(self._made, thing)
        if isinstance(thing, functools.partial):
            return functools.partial(self(thing.func, depth), *thing.args, **thing.keywords)
        if isinstance(thing, types.MethodType):
            if (owner := self(thing.__self__, depth)) is not thing.__self__:
                return getattr(owner, thing.__name__, thing)
            return types.MethodType(self(thing.__func__, depth), owner)
        if isinstance(thing, types.FunctionType):
            is_own = not _is_a_librarys(thing.__module__ or "")
            return self._rebuilt(thing, depth + 1) if is_own and depth < _MOST_DEPTH else thing
        maker = type(thing).__module__
        if maker.startswith("scipy.interpolate"):
            self.has_interpolants = True
            return functools.partial(self.interpolated, thing)
        is_law = maker.startswith("scipy.stats")
        is_normal = is_law and getattr(getattr(thing, "dist", thing), "name", "") == "norm"
        return _Normal(thing) if is_normal else thing

    def _rebuilt(self, function: types.FunctionType, depth: int) -> types.FunctionType:
        names = _names_in(function.__code__) & function.__globals__.keys()
        own = function.__globals__ | {n: self(function.__globals__[n], depth) for n in names}
        cells = [types.CellType(self(c.cell_contents, depth)) for c in function.__closure__ or ()]
        defaults = tuple(self(each, depth) for each in function.__defaults__ or ())
        copy = types.FunctionType(function.__code__, own, None, defaults, tuple(cells))
        copy.__kwdefaults__ = function.__kwdefaults__
        return copy

    def _made(self, make: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        made = make(*arguments, **options)
        self.has_made_arrays = True
        if not self.makes_symbols or made.dtype not in (bool, float) or made.size > MOST_ENTRIES:
            return made
        return symbols(np.full(made.shape, np.nan, made.dtype) if make is np.empty else made)


def _is_a_librarys(module: str) -> bool:
    return module.partition(".")[0] in _LIBRARIES


def _names_in(code: types.CodeType) -> set[str]:
    inner = (_names_in(each) for each in code.co_consts if isinstance(each, types.CodeType))
    return set(code.co_names).union(*inner)


class _Module:
    def __init__(self, module: types.ModuleType, stand_ins: StandIns) -> None:
        self._module, self._stand_ins = module, stand_ins

    def __getattr__(self, name: str) -> Any:
        return self._stand_ins(getattr(self._module, name))


def _converted(convert: Callable[..., Any], values: Any, dtype: Any = None, **options: Any) -> Any:
    if not holds_symbols(values):
        return convert(values, dtype, **options)
    if options:
        unrecordable("an option")
    return converted(values, dtype, copies=convert is np.array)


def _reduced(reduce: Callable[..., Any], values: Any, *arguments: Any, **options: Any) -> Any:
    """NumPy looks for no protocol inside a list."""
    return reduce(symbols(values) if holds_symbols(values) else values, *arguments, **options)


class _Normal:
    def __init__(self, law: Any) -> None:
        self._given = (law.mean(), law.std()) if hasattr(law, "dist") else (0.0, 1.0)

    def pdf(self, x: Any, loc: Any = None, scale: Any = None) -> Any:
        z, scale = self._standard(x, loc, scale)
        return np.exp(-(z**2) / 2) / (np.sqrt(2 * np.pi) * scale)

    def cdf(self, x: Any, loc: Any = None, scale: Any = None) -> Any:
        return special.ndtr(self._standard(x, loc, scale)[0])

    def sf(self, x: Any, loc: Any = None, scale: Any = None) -> Any:
        return special.ndtr(-self._standard(x, loc, scale)[0])

    def _standard(self, x: Any, loc: Any, scale: Any) -> tuple[Any, Any]:
        mean, deviation = self._given
        scale = deviation if scale is None else scale
        return (x - (mean if loc is None else loc)) / scale, scale


def _interpolated(interpolant: Any, at: Any) -> Any:
    """By a table with the same knots and values, and by formulas beyond its ends."""
    if not holds_symbols(at):
        return interpolant(at)
    if hasattr(interpolant, "grid"):
        return _on_a_grid(interpolant, at)
    given = getattr(interpolant, "x", getattr(interpolant, "t", None))
    knots = np.unique(np.array(unrecordable("it") if given is None else given, float))
    values = np.array(interpolant(knots), float)
    between = knots[:-1] + np.outer([0.3, 0.6], np.diff(knots))
    rounding = 1e-11 * np.abs(values).max()
    for kind in ("linear", "cubic"):
        table = Interpolant({"x": knots}, values, kind)
        if np.allclose(table(between), interpolant(between), 0, rounding):
            break
    else:
        unrecordable("this interpolant")
    if getattr(interpolant, "bounds_error", False):
        return table(at)
    found = Interpolant({"x": knots}, values, kind, "hold")(at)
    for end, inner, is_beyond in ((0, 1, at < knots[0]), (-1, -2, at > knots[-1])):
        terms = _continuation(interpolant, knots[end], knots[end] - knots[inner])
        if terms.tolist() != [values[end]]:
            beyond = np.polyval(terms, (at - knots[end]) / (knots[end] - knots[inner]))
            found = np.where(is_beyond, beyond, found)
    return found


def _continuation(interpolant: Any, end: float, step: float) -> Any:
    """The polynomial beyond an end, in steps from it."""
    steps = np.array([0.5, 1, 2, 3, 0.01, 7.3, 61.7])
    values = np.array(interpolant(end + step * steps), float)
    if (values == values[0]).all():
        return values[:1]
    for degree in (1, 3) * bool(np.isfinite(values).all()):
        terms = np.polyfit(steps[:4], values[:4], degree)
        if np.allclose(np.polyval(terms, steps), values, 1e-8, 1e-11 * np.abs(values[:4]).max()):
            return terms
    unrecordable("what this interpolant does beyond its data")


def _on_a_grid(interpolant: Any, at: Any) -> Any:
    fill = np.nan if interpolant.bounds_error else interpolant.fill_value
    if interpolant.method != "linear" or fill is None:
        unrecordable("this interpolant")
    coords = {f"x{k + 1}": np.array(side) for k, side in enumerate(interpolant.grid)}
    outside = None if np.isnan(fill) else float(fill)
    table = Interpolant(coords, np.array(interpolant.values, float), "linear", outside)
    return table(*(at if isinstance(at, tuple) else np.moveaxis(symbols(at), -1, 0)))

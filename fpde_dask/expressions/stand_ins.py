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

from fpde_dask.expressions.lookup import Lookup
from fpde_dask.expressions.symbols import Symbols, holds_symbols, symbols

_LIBRARIES = "numpy", "scipy"
_CONVERTERS = np.array, np.asarray, np.asanyarray, np.ascontiguousarray
_MAKERS = np.zeros, np.ones, np.full
_MOST_DEPTH = 4  # of functions that call each other


class Interpolant(Lookup):
    """The table of a SciPy interpolant."""

    def lack(self, coordinates: Any) -> str:
        return (
            "is an interpolant, and paths leave its range, where it extrapolates. Say what it is "
            "outside, as np.where(inside, f(x), 0) does"
        )

    def _like(self, *arguments: Any) -> Lookup:
        return Interpolant(*arguments)


def stand_in(thing: Any, depth: int = 0) -> Any:
    """The thing itself, if it needs none."""
    if isinstance(thing, types.ModuleType):
        return _Module(thing) if thing.__name__.partition(".")[0] in _LIBRARIES else thing
    if any(thing is each for each in _CONVERTERS):
        return functools.partial(_converted, thing)
    if any(thing is each for each in _MAKERS):
        return functools.partial(_made, thing)
    if thing is np.empty:
        return lambda shape, dtype=None: symbols(np.full(shape, np.nan))
    if isinstance(thing, functools.partial):
        return functools.partial(stand_in(thing.func, depth), *thing.args, **thing.keywords)
    if isinstance(thing, types.MethodType):
        if (owner := stand_in(thing.__self__, depth)) is not thing.__self__:
            return getattr(owner, thing.__name__, thing)
        return types.MethodType(stand_in(thing.__func__, depth), owner)
    if isinstance(thing, types.FunctionType):
        is_own = (thing.__module__ or "").partition(".")[0] not in _LIBRARIES
        return _rebuilt(thing, depth + 1) if is_own and depth < _MOST_DEPTH else thing
    maker = type(thing).__module__
    if maker.startswith("scipy.interpolate"):
        return functools.partial(_interpolated, thing)
    if (
        maker.startswith("scipy.stats")
        and getattr(getattr(thing, "dist", thing), "name", "") == "norm"
    ):
        return _Normal(thing)
    return thing


def _rebuilt(function: types.FunctionType, depth: int) -> types.FunctionType:
    names = _names_in(function.__code__) & function.__globals__.keys()
    own = function.__globals__ | {n: stand_in(function.__globals__[n], depth) for n in names}
    cells = [types.CellType(stand_in(c.cell_contents, depth)) for c in function.__closure__ or ()]
    defaults = tuple(stand_in(each, depth) for each in function.__defaults__ or ())
    copy = types.FunctionType(function.__code__, own, None, defaults, tuple(cells))
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy


def _names_in(code: types.CodeType) -> set[str]:
    inner = (_names_in(each) for each in code.co_consts if isinstance(each, types.CodeType))
    return set(code.co_names).union(*inner)


class _Module:
    def __init__(self, module: types.ModuleType) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        return stand_in(getattr(self._module, name))


def _converted(convert: Callable[..., Any], values: Any, dtype: Any = None, **options: Any) -> Any:
    if not holds_symbols(values):
        return convert(values, dtype, **options)
    found = convert(values, object, **options).view(Symbols)
    return found if dtype is None else found.astype(dtype)


def _made(make: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """So that symbols can be stored in it."""
    made = make(*arguments, **options)
    return symbols(made) if made.dtype.kind in "fb" else made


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
    """By a table with the same knots and values, linear or cubic, that agrees between them."""
    if not holds_symbols(at):
        return interpolant(at)
    if hasattr(interpolant, "grid"):
        if interpolant.method != "linear":
            raise TypeError("only a linear interpolant on a grid is recorded")
        fill = None if interpolant.bounds_error else interpolant.fill_value
        outside = None if fill is None or np.isnan(fill) else float(fill)
        coords = {f"x{k + 1}": np.array(side) for k, side in enumerate(interpolant.grid)}
        table = Interpolant(coords, np.array(interpolant.values, float), "linear", outside)
        return table(*(at if isinstance(at, tuple) else np.moveaxis(symbols(at), -1, 0)))
    knots = np.array(
        interpolant.x if hasattr(interpolant, "x") else np.unique(interpolant.t), float
    )
    values = np.array(interpolant(knots), float)
    between = knots[:-1] + np.outer([0.3, 0.6], np.diff(knots))
    for kind in ("linear", "cubic"):
        table = Interpolant({"x": knots}, values, kind)
        if np.allclose(table(between), interpolant(between), 0, 1e-11 * np.abs(values).max()):
            break
    else:
        raise TypeError("no table agrees with this interpolant")
    if (ends := _constants_beyond(interpolant, knots)) is None:
        return table(at)
    if ends[0] == ends[1]:
        return Interpolant({"x": knots}, values, kind, ends[0])(at)
    found = Interpolant({"x": knots}, values, kind, "hold")(at)
    if ends == [values[0], values[-1]]:
        return found
    return np.where(at < knots[0], ends[0], np.where(at > knots[-1], ends[1], found))


def _constants_beyond(interpolant: Any, knots: Any) -> list[float] | None:
    reach = np.ptp(knots) * np.array([1e-3, 0.37, 11.0])
    try:
        beyond = interpolant(np.array([knots[0] - reach, knots[-1] + reach]))
    except ValueError:
        return None
    return beyond[:, 0].tolist() if (beyond == beyond[:, :1]).all() else None

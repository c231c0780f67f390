"""What a callable's signature and make-up say of how it was meant to be called."""

import functools
import inspect
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

_TIME = re.compile("t+|tau|τ|times?|t_?(val|now|arr|vec)s?|(t|time)_.*")
_PLACE = re.compile("x+s?|[yzr]|xi|ξ|pos|positions?|points?|pts?|space|coords?|x_.*")
_SOLUTION = re.compile("u+|u_.*|c|conc.*|rho|ρ|dens.*|phi|psi|sol.*|state|temp.*|pop.*|n")
_CURVE_MAKERS = "scipy.interpolate", "scipy.stats", "scipy.integrate", "numpy.polynomial"


class Reading(NamedTuple):
    uses_time: bool
    doubts: tuple[str, ...]


def read_signature(name: str, function: Callable[..., Any], may_use_time: bool) -> Reading:
    """Arguments go by position, so g(x, t) or g(t) would run, and solve another equation."""
    required = required_parameters(function)
    roles = "".join(
        "t" if p.lower() in ("t", "time") else "x" if re.fullmatch("[xX][0-9]*", p) else "?"
        for p in required
    )
    # A lone argument of np.vectorize is only doubted, whatever its name.
    misnamed = roles.endswith("t") and not (roles == "t" and isinstance(function, np.vectorize))
    if len(roles) > 1 + may_use_time or misnamed or "x" in roles[:-1]:
        form = "x alone (initial data and shapes cannot depend on t)"
        if may_use_time:
            form = "x, or (t, x) in that order, even if x is unused"
        raise TypeError(
            f"{name} has the required parameters ({', '.join(required)}) but must take {form}; "
            "in several dimensions x is one array of shape (dim, n)"
        )
    return Reading(len(required) > 1, doubts_of(name, function, may_use_time))


def doubts_of(name: str, function: Callable[..., Any], may_use_time: bool) -> tuple[str, ...]:
    """Why a run must refuse it, if its parameters' names say that it is of other arguments."""
    required, optional = _parameters(function)
    passed, left = (required, optional) if required else (optional[:1], optional[1:])
    is_datum = name in ("initial", "distance")  # which no one writes as a function of t or u
    timed = f"{name}=lambda t, x: …, with no defaults, or " if may_use_time else ""
    mend = f"Write {timed}{name}=lambda x: …"
    if not is_datum and (unknowns := [p for p in passed if _is(_SOLUTION, p)]):
        role = "position" if unknowns[0] == passed[-1] else "time"
        doubt = f"its {unknowns[0]} would be the {role}, not the solution"
        mend = (
            "A term in the solution is reaction=lambda u: …, and −q·u is decay=q; coefficients "
            f"cannot depend on it. If the {role} is meant, w{mend[1:]}"
        )
    elif len(passed) == 2 and (_is(_PLACE, passed[0]) or _is(_TIME, passed[1])):
        doubt = f"its {passed[0]} would be the time and its {passed[1]} the position"
    elif len(passed) == 1 and _is(_TIME, passed[0]):
        doubt = f"its {passed[0]} would be the position"
    elif (
        not is_datum
        and len(passed) < 2
        and (times := [p for p in left if _is(_TIME, p) and (may_use_time or p in ("t", "time"))])
    ):
        doubt = f"it would be constant in time, with its {times[0]} at the default"
    elif may_use_time and len(passed) < 2 and _is_fitted(function):
        return (unnamed_argument(name),)
    else:
        return ()
    return (f"{name} is called by position, so {doubt}. {mend}",)


def unnamed_argument(name: str) -> str:
    return (
        f"{name} is a library's function f of one argument, which may be t or x. Write "
        f"{name}=lambda t, x: f(t) or {name}=lambda x: f(x)"
    )


def _is_fitted(function: Any) -> bool:
    """Whether it is a curve that NumPy or SciPy made of data, whose argument has no real name."""
    if isinstance(function, functools.partial):
        return function.func is np.interp or _is_fitted(function.func)
    if isinstance(function, np.vectorize):
        return _is_fitted(function.pyfunc)
    maker = type(getattr(function, "__self__", function))
    return maker is np.poly1d or maker.__module__.startswith(_CURVE_MAKERS)


def required_parameters(function: Callable[..., Any]) -> list[str]:
    return _parameters(function)[0]


def _is(kind: re.Pattern[str], parameter: str) -> bool:
    return bool(kind.fullmatch(parameter.lower().strip("_").rstrip("0123456789")))


def _parameters(function: Callable[..., Any]) -> tuple[list[str], list[str]]:
    """The names of those that a call must fill, and of those that it may."""
    if isinstance(function, np.vectorize):
        return _parameters(function.pyfunc)
    if isinstance(function, np.ufunc):
        return ["_"] * function.nin, []
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return ["_"], []
    bound = function.keywords if isinstance(function, functools.partial) else {}
    required = [p for p in parameters if p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD]
    optional = [p for p in parameters if p.default is not p.empty and p.name not in bound]
    return [p.name for p in required], [p.name for p in optional]

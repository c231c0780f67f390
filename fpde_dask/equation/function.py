"""φ or g behind one interface, whether given as a number, an expression or a callable."""

import contextlib
import copy
import inspect
import numbers
import re
import reprlib
from collections.abc import Callable
from typing import Any

import numpy as np

from fpde_dask import _checks
from fpde_dask._checks import Array
from fpde_dask.expressions.expression import Expression, Step
from fpde_dask.expressions.parser import parse

Datum = str | float | Callable[..., Any]


class Function:
    def __init__(self, name: str, given: Any, dim: int, *, may_use_time: bool) -> None:
        self.name, self.given, self.dim = name, given, dim
        self.expression: Expression | None = None
        if isinstance(given, str):
            self.expression = parse(given, name=name, dim=dim, timed=may_use_time)
        elif isinstance(given, numbers.Number):
            self.given = _checks.number(name, given)
            self.expression = Expression((Step("number", self.given),))
        elif isinstance(given, np.vectorize) and given.otypes is None:
            # It would take its type from the first value, and after an int 0 truncate the rest.
            self.given = copy.copy(given)
            self.given.otypes = "O"
        elif not callable(given):
            raise TypeError(
                f"{name} must be an expression such as 'exp(-x**2)', a number or a function, "
                f"not {reprlib.repr(given)}"
            )
        self.constant = self.expression.constant if self.expression else None
        if self.expression:
            self.uses_time = self.expression.uses("t")
        else:
            parameters = _required(given)
            _check_parameters(name, parameters, may_use_time)
            self.uses_time = len(parameters) > 1

    def __call__(self, points: Array, t: Any = None, expression: Expression | None = None) -> Array:
        """The values at the columns of `points`, which may be overwritten. Some may be NaN.

        `expression` stands in for its own when the points hold only some of the coordinates.
        """
        count = points.shape[1]
        with np.errstate(all="ignore"):
            if expression := expression or self.expression:
                values = expression.evaluate(points, t)
                return values if np.ndim(values) else np.full(count, values)
            x = points[0] if self.dim == 1 else points
            try:
                returned = self.given(np.full(count, t), x) if self.uses_time else self.given(x)
            except Exception as error:
                raise self._raised(error, x.shape) from error
        return self._checked(returned, x.shape)

    def try_near(self, point: Array, t: float) -> None:
        """Refuse a callable whose value at one point depends on the others passed with it."""
        if self.expression:
            return
        count = 5 if self.dim != 5 else 6  # so that a sum over the wrong axis has the wrong shape
        points = point[:, None] + np.random.default_rng(0).random((self.dim, count)) / 4
        together, apart = self(points.copy(), t), self(points[:, 1:].copy(), t)
        if not np.allclose(together[1:], apart, rtol=1e-4, atol=0, equal_nan=True):
            raise ValueError(
                f"{self.name} gives a point a value that depends on the other points, or on "
                "chance; it must act on each alone (look for a sum or norm without axis=0)"
            )
        if self.dim <= 10 and self._depends_on_the_first(point, t):
            raise ValueError(
                f"{self.name} rounds its values to integers when the first is one; return floats, "
                "and give np.vectorize otypes=[float]"
            )

    def _depends_on_the_first(self, point: Array, t: float) -> bool:
        steps = np.random.default_rng(0).standard_normal((self.dim, 24)) * np.geomspace(0.1, 30, 24)
        points = point[:, None] + steps
        with contextlib.suppress(ValueError, TypeError):  # it may be undefined where no path goes
            turns = [np.roll(self(np.roll(points, -i, axis=1), t), i) for i in range(24)]
            whole = [values for values in turns if (values == np.trunc(values)).all()]
            return bool(whole) and any((np.abs(v - whole[0]) > 1e-9).any() for v in turns)
        return False

    def not_finite(self, value: float, point: Array) -> ValueError:
        where = f"{point[0]:.6g}" if self.dim == 1 else np.array2string(point, threshold=8)
        return ValueError(
            f"{self.name} is not finite ({'NaN' if np.isnan(value) else value}) at x = {where}, "
            "which a path reached. Paths roam the whole space: define it everywhere "
            "(as sqrt(abs(x)) is), in a form that does not overflow"
        )

    def _raised(self, error: Exception, shape: tuple[int, ...]) -> Exception:
        said = f"{type(error).__name__}: {error}"
        scalar_only = ("converted to Python scalars", "truth value of an array", "must be real")
        if any(words in str(error) for words in scalar_only):
            return TypeError(
                f"{self.name} seems to take one point at a time ({said}), but it is called with "
                f"an array of shape {shape}. Vectorise it: use np.cos for math.cos and np.where "
                "for if, or use np.vectorize(f), which is slow"
            )
        return ValueError(f"{self.name} raised an error on an array of shape {shape}: {said}")

    def _checked(self, returned: Any, shape: tuple[int, ...]) -> Array:
        values = np.asarray(returned)
        if values.dtype == object:
            values = np.array(values.tolist())
        if values.dtype.kind == "c":
            raise TypeError(
                f"{self.name} returned complex values; solve for the real and imaginary parts apart"
            )
        if values.dtype.kind not in "biuf":
            raise TypeError(f"{self.name} must return real numbers, not {reprlib.repr(returned)}")
        if values.shape != shape[-1:]:
            raise ValueError(
                f"{self.name} returned shape {values.shape} for x of shape {shape}; it must "
                f"return one value a point, shape {shape[-1:]}. Look for a sum or norm over all "
                "the points; for a constant, pass the number"
            )
        values = np.require(values, np.float64, ["C", "W"])
        # NumPy's masked functions hide invalid results behind a mask.
        return np.where(returned.mask, np.nan, values) if np.ma.is_masked(returned) else values


def _required(function: Callable[..., Any]) -> list[str]:
    """The names of the parameters that a call must fill."""
    if isinstance(function, np.ufunc):
        return ["_"] * function.nin
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return ["_"]
    return [
        p.name for p in parameters if p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD
    ]


def _check_parameters(name: str, parameters: list[str], may_use_time: bool) -> None:
    # Arguments go by position, so g(x, t) or g(t) would run, and solve another equation.
    roles = "".join(
        "t" if p.lower() in ("t", "time") else "x" if re.fullmatch("[xX][0-9]*", p) else "?"
        for p in parameters
    )
    if len(roles) > 1 + may_use_time or roles.endswith("t") or "x" in roles[:-1]:
        form = "x alone (only the source may depend on t)"
        if may_use_time:
            form = "x, or (t, x) in that order, even if x is unused"
        raise TypeError(
            f"{name} has the required parameters ({', '.join(parameters)}) but must take {form}; "
            "in several dimensions x is one array of shape (dim, n)"
        )

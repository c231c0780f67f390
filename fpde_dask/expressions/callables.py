"""A Python function as expressions, by calling it on symbols. Real calls must then agree."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.expressions.building import Program
from fpde_dask.expressions.expression import Expression, Step
from fpde_dask.expressions.stand_ins import stand_in
from fpde_dask.expressions.symbols import Symbol, as_symbol, symbols

MOST_DIM = 32
"""Beyond it NumPy's own loop over the coordinates is far quicker than one that is written out."""
_POINTS = 2  # the fewest that show whether one point's value depends on another's
_SCALES, _TRIED = (1e-3, 0.1, 1.0, 4.0, 100.0), 37

RealCall = Callable[[Array, Array, Array], Array]
"""Of columns of points, times and values of u. Its last axis is for the points."""


class Trace(NamedTuple):
    shape: tuple[int, ...]
    """Of one point's value."""
    entries: list[Expression]


def traced_call(function: Any, roles: str, dim: int, real_call: RealCall) -> Trace | None:
    """None if it cannot be traced. `roles` are its arguments, each a letter of t, x and u."""
    if dim > MOST_DIM and "x" in roles:
        return None
    try:
        with np.errstate(all="ignore"):
            returned = stand_in(function)(*(_argument(role, dim) for role in roles))
            trace = _trace_of(returned)
            return trace if _agrees(trace, dim, real_call) else None
    except Exception:  # a real call will say what is wrong with it, if anything is
        return None


def _argument(role: str, dim: int) -> Any:
    leaves = [Step("x", axis) for axis in range(dim)] if role == "x" else [Step(role)]
    rows = [[Symbol(Program([leaf]), point, dim) for point in range(_POINTS)] for leaf in leaves]
    return symbols(rows if len(rows) > 1 else rows[0])


def _trace_of(returned: Any) -> Trace:
    values = _stacked(returned)
    entries = []
    for row in values.reshape(-1, _POINTS):
        found = list(map(as_symbol, row))
        for point, symbol in enumerate(found):
            if symbol.point not in (point, None) or symbol.program != found[0].program:
                raise TypeError("the points are not treated alike")
        entries.append(Expression(tuple(found[0].program)))
    return Trace(values.shape[:-1], entries)


def _stacked(returned: Any) -> Any:
    """A list may hold numbers beside its arrays."""
    if isinstance(returned, list | tuple):
        return np.array(np.broadcast_arrays(*map(_stacked, returned)))
    values = np.asarray(returned, dtype=object)
    return np.broadcast_to(values, (*values.shape[:-1], _POINTS))


def _agrees(trace: Trace, dim: int, real_call: RealCall) -> bool:
    """At some scale, and at every scale that the function accepts.

    A test masks what is undefined beside it, as in an expression, so the trace may know more. It
    knows less where an interpolant extrapolates.
    """
    rng, compared = np.random.default_rng(0), 0
    tables = [use for entry in trace.entries for use in entry.tables]
    may_lack = any(use.table.may_lack for use in tables)
    draws = [scale * rng.standard_normal((dim + 2, _TRIED)) for scale in _SCALES]
    draws += [np.abs(each) for each in draws[1:3]]
    for table, leaves in tables[:1]:
        draws.append(within := rng.random((dim + 2, _TRIED)))
        for leaf, knots in zip(leaves, table.coords.values(), strict=True):
            row = dim if leaf.name == "t" else leaf.value
            within[row] = rng.uniform(knots[0], knots[-1], _TRIED)
    for draw in draws:
        arguments = draw[:dim], draw[dim], draw[dim + 1]
        try:
            real = real_call(*(each.copy() for each in arguments)).reshape(-1, _TRIED)
        except (ValueError, TypeError):
            continue
        own = np.array([np.broadcast_to(e.evaluate(*arguments), _TRIED) for e in trace.entries])
        counts = np.isfinite(real) & ~(np.isnan(own) & may_lack)
        rounding = 1e-12 * np.abs(real[counts]).max(initial=0.0)
        if own.shape != real.shape or not np.allclose(own[counts], real[counts], 1e-9, rounding):
            return False
        compared += int(counts.sum())
    return compared > 0

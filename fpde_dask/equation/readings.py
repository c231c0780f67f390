"""Names and signatures that can be read in two ways. A run would solve one of two equations."""

import numpy as np

from fpde_dask.equation.callables import unnamed_argument
from fpde_dask.equation.function import Function
from fpde_dask.equation.model import Model
from fpde_dask.formulas.text.doubts import FIRST_AXIS
from fpde_dask.formulas.text.tokens import tokens


def check_readings(model: Model) -> None:
    """Refuse them before a run. The problem itself may be made, so that stored ones open."""
    functions = model.given_functions
    doubts = [doubt for function in functions for doubt in function.doubts]
    if any(map(_names_other_axes, functions)):
        doubts = [doubt for doubt in doubts if FIRST_AXIS not in doubt]
    h = model.exterior
    # Without jumps it is read at a point or two, where a function of x would be a number.
    if isinstance(h.given, np.ufunc) and not (h.uses_time or model.space.leaves_by_jumps):
        doubts.append(unnamed_argument(h.name))
    if doubts:
        raise ValueError(doubts[0])


def _names_other_axes(function: Function) -> bool:
    """As y or z, beside which x is plainly the first."""
    words = (
        {token.written for token in tokens(function.given)}
        if isinstance(function.given, str)
        else ()
    )
    return any(name in words and k in function.formula.axes for k, name in ((1, "y"), (2, "z")))

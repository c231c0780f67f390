"""How one path's sample changes from a point of the grid to the next."""

from fpde_dask.equation.function import Function
from fpde_dask.equation.model import Model
from fpde_dask.formulas.formula import PLACE

SMOOTH, KINKS, JUMPS = "smooth", "kinks", "jumps"


def continuity(model: Model, data_jump: bool) -> str:
    """`data_jump` is what a survey saw, which is all that is known of a Python function."""
    # At a boundary, a step or a branching, neighbouring points' paths part.
    paths_part = model.domain or model.reaction or model.fields or model.releases
    if paths_part or model.is_forward or data_jump:
        return JUMPS
    kinds = set(map(_of_function, model.data))
    return next(kind for kind in (JUMPS, KINKS, SMOOTH) if kind in kinds)


def _of_function(function: Function) -> str:
    formula = function.formula
    if formula.is_opaque:
        return JUMPS if function.uses_time else KINKS
    if formula.jumps_in("t", *PLACE):
        return JUMPS
    return KINKS if formula.may_kink else SMOOTH

"""Names and signatures that can be read in two ways. A run would solve one of two equations."""

import numpy as np

from fpde_dask.equation.callables import unnamed_argument
from fpde_dask.equation.problem import Problem, exterior_of, given_functions
from fpde_dask.formulas.text.doubts import FIRST_AXIS
from fpde_dask.formulas.text.tokens import tokens


def check_readings(problem: Problem) -> None:
    """Refuse them before a run. The problem itself may be made, so that stored ones open."""
    functions = given_functions(problem)
    doubts = [doubt for function in functions for doubt in function.doubts]
    names = {t.written for f in functions if isinstance(f.given, str) for t in tokens(f.given)}
    if names & {"y", "z"} - set(problem.parameters or ()):
        doubts = [doubt for doubt in doubts if FIRST_AXIS not in doubt]
    h = exterior_of(problem)
    # Without jumps it is read at a point or two, where a function of x would be a number.
    if isinstance(h.given, np.ufunc) and not (h.uses_time or problem.space.leaves_by_jumps):
        doubts.append(unnamed_argument(h.name))
    if doubts:
        raise ValueError(doubts[0])

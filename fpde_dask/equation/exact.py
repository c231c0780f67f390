"""Solutions in closed form."""

from typing import Any

import numpy as np

from fpde_dask import _checks
from fpde_dask._checks import Array
from fpde_dask.equation.grid import Grid
from fpde_dask.equation.model import Model
from fpde_dask.equation.problem import Problem, model_of


def fourier_mode(
    problem: Problem, k: Any, t: Any, x: Any, *, initial: complex = 1, source: complex = 0
) -> Any:
    """u for φ = initial · exp(ik·x) and g = source · exp(ik·x), complex and shaped like `solve`'s.

    The operators, decay and start are those of `problem`; its own φ and g are not used. The real
    part solves the problem with cos(k·x), and the imaginary part that with sin(k·x).

    >>> fd.exact.fourier_mode(problem, 1, t=1, x=0).real.round(4)
    array([[0.4276]])
    """
    model = _constant(problem)
    grid = _finite_grid(model, t, x)
    k = _checks.vector("k", k)
    if len(k) != grid.dim:
        raise ValueError(f"k has {len(k)} entries but dim is {grid.dim}; give one for each axis")
    rate = model.space.symbol(k) - 1j * float(model.space.velocity @ k) + model.decay
    decayed, gathered = model.time.relaxation(rate, grid.abar)
    wave = np.exp(1j * (grid.values @ k[grid.columns]))
    return np.outer(initial * decayed + source * gathered, wave).reshape(grid.shape)


def power(
    problem: Problem, exponent: float, t: Any, *, initial: float = 1, source: float = 0
) -> Array:
    """u(t, 0) for φ = initial · ‖x‖^exponent and g = source · ‖x‖^exponent.

    The operators and start are those of `problem`, which must have no drift and no decay; its own
    φ and g are not used. These are formulas (4.1) and (4.2) of Kolokoltsov, Lin and Mijatović.

    >>> u = fd.exact.power(problem, 0.5, t=[1, 2])
    """
    model = _constant(problem)
    exponent = _checks.non_negative("exponent", exponent)
    limit = model.space.tail_index
    if model.space.drifts or model.decay:
        raise ValueError("power solutions need zero drift and zero decay; use a Fourier mode")
    if exponent >= limit:
        raise ValueError(f"exponent must be below beta = {limit:g}, or the solution does not exist")
    abar = _finite_grid(model, t, {"x1": 0}).abar
    if exponent == 0:
        return initial + source * model.time.moment(1, abar)
    ratio = exponent / model.space.short_times.index
    in_time = initial * model.time.moment(ratio, abar)
    in_time += source * model.time.moment(1 + ratio, abar) / (1 + ratio)
    return model.space.absolute_moment(exponent) * in_time


def at_origin(problem: Problem, t: Any) -> Array | None:
    """u(t, 0) if the problem's own φ and g are constants or powers of ‖x‖, and None otherwise."""
    model = model_of(problem)
    if problem.is_forward or problem.domain or model.releases or np.isinf(t).any():
        return None
    if problem.reaction:
        return None
    total = np.zeros(np.size(t))
    for function in (model.initial, model.source):
        shape = function.formula.as_power()
        if not shape or (function.dim > 1 and function.formula.axes):
            return None
        amounts = {"initial": 0.0, "source": 0.0, function.name: shape[0]}
        try:
            total += power(problem, shape[1], t, **amounts)
        except ValueError:
            return None
    return total


def _constant(problem: Problem) -> Model:
    if problem.is_forward:
        raise ValueError("exact solutions are those of a Problem, not of a ForwardProblem")
    model = model_of(problem).linearised()
    if model.reaction:
        raise ValueError("exact solutions are those of a linear equation; leave reaction out")
    if problem.domain or model.fields:
        raise ValueError("exact solutions need constant coefficients, and a problem with no domain")
    return model


def _finite_grid(model: Model, t: Any, x: Any) -> Grid:
    return Grid(_checks.vector("t", t), x, dim=model.space.dim, start=model.start)

"""Where paths go, roughly: fixed trial points, for probes that must not depend on the seed."""

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.equation.callables import interpolants_in
from fpde_dask.equation.function import Function
from fpde_dask.equation.grid import Grid
from fpde_dask.equation.model import Model
from fpde_dask.equation.scales import typical_time
from fpde_dask.sampling import uniforms
from fpde_dask.trials.variation import held_constant


def trial_points(model: Model, grid: Grid, shares: Array) -> Array:
    """The ends of paths from the grid, one after each of these shares of the typical passage."""
    space, rng = model.space, np.random.default_rng(0)
    passage = typical_time(model, grid) or 1.0
    draws = space.draw(uniforms.fill(rng, np.empty((space.inputs, len(shares)))))
    places = np.linspace(0, grid.places - 1, len(shares)).round().astype(int)
    return grid.points(rng.permutation(places)) + space.displacement(
        draws, np.log(shares * passage)
    )


def check_extrapolation(model: Model, grid: Grid) -> None:
    """Refuse an interpolant whose data the paths leave."""
    for function in model.given_functions:
        _check_interpolants(model, grid, function)


def _check_interpolants(model: Model, grid: Grid, function: Function) -> None:
    tables = [t for t in interpolants_in(function.original) if len(t.lower) == function.dim]
    for interpolant, lower, upper in tables:
        points = trial_points(held_constant(model, grid), grid, np.linspace(0.5, 4, 4096))
        points = points[:, (points.T.clip(lower, upper) != points.T).any(axis=1)]
        values = function.trial(points, grid.last_time)
        known = np.isfinite(values) & (function.counts_at(points) if function.counts_at else True)
        # A constant on each side was chosen; so was anything else that the interpolant lacks.
        if len(np.unique(values[known])) <= 2:
            continue
        if interpolant is function.original or _follows(
            interpolant, points[:, known], values[known]
        ):
            span = " × ".join(f"[{a:g}, {b:g}]" for a, b in zip(lower, upper, strict=True))
            raise ValueError(
                f"{function.name} interpolates data on {span}, and paths leave its range, where it "
                "extrapolates. Say what it is outside, as np.where(inside, f(x), 0) does"
            )


def _follows(interpolant: object, points: Array, values: Array) -> bool:
    """Whether the values rise and fall with the interpolant's own."""
    try:
        own = interpolant(points[0] if len(points) == 1 else points.T)  # type: ignore[operator]
        with np.errstate(all="ignore"):
            ranks = [np.argsort(np.argsort(each)) / len(each) for each in (own, values)]
            return bool(abs(np.min(np.corrcoef(np.array(ranks)))) > 0.99)
    except (ValueError, TypeError):
        return False

"""A trial of the constants that a `Regularity` declares."""

from dataclasses import dataclass

import numpy as np

from fpde_dask import _checks
from fpde_dask._checks import Array
from fpde_dask.equation.function import Function
from fpde_dask.equation.grid import Grid
from fpde_dask.equation.model import Model


def check_declared(model: Model, grid: Grid) -> None:
    """Refuse constants that a trial point disproves: a guarantee built on them would be false."""
    regularity = model.regularity
    if not regularity or model.domain:
        return
    phi, g = model.initial, model.source
    trial = _Trial.around(grid)
    if regularity.envelope and phi.constant is None:
        offset, scale, eta = regularity.envelope
        for points in (trial.points, trial.near):
            allowed = offset + scale * np.linalg.norm(points, axis=0) ** eta
            _refuse_excess(phi, np.abs(phi(points.copy())), allowed, points, "offset or scale")
    if regularity.holder and not g.uses_time:
        constant, gamma = regularity.holder
        here = g(trial.points.copy())
        for others in (trial.near, np.zeros_like(trial.near)):
            there = g(others.copy())
            allowed = constant * (np.abs(trial.points - others) ** gamma).sum(axis=0)
            allowed += 1e-12 * (np.abs(here) + np.abs(there))
            _refuse_excess(g, np.abs(here - there), allowed, trial.points, "holder_constant")


@dataclass(frozen=True)
class _Trial:
    """Pairs of points at all scales, about the origin and about the grid."""

    points: Array
    near: Array

    @classmethod
    def around(cls, grid: Grid) -> "_Trial":
        rng = np.random.default_rng(0)
        count = max(8, min(2048, 2**20 // grid.dim))

        def scatter() -> Array:
            return rng.standard_normal((grid.dim, count)) * 10 ** rng.uniform(-4, 5, count)

        points = scatter() + grid.points(rng.integers(grid.places, size=count)) * (
            np.arange(count) % 2
        )
        return cls(points, points + scatter())


def _refuse_excess(function: Function, size: Array, allowed: Array, at: Array, mend: str) -> None:
    if (i := _checks.first(size > allowed * (1 + 1e-9))) is not None:
        raise ValueError(
            f"regularity does not hold for {function.name}: near x = "
            f"{np.array2string(at[:, i], threshold=8)} it allows {allowed[i]:.4g}, but the truth "
            f"is {size[i]:.4g}; raise {mend}, or correct the exponent"
        )

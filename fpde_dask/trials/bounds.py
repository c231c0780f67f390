"""A-priori bounds from a declared `Regularity`: Propositions 3.2 to 3.4 of the paper, corrected."""

import math

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.equation.grid import Grid
from fpde_dask.equation.model import Model
from fpde_dask.equation.regularity import Regularity
from fpde_dask.scoring.stencil import Stencil


class Bounds:
    """Each has the shape (times, places); a `step` of 0 stands for the default estimator."""

    def __init__(self, model: Model, grid: Grid) -> None:
        if reason := unmet_assumption(model):
            raise ValueError(f"the a-priori bounds {reason}")
        self.model = model
        self.grid = grid
        self.abar = grid.abar[:, None]
        regularity = model.regularity or Regularity()
        phi, g = model.initial, model.source
        dim, self.index = model.space.dim, model.space.short_times.index
        self.envelope = regularity.envelope if phi.constant is None else None
        constant, gamma = (regularity.holder if g.constant is None else None) or (0.0, 0.0)
        self.kappa = gamma / self.index
        self.k1 = constant * dim * self._coordinate_moment(gamma)
        self.k2 = constant * dim * math.sqrt(self._coordinate_moment(2 * gamma))

    # These two are as large as the grid, so they are not kept: the bounds travel with the plan.
    @property
    def phi_part(self) -> Array:
        grid = self.grid
        part = np.zeros((len(self.grid.t), self.grid.places))
        if not self.envelope:
            return part
        offset, scale, eta = self.envelope
        moved = (
            grid.dim * math.sqrt(self._coordinate_moment(2 * eta)) * self._norm(eta / self.index)
        )
        return part + (offset + scale * (np.linalg.norm(grid.values, axis=1) ** eta + moved))

    @property
    def g_here(self) -> Array:
        return np.abs(Stencil(self.model.source, self.grid).at_rest(self.grid.start))

    def sigma(self, step: float) -> Array:
        """On the standard deviation of a sample (Proposition 3.2)."""
        kappa = self.kappa
        if step:
            passage = self._moment(2 + 2 * kappa) ** (1 / (2 + 2 * kappa))
            varying = (passage + step) ** (1 + kappa) / (1 + kappa)
        else:
            varying = self._norm(1 + kappa) / math.sqrt(1 + 2 * kappa)
        return self._after_start(self.phi_part + self.g_here * self._norm(1) + self.k2 * varying)

    def bias(self, step: float) -> Array:
        """On E|Z − Y_h|, where Z has the exact integral (Proposition 3.3)."""
        return self._step_error(step, self.k1, self._moment(1), self._moment(self.kappa))

    def path_error(self, step: float) -> Array:
        """On ‖Z − Y_h‖₂ (Proposition 3.4)."""
        return self._step_error(step, self.k2, self._norm(1), self._norm(self.kappa))

    def l2_error(self, step: float, paths: float) -> Array:
        """On the root mean square error of the estimate, formula (3.2)."""
        return np.sqrt(self.sigma(step) ** 2 / paths + self.bias(step) ** 2)

    def _step_error(self, step: float, k: float, passage: Array, powered: Array) -> Array:
        within_steps = k * step**self.kappa * passage / (1 + self.kappa)
        return self._after_start(within_steps + step * (self.g_here + k * powered))

    def _after_start(self, bound: Array) -> Array:
        return np.where(self.abar > 0, bound, 0.0)

    def _moment(self, power: float) -> Array:
        return self.model.time.moment(power, self.abar)

    def _norm(self, power: float) -> Array:
        """‖T^power‖₂."""
        return np.sqrt(self._moment(2 * power))

    def _coordinate_moment(self, power: float) -> float:
        """The largest E|X₁,ⱼ|^power, formula (3.5)."""
        return self.model.space.coordinate_moment(power) or 0.0


def unmet_assumption(model: Model) -> str | None:
    """What the bounds need and the problem lacks, as the end of a sentence."""
    regularity = model.regularity or Regularity()
    space = model.space
    phi, g = model.initial, model.source
    if model.reaction:
        return "need a linear equation, with no reaction"
    if model.domain:
        return "need the whole space, with no domain"
    if model.releases:
        return "need functions as data, not a PointSource"
    if model.fields:
        return "need constant coefficients"
    if not model.time.single_order:
        return "need a single time order (Caputo)"
    if space.drifts or model.decay:
        return "need zero drift and zero decay"
    if space.coordinate_moment(0.0) is None:
        return "need symmetric coordinates (no skew)"
    if g.uses_time:
        return "need a source that does not depend on t"
    most = space.short_times.index / 2
    if phi.constant is None:
        if not regularity.envelope:
            return "need a bound on initial: declare Regularity(offset=…, scale=…, growth=…)"
        if regularity.envelope[2] >= most:
            return f"need growth below beta/2 = {most:g}"
    if g.constant is None:
        if not regularity.holder:
            return "need a Hölder source: declare Regularity(holder_constant=…, holder_exponent=…)"
        if regularity.holder[1] >= most:
            return f"need holder_exponent below beta/2 = {most:g}"
    return None

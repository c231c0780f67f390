"""Where a pilot run shows that the cells are too wide."""

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.mesh.line import Line

_BEND, _BEND_WITH_JUMPS = 0.03, 0.06  # h²u″ on level 0, beside u
_SWIFT = 8.0  # a Péclet number on level 0
_SLACK, _MOST_FACTOR = 3.0, 8.0


class Gauge:
    """Watches the states of one line."""

    def __init__(self, line: Line) -> None:
        self.line, reach = line, line.survey.reach
        self.sizes = np.maximum(np.append(line.widths, 0), np.append(0, line.widths))
        self.chances = reach.chance(line.x) + 1e-300
        self.shares = np.sqrt(self.sizes / (self.sizes + reach.distance(line.x)))
        self.heights, self.bends = np.zeros(len(line.x)), np.zeros(len(line.x) - 2)
        self._left = line.widths[1:] / (line.widths[1:] + line.widths[:-1])
        self._is_smooth = line.is_free[1:-1].copy()
        self._is_smooth[line.breaks[1:-1] - 1] = False
        self._has_data = line.model.exterior.constant != 0

    def __call__(self, state: Array, t: float, weight: float) -> None:
        u = state / self.line.volumes
        if self._has_data:
            u += self.line.given(np.array([t]))[0]
        bends = 2 * np.abs(self._left * u[:-2] + (1 - self._left) * u[2:] - u[1:-1])
        np.maximum(self.bends, weight * bends, out=self.bends)
        np.maximum(self.heights, weight * np.abs(u), out=self.heights)

    @property
    def scale(self) -> float:
        """Of u, where it matters."""
        return float((self.heights * self.chances * self.line.is_free).max())

    def limits(self) -> tuple[Array, Array] | None:
        """Places with the cell sizes that they need. None if all are near enough."""
        line, model = self.line, self.line.model
        nearby = np.maximum(np.maximum(self.heights[2:], self.heights[:-2]), self.heights[1:-1])
        usual = self.scale / self.chances[1:-1] + nearby + 1e-300
        excess = self.bends * self._is_smooth * self.shares[1:-1] / usual
        excess /= _BEND_WITH_JUMPS if model.triplet.density else _BEND
        factors = np.sqrt(excess)
        if not model.triplet.density:
            factors = np.maximum(factors, self._for_drift() * (excess > 0.2))
        if factors.max() ** 2 < _SLACK:
            return None
        kept = factors > 1
        return line.x[1:-1][kept], (self.sizes[1:-1] / factors.clip(1, _MOST_FACTOR))[kept]

    @property
    def is_swift(self) -> bool:
        """Whether upwinding would still set the error after a few levels."""
        numbers = self.sizes[1:-1] * self._peclet() * self._is_smooth
        matters = self.chances[1:-1] > 0.05
        return not self.line.model.triplet.density and bool((numbers[matters] > _SWIFT).any())

    def _for_drift(self) -> Array:
        """Upwinding smears a front, which then seems resolved. So cells must resolve the drift."""
        span = np.ptp(self.line.x[self.chances > 0.01]) if (self.chances > 0.01).any() else 0.0
        return self.sizes[1:-1] / np.maximum(1.5 / self._peclet(), span / 1000)

    def _peclet(self) -> Array:
        """For a unit of length."""
        model = self.line.model
        x = self.line.x[1:-1]
        times = self.line.survey.times
        noise = model.noise.trial(x, times) * model.triplet.diffusion
        return np.nan_to_num(np.abs(model.drift.trial(x, times)) / noise).max(axis=0)

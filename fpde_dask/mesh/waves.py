"""The shortest waves that a drift carries to the anchors.

Cells or steps that are too long damp such a wave away on every level, and the levels then agree.
"""

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.mesh.survey import Survey

_FADED = 12.0  # the exponent by which a wave is gone
_LENGTHS = np.geomspace(1e-4, 1, 25)[:, None]  # of the way that it travels
_DAMPING = 100.0
_STEP = 5.0  # radians
_MOST_CELLS, _MOST_CELLS_WITH_JUMPS, _MOST_STEPS = 1000, 100, 2000


class Waves:
    """`x` are places that paths are likely to pass. `detail` is the data's finest there."""

    def __init__(self, survey: Survey, x: Array, detail: float) -> None:
        self.survey, self.model, self.x, self.detail = survey, survey.model, x, detail
        self.speeds = self._speeds(survey.times)
        noise = np.nan_to_num(self.model.noise.trial(x, survey.times))
        self.noise = noise.min(axis=0).clip(0)
        self.are_there = bool(self.speeds.any()) and survey.lags[-1] < np.inf

    @classmethod
    def along(cls, survey: Survey) -> "Waves":
        reach, timeline = survey.reach, survey.timeline
        x = reach.knots[np.convolve(np.isin(reach.knots, reach.passed), [1, 1, 1], "same") > 0]
        x = x[survey.rooms.contain(x) | np.isin(x, survey.rooms.knots)]
        details = []
        for _, panels in (*survey.data, *survey.coefficients):
            details.append(panels.details[reach.chance(panels.places) > 1e-3])
            details.append(np.diff(np.unique(panels.singular)) / 2)
        waves = cls(survey, x, np.concatenate(details).min(initial=np.inf))
        spells = np.append(timeline.details, np.diff(np.union1d(timeline.jumps, timeline.kinks)))
        if waves.are_there and spells.size:
            waves.detail = min(waves.detail, spells.min() * np.median(waves.speeds))
        return waves

    def widest_cells(self) -> Array:
        """At `x`."""
        reach = self.survey.reach
        most = _MOST_CELLS_WITH_JUMPS if self.model.triplet.density else _MOST_CELLS
        shortest = self._shortest(self.speeds, reach.distance(self.x) + reach.length)
        # Cells of h radians damp by h³/12 for each radian of the way.
        way = np.ptp(self.x) + reach.length
        sizes = shortest * np.cbrt(_DAMPING * shortest / way).clip(max=1.5)
        if (np.diff(self.x) / np.maximum(sizes[1:], sizes[:-1])).sum() > 4 * most:
            raise ValueError(
                f"the drift carries detail as fine as {shortest.min():.2g} over {way:.3g}, which "
                "is too far for a mesh to follow; smooth the data, or use paths"
            )
        return np.maximum(sizes, way / most)

    def longest_step(self, lag: float, length: float) -> float:
        """For a step of about that length."""
        span = self.survey.lags[-1]
        if not self.are_there or length * self.speeds.max() < _STEP * self.detail:
            return np.inf
        speeds = self._speeds(np.array([self.model.start + min(lag + length / 2, span)]))
        steps = _STEP * self._shortest(speeds, speeds * (lag + length)) / speeds
        return float(max(np.nan_to_num(steps, nan=np.inf).min(), span / _MOST_STEPS))

    def _speeds(self, times: Array) -> Array:
        return np.abs(np.nan_to_num(self.model.drift.trial(self.x, times))).max(axis=0)

    def _shortest(self, speeds: Array, ways: Array) -> Array:
        """The length of a radian of those that outlast these ways."""
        model = self.model
        lengths = ways * _LENGTHS
        losses = self.noise * model.damping(1 / lengths) * lengths / speeds
        if not model.order:  # a clock with memory takes its share of each radian
            exponents = model.exponent(1j * speeds / lengths)
            losses = losses + exponents.real / np.abs(exponents)
        lasting = np.where(losses / _LENGTHS < _FADED, lengths, np.inf).min(axis=0)
        return np.maximum(lasting, self.detail)

"""A reaction at the nodes."""

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.mesh.model import LineModel
from fpde_dask.mesh.space import Space


class Reacting:
    """If u cannot be negative, f is mirrored below 0.

    An iterate may dip there, where a law such as u/(u + K) has a pole and then a false solution.
    """

    def __init__(self, model: LineModel, space: Space, times: Array) -> None:
        assert model.reaction
        self.reaction, self.space, self.is_mirrored = model.reaction, space, False
        self._sides = space.sides(times[:1]) if space.is_steady else None
        at_zero = self(np.zeros((len(times), len(space.x))), times)
        data = space.initial, space.system(times).load, at_zero
        self.is_mirrored = all(each.min() >= -1e-9 * np.abs(each).max() for each in data)

    def __call__(self, states: Array, times: Array) -> Array:
        """Some values may be NaN."""
        if not (self.is_mirrored and states.min() < 0):
            return self._values(states, times)
        values = self._values(np.abs(states), times)
        return np.where(states < 0, 2 * self._values(0 * states, times) - values, values)

    def slopes(self, state: Array, t: float) -> Array:
        nudges = 1e-7 * np.abs(state) + 1e-10 * np.abs(state).max() + 1e-150
        low, high = self(np.array([state, state + nudges]), np.array([t, t]))
        return np.nan_to_num((high - low) / nudges, posinf=0.0, neginf=0.0)

    def check(self, state: Array, t: float) -> None:
        """Raises `ValueError` if it is not finite at this state."""
        free = self.space.is_free
        values = np.abs(state) if self.is_mirrored else state
        self.reaction.checked(self.space.sides(np.array([t]))[0][:1, free], t, values[free])

    def _values(self, states: Array, times: Array) -> Array:
        reaction = self.reaction
        count = states.shape[1]
        t = np.repeat(times, count) if reaction.uses_time else times[0]
        if not reaction.moves:
            values = reaction.values(np.empty((1, 0)), t, states.ravel()).reshape(states.shape)
        else:
            values = np.zeros(states.shape)
            for places, weights in zip(*(self._sides or self.space.sides(times)), strict=True):
                own = reaction.values(np.tile(places, len(times))[None], t, states.ravel())
                values += weights * own.reshape(states.shape)
        return np.where(self.space.is_free, values, 0.0)

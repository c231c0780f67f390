"""What a survey needs to know of how u can grow, and of a reaction's shapes in t and x."""

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.mesh.faces import Rooms
from fpde_dask.mesh.model import LineModel, Term

_OFFSETS = np.geomspace(1e-9, 1e12, 2500)


def reaction_terms(model: LineModel, size: float) -> list[Term]:
    """As functions of t and x, at a few values of u."""
    reaction = model.reaction
    if not reaction or not reaction.varies:
        return []
    terms = [Term(reaction.at(u)) for u in size * np.array([0.37, 1.13])]
    for term in terms:
        term.uses_time, term.moves = reaction.uses_time, reaction.moves
    return terms


def usual_size(model: LineModel, rooms: Rooms, near: Array) -> float:
    """Of u, about these places."""
    x = np.add.outer(near, np.sinh(np.linspace(-3, 3, 31)) * bool(model.reaction)).ravel()
    return float(np.abs(_data(model, rooms, np.append(near, x[rooms.contain(x)]))).max() or 1.0)


def fastest_growth(model: LineModel, rooms: Rooms, near: Array, times: Array) -> float:
    """The rate at which a wall with a negative rate, or the reaction, can make u grow."""
    rates = [0.0]
    for face in (each for each in rooms.faces if each.condition):
        at = np.array([face.at])
        gain = min(face.terms[0].trial(at, times).min(), 0.0)
        rates.append(gain**2 * model.noise.trial(at, times).max() * model.triplet.diffusion)
    return float(np.nanmax(rates)) + (_steepest(model, rooms, near, times) if model.reaction else 0)


def _steepest(model: LineModel, rooms: Rooms, near: Array, times: Array) -> float:
    """The largest slope of the reaction, near by and far away."""
    x = _far_and_wide(rooms, near)
    data = _data(model, rooms, x)
    shares = np.arange(-10 if data.min() < 0 else 0, 11) / 10
    size = usual_size(model, rooms, near)
    # A source or a wall may take u beyond its data.
    top = np.abs(data).max() if _outgrows(model, rooms, near, times) else 1e6 * size
    beyond = np.geomspace(1.1 * size, np.clip(top, 1.2 * size, 1e9 * size), 60)
    u = np.concatenate([-beyond[::-1]] * bool(data.min() < 0) + [size * shares, beyond])
    slopes = np.diff(_values(model, x[::9], times, u), axis=0) / np.diff(u)[:, None, None]
    return float(slopes.max(where=np.isfinite(slopes), initial=0.0))


def first_to_blow_up(model: LineModel, rooms: Rooms, near: Array, times: Array) -> list[float]:
    """The peaks of the data, if the reaction outgrows u. A blow-up there ends u everywhere."""
    if not _outgrows(model, rooms, near, times):
        return []
    x = _far_and_wide(rooms, near)
    peaks = []
    distances = np.abs(x - near[0])
    for term in (each for each in (model.initial, model.source) if each.moves):
        heights = np.nan_to_num(np.abs(term.trial(x, times))).max(axis=0)
        own = np.where(heights >= 0.9 * heights.max(), distances, np.inf).argmin()
        if distances[own] > 0.1 * _OFFSETS[-1] and np.isinf(rooms.hull).any():
            raise ValueError(
                f"{term.name} has no bound, so under this reaction u blows up at once far out; "
                "cap it, or give a bounded domain"
            )
        peaks.append(float(x[own]))
    return peaks


def _outgrows(model: LineModel, rooms: Rooms, near: Array, times: Array) -> bool:
    x = _far_and_wide(rooms, near)
    signs = [1, -1] if _data(model, rooms, x).min() < 0 else [1]
    u = np.outer([1e4, 1e12], signs).ravel() * usual_size(model, rooms, near)
    large, huge = (_values(model, x[::9], times, u) / u[:, None, None]).reshape(2, -1)
    return bool(((huge >= 10 * large) & (huge > 0)).any())


def _far_and_wide(rooms: Rooms, near: Array) -> Array:
    x = np.add.outer(near[0], np.concatenate([-_OFFSETS, _OFFSETS]))
    return np.append(near, x[rooms.contain(x)])


def _data(model: LineModel, rooms: Rooms, x: Array) -> Array:
    times = model.start + model.grid.spans.max() * np.linspace(0.02, 0.98, 7)
    initial, exterior = model.initial.trial(x, times), model.exterior.trial(rooms.knots, times)
    values = np.concatenate([initial.ravel(), exterior.ravel(), [0]])
    return values[np.isfinite(values)]


def _values(model: LineModel, x: Array, times: Array, u: Array) -> Array:
    """With the shape (u, times, places)."""
    assert model.reaction
    x, times = (
        x[: None if model.reaction.moves else 1],
        times[: None if model.reaction.uses_time else 1],
    )
    u, t, x = np.meshgrid(u, times, x, indexing="ij")
    return model.reaction.values(x.reshape(1, -1), t.ravel(), u.ravel()).reshape(u.shape)

"""What time steps must know beforehand: where the problem's functions jump, bend or ripple."""

from typing import NamedTuple

import numpy as np

from fpde_dask._checks import Array
from fpde_dask._sizes import a_few
from fpde_dask.mesh.curves import curves_of
from fpde_dask.mesh.model import LineModel, Term
from fpde_dask.profiles.panels import Panels, Pole, Relevance, distance_to, panels_of

_SEEDS, _SEEDS_OF_A_CALLABLE = 23, 8191
_MISSED = 1e-7  # of a pole's integral, in the step that touches it
_MOST_SAMPLES, _MOST_READINGS = 24, 10**6
_WITHIN = np.array([0.05, 0.5, 0.95])


class Timeline(NamedTuple):
    """In lags from the start."""

    jumps: Array
    kinks: Array
    places: Array
    details: Array
    """As those of `Panels`."""
    first_step: float
    """At most. It is finite if there is a pole at the start."""
    samples: Array
    """A few real times at which the functions show all their shapes."""
    spells: Array
    """The real times between which the coefficients are smooth."""

    def steady_bound(self, model: LineModel, term: Term, x: Array, sign: int = 1) -> Array:
        """A steady value of sign·term that carries paths at least as far.

        A clock runs in a brief spell for as long as it would in that spell alone.
        """
        if not term.uses_time:
            return sign * np.nan_to_num(term.trial(x, self.samples))[0]
        most = (sign * np.nan_to_num(term.trial(x, self.samples))).max(axis=0)
        lengths = np.diff(self.spells)
        if len(lengths) * len(x) ** term.moves > _MOST_READINGS:
            return most
        shares = model.exponent(np.array(1 / lengths.sum())) / model.exponent(1 / lengths)
        times = (self.spells[:-1, None] + lengths[:, None] * _WITHIN).ravel()
        values = sign * np.nan_to_num(term.trial(x if term.moves else x[:1], times))
        values = values.reshape(len(lengths), len(_WITHIN), -1).max(axis=1)
        return np.minimum(np.maximum(most, values.max(axis=0)), shares @ values.clip(0))


def timeline_of(model: LineModel, terms: list[Term], places: Array) -> Timeline:
    """Where t and x are entangled, the terms are read at these places."""
    start = model.start
    span = float(model.grid.spans.max())
    relevance = Relevance(
        lambda t: np.full(len(t), 1 / span), lambda t: np.full(len(t), span), span
    )
    found: list[Panels] = []
    edges = [start + span * np.array([0.0, 1.0])]
    peaks = [start + span * np.array([0.013, 0.37, 0.71, 0.994])]
    for term in terms:
        parts, slices = curves_of(term, "t", places)
        count = _SEEDS_OF_A_CALLABLE if term.function.is_opaque else _SEEDS
        shares = np.concatenate([[0.0], (np.arange(count - 1) + 0.83) / count, [1.0]])
        knots = start + span * shares
        for curve in parts + slices:
            found.append(own := panels_of(curve, np.array([knots[:-1], knots[1:]]), relevance))
            middles = (own.edges[1:] + own.edges[:-1]) / 2
            with np.errstate(all="ignore"):
                values = np.nan_to_num(curve.values(middles), posinf=0.0, neginf=0.0)
            if term in model.coefficients:
                edges.append(own.edges)
            if not own.poles:
                peaks.append(middles[[values.argmin(), values.argmax()]])

    def lags(parts: list[Array]) -> Array:
        """Those that differ by more than their error."""
        each = np.unique(np.concatenate([np.empty(0), *parts])) - start
        each = each[distance_to(np.append(0.0, model.lags), each) > 1e-14 * (abs(start) + each)]
        return each[np.diff(each, prepend=0.0) > 1e-14 * (abs(start) + each)]

    singular = np.unique(np.concatenate([np.empty(0), *(each.singular for each in found)])) - start
    jumps = np.concatenate([np.empty(0), *(each.singular[each.are_jumps] for each in found)])
    jumps = np.union1d(lags([jumps]), _met(model.lags, np.sort(jumps) - start, start))
    kinks = np.union1d(lags([singular + start]), _met(model.lags, singular, start))
    kinks = kinks[distance_to(jumps, kinks) > 1e-9 * span]
    places = np.concatenate([np.empty(0), *(each.places for each in found)]) - start
    details = np.concatenate([np.empty(0), *(each.details for each in found)])
    first = min((_step_at(p, start, span) for each in found for p in each.poles), default=np.inf)
    order = np.argsort(places)
    samples = a_few(np.unique(np.concatenate(peaks)), _MOST_SAMPLES)
    samples = np.unique(np.concatenate([samples, *(term.sightings[0] for term in terms)]))
    spells = np.unique(np.concatenate(edges))
    return Timeline(jumps, kinks, places[order], details[order], first, samples, spells)


def _met(lags: Array, singular: Array, start: float) -> Array:
    return lags[distance_to(singular, lags) <= 1e-14 * (abs(start) + lags)]


def _step_at(pole: Pole, start: float, span: float) -> float:
    """The first step that a pole at the start asks for. Refuses one that rounding hides."""
    if pole.power > 0.995:
        cause = "has no integral"
    else:
        step = span * _MISSED ** (1 / (1 - pole.power))
        if step > max(2**6 * np.spacing(abs(pole.at)), 1e-150 * span):
            return step if pole.at == start else np.inf
        cause = "is too steep for a mesh; cap it there, keeping its integral"
    raise ValueError(
        f"{pole.name} has a pole of order {pole.power:.2g} at t = {pole.at:.9g}, which {cause}"
    )

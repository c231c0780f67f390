"""Bounds on the special functions over intervals, for those that are not simply monotone."""

import itertools
from typing import Any

import numpy as np

from fpde_dask.expressions.operations import OPERATIONS

Bounds = tuple[Any, Any]

_SAMPLES = 9
_WAVES = {"sinc", "j0", "j1", "y0", "y1", "jv", "yv", "hyp1f1", "mittag_leffler"}
_GAMMAS = {"gamma", "gammaln", "rgamma", "digamma", "beta"}  # these wave on the negative side
_DOMAINS = {
    **dict.fromkeys(("arcsin", "arccos", "arctanh", "erfinv"), (-1.0, 1.0)),
    **dict.fromkeys(("exp1", "k0", "k1", "k0e", "k1e", "y0", "y1"), (0.0, np.inf)),
    **dict.fromkeys(("gammainc", "gammaincc", "kv", "kve", "yv"), (0.0, np.inf)),
    "betainc": (0.0, 1.0),
    "arccosh": (1.0, np.inf),
    "log1p": (-1.0, np.inf),
    "hyp2f1": (-np.inf, 1.0),
}
"""Of the last argument."""
_MONOTONE = {*_DOMAINS, "erfcx", "erfi", "i1"} - {*_WAVES, "hyp2f1", "kv", "kve"}


def sine_bounds(name: str, low: Any, high: Any) -> Bounds:
    """Of sin or cos."""
    ends = OPERATIONS[name].apply(low), OPERATIONS[name].apply(high)
    crest = np.pi / 2 * (name == "sin")

    def holds(angle: float) -> Any:
        return ~(np.floor((high - angle) / (2 * np.pi)) < (low - angle) / (2 * np.pi))

    return (
        np.where(holds(crest + np.pi), -1.0, np.minimum(*ends)),
        np.where(holds(crest), 1.0, np.maximum(*ends)),
    )


def special_bounds(name: str, given: list[Bounds]) -> Bounds:
    """From a few values, where the arguments move too little for a turn to lie between those."""
    if name in _DOMAINS:
        given = [*given[:-1], tuple(np.clip(end, *_DOMAINS[name]) for end in given[-1])]
    is_monotone = name in _MONOTONE
    shares = np.linspace(0, 1, 2 if is_monotone else _SAMPLES)
    sides = [
        [low] if low is high else [low, *(low + (high - low) * s for s in shares[1:-1]), high]
        for low, high in given
    ]
    function = OPERATIONS[name].apply
    values = np.array(np.broadcast_arrays(*(function(*at) for at in itertools.product(*sides))))
    least, most = np.fmin.reduce(values), np.fmax.reduce(values)
    if is_monotone:
        return least, most
    margin = (most - least) / 4
    is_unknown = np.False_
    for low, high in given:
        is_unknown = is_unknown | _may_turn_unseen(name, low, high)
    if name == "arctan2":  # it jumps across the negative axis
        (y_low, y_high), (x_low, _) = given
        is_unknown = (y_low <= 0) & (y_high >= 0) & (x_low <= 0)
    limit = _envelope(name, *given[-1])
    return np.where(is_unknown, -limit, least - margin), np.where(is_unknown, limit, most + margin)


def _may_turn_unseen(name: str, low: Any, high: Any) -> Any:
    width, nearest = high - low, np.maximum(np.maximum(low, -high), 0.0)
    if name in _GAMMAS:
        has_pole = (low <= 0) & (np.minimum(np.floor(high), 0) >= low) & (name != "rgamma")
        return has_pole | (width > 1 + np.maximum(low, 0.0) / 2)
    if name in ("csch", "expi", "kv", "kve", "iv", "ive"):
        return (width > 0) & (width > nearest + 1e-3 * (name in ("iv", "ive")))
    return width > (1.0 if name in _WAVES else 1 + nearest / 2)


def _envelope(name: str, low: Any, high: Any) -> Any:
    """A bound on the size, however wide the interval."""
    nearest = np.maximum(np.maximum(low, -high), 1e-300)
    if name == "sinc":
        return np.minimum(1 / (np.pi * nearest), 1.0)
    if name in ("j0", "j1"):
        return np.minimum(0.83 / np.sqrt(nearest), 1.0)
    return np.pi if name == "arctan2" else np.inf

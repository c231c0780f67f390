"""Problems with each thing that a reaction can be combined with, and their solutions."""

from typing import Any, NamedTuple

import numpy as np

import fpde_dask as fd
from tests.reactions.solutions import on_circle, on_interval, solved

X = np.array([0.5, 1.7])
SLOW, JUMPS, HEAT = fd.Caputo(0.7), fd.FractionalLaplacian(1.5), fd.FractionalLaplacian(2)
ROOM = fd.Interval(0, 2)


class Case(NamedTuple):
    problem: fd.Problem
    t: float
    exact: Any
    """A function of nothing."""
    branches: bool = True


def wave(x):
    return 0.3 + 0.25 * np.cos(x)


def case(reaction, rest, t=1, *, time=SLOW, space=JUMPS, mesh=None, branches=True, **options):
    """`rest` is the reaction, the source and the decay together, as a function of t, x and u."""
    options = {"initial": "0.3 + 0.25*cos(x)"} | options
    start = options.get("start", 0)
    clock, span = (time, t - start) if t < np.inf else (fd.Caputo(1), 30)

    def exact():
        return solved(clock, (mesh or (lambda: on_circle(space)))(), wave, rest, span, X)

    return Case(fd.Problem(time, space, reaction=reaction, **options), t, exact, branches)


def logistic(t, x, u):
    return u * (1 - u)


def inlet(t, x, u):
    """The finite volumes' first cell sees h = t/(1 + t) half a cell away."""
    return u * (1 - u) + (x == x[0]) * 2 * 60**2 * t / (1 + t)


FISHER = "u*(1 - u)"
CASES = {
    "mixed": case(FISHER, logistic, 2, time=fd.MixedCaputo([1, 0.5], [1, 0.7])),
    "tempered": case(FISHER, logistic, time=fd.TemperedCaputo(0.6, 0.5)),
    "low order": case(FISHER, logistic, 0.5, time=fd.Caputo(0.25)),
    "skew and drift": case(FISHER, logistic, space=fd.RieszFeller(1.3, 1, 0.5, 0.8, drift=1)),
    "source and decay": case(
        "-u^2",
        lambda t, x, u: -(u**2) - 0.5 * u + (t + 3) * (1 + np.sin(x)) / 4,
        4,
        source="t*(1 + sin(x))/4",
        decay=0.5,
        start=3,
    ),
    "strong decay": case(
        "-u^2",
        lambda t, x, u: 20 * (1 + np.sin(x)) - u**2 - 30 * u,
        source="20*(1 + sin(x))",
        decay=30,
    ),
    "rate in t and x": case(
        "(1 + sin(x))*exp(-t)*u*(1 - u)", lambda t, x, u: (1 + np.sin(x)) * np.exp(-t) * u * (1 - u)
    ),
    "callable": case(
        lambda t, x, u: np.cos(u + x) * t, lambda t, x, u: np.cos(u + x) * t, branches=False
    ),
    "saturating": case("-u/(0.5 + u)", lambda t, x, u: -u / (0.5 + u), branches=False),
    "before a blow-up": case("u^2", lambda t, x, u: u**2, 0.5, branches=False),
    "pulse": case(
        "-u^2",
        lambda t, x, u: 20 * np.exp(-((100 * (t - 0.6)) ** 2)) - u**2,
        source="20*exp(-(100*(t - 0.6))^2)",
        branches=False,
    ),
    "absorbing": case(FISHER, logistic, space=HEAT, mesh=on_interval, domain=ROOM),
    "inlet": case(
        FISHER, inlet, space=HEAT, mesh=on_interval, domain=ROOM, exterior="(x < 1)*t/(1 + t)"
    ),
    "closed": case(
        FISHER, logistic, space=HEAT, mesh=lambda: on_interval(True), domain=fd.Reflecting(ROOM)
    ),
    "spectral": case(
        FISHER,
        logistic,
        space=fd.FractionalLaplacian(1.2, spectral=True),
        mesh=lambda: on_interval(power=0.6),
        domain=ROOM,
    ),
    "steady": case(
        "-u^2",
        lambda t, x, u: 1 - u**2,
        np.inf,
        space=HEAT,
        mesh=on_interval,
        domain=ROOM,
        source=1,
    ),
    "bratu": case(
        "0.5*exp(u)",
        lambda t, x, u: 0.5 * np.exp(u),
        np.inf,
        space=HEAT,
        mesh=on_interval,
        domain=ROOM,
        branches=False,
    ),
    "steady on the whole space": case(
        "-u^2", lambda t, x, u: 1 + np.sin(x) - u**2 - 3 * u, np.inf, source="1 + sin(x)", decay=3
    ),
}

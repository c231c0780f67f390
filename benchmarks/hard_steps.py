"""Random stepped problems on the unit interval, with solutions by finite differences.

Each is then written in units of length and time that range from 10⁻⁹ to 10⁹.
"""

import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

import fpde_dask as fd

_NAMES = {name: getattr(np, name) for name in ("exp", "tanh", "sin", "cos", "abs")}


class Column(NamedTuple):
    """D u = c u″ + b u′ − q u + g on (0, 1), read at t = 1. The texts are formulas in x."""

    x: float
    c: str = "1"
    b: str = "0*x"
    q: str = "0"
    g: str = "0"
    phi: str = "0"
    pulse: tuple[float, float, float] = (0.0, 0.0, math.inf)
    """The height of the exterior data at x = 0, and when they begin and end."""
    fine: tuple[float, float] = (0.0, 1.0)
    """Where the mesh must be fine, and over what width."""


def _mesh(column: Column, cells: int) -> np.ndarray:
    centre, width = column.fine
    nodes = centre + width * np.sinh(
        np.linspace(*np.arcsinh(np.array([-centre, 1 - centre]) / width), cells)
    )
    nodes[[0, -1]] = 0.0, 1.0
    return nodes


def solution(column: Column, alpha: float, cells: int = 4000) -> float:
    """By Talbot's inversion of the Laplace transform in time."""
    nodes = _mesh(column, cells)
    gaps = np.diff(nodes)
    volumes = (gaps[1:] + gaps[:-1]) / 2
    within = (nodes[1:-1] - gaps[:-1] / 2)[:, None] + volumes[:, None] * (np.arange(32) + 0.5) / 32

    def over_c(text: str) -> np.ndarray:
        c, value = (eval(each, _NAMES, {"x": within}) + 0 * within for each in (column.c, text))
        return (value / c).mean(axis=1) * volumes

    one, b, q, g, phi = map(over_c, ("1", column.b, column.q, column.g, column.phi))
    lower, upper = 1 / gaps[:-1] - b / volumes / 2, 1 / gaps[1:] + b / volumes / 2

    def transform(s: complex, inlet: float) -> complex:
        bands = np.array(
            [np.roll(-upper, 1), lower + upper + q + s**alpha * one, np.roll(-lower, -1)]
        )
        known = (0.0 if inlet else 1.0) * (s ** (alpha - 1) * phi + g / s)
        known[0] += lower[0] * inlet / s
        u = np.concatenate([[inlet / s], linalg.solve_banded((1, 1), bands, known), [0]])
        return np.interp(column.x, nodes, u)

    def inverse(t: float, inlet: float, count: int = 32) -> float:
        angle = (np.arange(count // 2) + 0.5) * 2 * np.pi / count
        cot = 1 / np.tan(0.6407 * angle)
        points = count / t * (0.5017 * angle * cot - 0.6122 + 0.2645j * angle)
        slope = 0.5017 * (cot - 0.6407 * angle * (1 + cot**2)) + 0.2645j
        values = np.array([transform(s, inlet) for s in points])
        return float(2 / t * (np.exp(points * t) * slope * values).sum().imag)

    height, begins, ends = column.pulse
    steps = (
        sign * inverse(1 - at, 1.0) for sign, at in ((1, begins), (-1, ends)) if at < 1 and height
    )
    return inverse(1.0, 0.0) + height * sum(steps)


def problem_of(column: Column, alpha: float, length: float, time: float) -> fd.Problem:
    def written(text: str, factor: float) -> str:
        return f"{factor!r}*({re.sub(r'(?<![a-z])x(?![a-z])', f'(x/{length!r})', text)})"

    rate, (height, begins, ends) = time**-alpha, column.pulse
    space = fd.FractionalLaplacian(
        2, 1, written(column.c, rate * length**2), written(column.b, rate * length)
    )
    lasts = f"({begins * time!r} <= t < {ends * time!r})" if ends < math.inf else "1"
    return fd.Problem(
        fd.Caputo(alpha),
        space,
        written(column.phi, 1.0) if column.phi != "0" else 0,
        written(column.g, rate) if column.g != "0" else 0,
        decay=written(column.q, rate),
        domain=fd.Interval(0, length),
        exterior=f"{height!r}*{lasts}*(x < {length / 2!r})" if height else 0,
    )


def _between(rng: np.random.Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())


def _bump(rng: np.random.Generator, centre: float, width: float) -> str:
    shapes = "(abs(x - {0}) < {1})", "exp(-((x - {0})/{1})**2)", "1/(1 + ((x - {0})/{1})**2)**2"
    return shapes[rng.integers(3)].format(centre, width)


def layers(rng: np.random.Generator) -> Column:
    centre, width, c = rng.uniform(0.3, 0.7), _between(rng, 3e-3, 5e-2), _between(rng, 0.03, 0.3)
    bump, strength = _bump(rng, centre, width), _between(rng, 0.05, 1) / width
    base = Column(rng.uniform(0.2, 0.8), c=f"{c}", phi="sin(3*x)", fine=(centre, width))
    kinds = [
        {"c": f"{c}/(1 + {strength}*{bump})"},
        {"q": f"{c * strength}*{bump}"},
        {"g": f"{c * strength}*{bump}"},
        {"b": f"{c * min(strength, 0.5 / width) * rng.choice([-1, 1])}*{bump}"},
    ]
    return base._replace(**kinds[rng.integers(4)])


def wells(rng: np.random.Generator) -> Column:
    c, depth = _between(rng, 0.05, 1), rng.uniform(0.5, 3)
    drifts = f"{-16 * depth * c}*(x - 0.5)/2", f"{2 * math.pi * depth * c}*sin({4 * math.pi}*x)"
    data = {"phi": "1"}, {"g": "1"}, {"phi": "x > 0.5"}
    return Column(rng.uniform(0.1, 0.9), f"{c}", drifts[rng.integers(2)], **data[rng.integers(3)])


def strong_decay(rng: np.random.Generator) -> Column:
    q = _between(rng, 30, 1e6)
    reach, decay = q**-0.5, f"{q}" + "*(1 + x)" * int(rng.integers(2))
    source = f"{q * rng.uniform(0.1, 2)}" if rng.integers(2) else "0"
    return Column(
        reach * rng.uniform(0.2, 2),
        "1 + x",
        q=decay,
        g=source,
        pulse=(1.0, 0.0, math.inf),
        fine=(0.0, reach),
    )


def pulses(rng: np.random.Generator) -> Column:
    lasts, begins, c = _between(rng, 3e-3, 0.1), rng.uniform(0, 0.8), _between(rng, 0.02, 0.2)
    pulse, phi = (1 / lasts, begins, begins + lasts), str(rng.integers(2))
    return Column(rng.uniform(0.1, 0.4), f"{c}*(1 + 0.5*sin(5*x))", phi=phi, pulse=pulse)


def near_a_wall(rng: np.random.Generator) -> Column:
    x, c = _between(rng, 1e-4, 3e-2), _between(rng, 0.05, 0.5)
    drift, data = f"{c * rng.uniform(-3, 8)}*(1 + x)", [{"phi": "1"}, {"g": "1"}][rng.integers(2)]
    return Column(x, f"{c}*(1 + x)", drift, fine=(0.0, x), **data)


FAMILIES: dict[str, Callable[[np.random.Generator], Column]] = {
    each.__name__.replace("_", " "): each
    for each in (layers, wells, strong_decay, pulses, near_a_wall)
}


def drawn(family: str, seed: int) -> tuple[fd.Problem, float, float, Any]:
    """A problem, t, x and u. Half of them are in other units."""
    rng = np.random.default_rng(seed)
    column, alpha = FAMILIES[family](rng), float(rng.choice([1.0, rng.uniform(0.3, 0.95)]))
    length, time = (_between(rng, 1e-9, 1e9) for _ in range(2)) if rng.integers(2) else (1.0, 1.0)
    return problem_of(column, alpha, length, time), time, column.x * length, solution(column, alpha)

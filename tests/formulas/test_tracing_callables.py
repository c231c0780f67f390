"""Python functions become expressions with the same values, or stay as they are."""

import functools
import math

import numpy as np
import pytest
import scipy
from scipy import interpolate, special, stats

import fpde_dask as fd
from benchmarks.harness import serial
from fpde_dask import _version
from fpde_dask.equation.function import Function
from fpde_dask.equation.problem import model_of
from fpde_dask.formulas.tracing import callables
from tests.support import assert_covered, assert_same_bits, problem, table

KNOTS = np.array([-50, -2, -0.5, 0, 0.3, 1, 2.5, 60])
VALUES = np.cos(KNOTS)
LINE = table(VALUES, x=KNOTS, outside="hold")
SHEET = np.outer(VALUES, VALUES[::-1] + 2)
FIELD = table(SHEET, t=KNOTS, x=KNOTS, outside=0.0)
CENTRE, MATRIX = np.array([0.3, -1.0]), np.array([[2.0, 0.5], [0.5, 1.0]])
SPLINE = interpolate.CubicSpline(KNOTS, VALUES)
HELD = interpolate.interp1d(KNOTS, VALUES, bounds_error=False, fill_value=(2, 3))
GRID = interpolate.RegularGridInterpolator((KNOTS, KNOTS), SHEET)


def gaussian(x, centre, width=0.5):
    return np.exp(-((np.asarray(x, dtype=float) - centre) ** 2) / width)


def wells(x):
    total = np.zeros(len(x))
    for centre in (-1, 2):
        total += gaussian(x, centre)
    return total


def by_masks(x):
    out = np.zeros_like(x)
    inside = np.abs(x) < 1
    out[inside] = np.sqrt(1 - x[inside] ** 2)
    out[x > 2] += 3
    return out


def shifted_in_place(x):
    x -= CENTRE[:, None]
    return np.exp(-np.einsum("in,ij,jn->n", x, MATRIX, x))


class Plume:
    width = 0.3

    def __call__(self, x):
        return np.exp(-x * x / self.width)


ON_THE_LINE = [
    np.cos,
    special.erfc,
    Plume(),
    wells,
    by_masks,
    functools.partial(gaussian, centre=1),
    np.poly1d([1, 0, -2]),
    SPLINE,
    LINE.__call__,
    lambda x: np.exp(-(x**2)),
    lambda x: ((x > 0) + (x > 1)) * 2.0 + (~(x > 0) & (x > -1)).astype(float),
    lambda x: np.where(x > 0, np.log(x), 0) + x % 2 + x // 3 + x.astype(int),
    lambda x: np.clip(x, 0, None) + x.clip(-1, 1) + np.maximum(x - 1, 0) + np.sinc(x),
    lambda x: np.piecewise(x, [x < 0, x > 1], [lambda y: -y, 2, np.sin]),
    lambda x: np.select([x < 0, x < 1], [1, x], 5) * np.heaviside(x, 0.5) + np.ones(x.shape),
    lambda x: special.j0(x) + special.iv(1.5, abs(x) / 99) + special.expit(x) + special.gamma(2.5),
    lambda x: stats.norm.pdf(x, 1, 0.5) + stats.norm.cdf(x, scale=2) + scipy.special.erf(x),
    stats.norm(1, 2).pdf,
    lambda x: np.interp(x, KNOTS, VALUES) + np.interp(x, KNOTS, VALUES, left=0),
    lambda x: 2 * HELD(x),
    lambda x: np.where(abs(x) < 2, SPLINE(x), 0),
    lambda x: np.exp(-((x[:, None] - KNOTS) ** 2)) @ VALUES,
    lambda x: np.array([np.sin(each) for each in x]),
    lambda x: functools.reduce(lambda y, _: y / 2 + np.sin(y), range(60), x),
    lambda t, x: LINE(t) * FIELD(t, x) + FIELD(x, t),
]
IN_THE_PLANE = [
    shifted_in_place,
    lambda x: np.exp(-np.sum(x**2, axis=0)) + np.mean(np.cos(x), axis=0) + x.mean(axis=0),
    lambda x: 100.0 * (np.hypot(x[0] - 0.3, x[1]) < 1),
    lambda x: np.linalg.norm(x.T - CENTRE, axis=1) + np.linalg.norm(x, 1, axis=0),
    lambda x: np.cos(CENTRE @ x) + np.dot(x.T, CENTRE) + np.prod(x, axis=0) + abs(x).max(axis=0),
    lambda x: np.all(abs(x) < 1, axis=0) + 2.0 * (x > 0).sum(axis=0) + (x > 1).any(axis=0),
    lambda x: sum(each**2 for each in x) + np.arctan2(x[1], x[0]),
    lambda x: GRID(x.T) + GRID((x[1], x[0])),
]
UNTRACED = [
    np.vectorize(math.erf),
    interpolate.PchipInterpolator(KNOTS, VALUES),
    lambda x: x - x.mean(),
    lambda x: x / len(x),
    lambda x: x + np.random.default_rng().random(),
    lambda x: x + np.arange(len(x)),
    lambda x: np.cos(x) if x.dtype == float else np.sin(x),
    lambda x: np.exp(1j * x).real,
    lambda x: np.cos(x).astype(np.float32),
    lambda x: x if (x > 0).all() else -x,
    lambda x: LINE(2 * x),
    lambda x: special.airy(x)[0],
    lambda x: np.exp(-((x[:, None] - np.arange(5000)) ** 2)).sum(axis=1),
    lambda x: functools.reduce(lambda y, _: y * (1 - y), range(6000), x),
]


def read(given, dim=1):
    return Function("source", given, dim, may_use_time=True)


@pytest.mark.parametrize(
    ("given", "dim"), [(f, 1) for f in ON_THE_LINE] + [(f, 2) for f in IN_THE_PLANE]
)
def test_a_trace_has_the_functions_values(given, dim):
    function, rng = read(given, dim), np.random.default_rng(1)
    points, t = rng.normal(0, 1.5, (dim, 500)), rng.random(500)
    assert not function.is_opaque
    real = function.untraced()(points.copy(), t)
    np.testing.assert_allclose(function(points, t), real, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("given", UNTRACED)
def test_what_no_formula_says_is_still_called(given):
    assert read(given).is_opaque


@pytest.mark.parametrize(
    ("given", "text", "dim"),
    [
        (lambda x: np.exp(-(x**2)), "exp(-x^2)", 1),
        (lambda x: np.exp(-(x * x).sum(axis=0)), "exp(-r^2)", 3),
        (lambda x: np.linalg.norm(x, axis=0) < 1, "r < 1", 2),
        (lambda t, x: (t < 1) * np.sqrt(x), "(t < 1)*sqrt(x)", 1),
    ],
)
def test_a_function_is_the_expression_that_it_spells(given, text, dim):
    assert read(given, dim).formula == read(text, dim).formula


def test_coefficients_and_reactions_give_the_bits_of_their_expressions():
    def drift(x):
        out = np.empty(x.shape)
        out[0], out[1] = -x[1], np.sin(x[0])
        return out

    written = fd.Brownian(2, [["1 + cos(x2)^2", 0], [0, 1]], ["-x2", "sin(x1)"])
    called = fd.Brownian(2, lambda x: [[1 + np.cos(x[1]) ** 2, 0], [0, 1]], drift)
    pair = [problem("cos(x1)", space=space) for space in (written, called)]
    assert not any(field.is_callable for field in model_of(pair[1]).fields.values())
    assert_same_bits(*(serial(p, 1, [0, 0], paths=2000, seed=1) for p in pair))
    pair = [problem(0.3, reaction=f) for f in ("u*(1 - u)", lambda u: u * (1 - u))]
    assert model_of(pair[1]).reaction.degree == 2
    assert_same_bits(*(serial(p, 1, 0, paths=2000, seed=1) for p in pair))


def test_a_run_reads_what_a_function_closes_over_now():
    level = [1.0]
    p = problem(lambda x: level[0] + 0 * x)
    level[0] = 2.0
    assert serial(p, 1, 0, paths=1000).u == pytest.approx(2)


def test_the_users_own_arrays_stay_writable():
    knots, values = KNOTS.copy(), VALUES.copy()
    assert not read(lambda x: np.interp(x, knots, values)).is_opaque
    knots[0] = values[0] = -99


def test_a_spike_inside_a_function_is_in_the_interval():
    def spiked(x):
        near = (x[0] - 1.3) ** 2 + (x[1] - 0.7) ** 2
        return np.exp(-(x**2).sum(axis=0)) + 1e6 * np.exp(-near / 1e-6)

    ds = serial(problem(spiked, alpha=0.7, beta=2, dim=2), 1, [0, 0], seed=1)
    assert ds.clt_lower < 0.3740 < ds.clt_upper < ds.clt_lower + 1.2


@pytest.mark.parametrize(
    ("initial", "mass"),
    [
        (
            lambda x: (
                np.exp(-(x**2).sum(axis=0))
                + 100 * np.exp(-((x[0] - 20) ** 2 + (x[1] - 7) ** 2) / 0.01)
            ),
            2 * np.pi,
        ),
        (lambda x: 100.0 * (np.hypot(x[0] - 20.3, x[1] - 7.2) < 0.1), np.pi),
    ],
)
def test_a_spill_off_the_grid_counts(initial, mass):
    p = fd.ForwardProblem(fd.Caputo(1), fd.FractionalLaplacian(2, dim=2), initial)
    ds = serial(p, 1, {"x1": [0, 1], "x2": [0, 1]}, paths=2**19, seed=1)
    assert abs(ds.mass - mass) < 3.9 * ds.mass_stderr + 1e-9 < 0.005 * mass


def test_a_brief_pulse_inside_a_function_is_met():
    p = problem(0, lambda t, x: 1e7 * (abs(t - 0.37) < 5e-8), alpha=1, beta=2)
    assert_covered(serial(p, 1, 0, seed=1), 1, 0.01)
    assert serial(p, 1, 0, method=fd.Mesh()).u == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(
    ("options", "is_redrawn"),
    [({"reaction": lambda u: u * (1 - u)}, True), ({"decay": lambda x: 1 + np.cos(x)}, False)],
)
def test_a_checkpoint_of_an_opaque_callable_opens(tmp_path, monkeypatch, options, is_redrawn):
    def solved(paths):
        return fd.solve(problem(0.3, **options), 0.3, 0, paths=paths, seed=1, checkpoint=path)

    path = tmp_path / "run"
    with monkeypatch.context() as earlier:
        earlier.setattr(callables, "_recorded", lambda *_: None)
        earlier.setattr(_version, "build_id", lambda: "0.1.0+earlier")
        before = solved(2**12)
    after = solved(2**13)
    assert abs(after.u - before.u) < 4 * before.stderr + before.get("bias_estimate", 0) < 0.02
    assert (tmp_path / "run.superseded").exists() >= is_redrawn


def counted_in_place(x):
    count, whole = np.zeros_like(x), np.where(x > 500, 2, 1)
    count[:] = x > 1000
    count += x > 1500
    whole[x > 1000] = 0.5
    return count + whole


def through_an_alias(x):
    same = np.asarray(x, dtype=float)
    same[same > 1000] = 0
    return x


def with_a_fallback(x):
    try:
        return np.where(x > 1000, np.array([math.exp(-abs(each) / 1000) for each in x]), 0)
    except TypeError:
        return 0 * x


def held_on_error(x):
    try:
        return BOUNDED(x)
    except ValueError:
        return BOUNDED(np.clip(x, -50, 60))


class Stages:
    def __call__(self, x):
        return np.array([x > 1000, x > 1500]).sum(0)


BOUNDED = interpolate.interp1d(KNOTS, VALUES)
GAPPED = interpolate.interp1d(KNOTS, VALUES, bounds_error=False)
CYCLE = interpolate.CubicSpline([0, 1, 2, 3], [0, 1, -1, 0], extrapolate="periodic")
SLOPED = interpolate.interp1d(KNOTS, VALUES, fill_value="extrapolate")


@pytest.mark.parametrize(
    ("given", "must_trace"),
    [
        (lambda x: np.sum([x > at for at in (1000, 1500)], axis=0), True),
        (lambda x: np.mean([x > 1000, x > 1500, x], axis=0), True),
        (lambda x: np.add(x > 1000, x > 1500, dtype=float), True),
        (lambda x: np.prod([x > 1, x > 1000], axis=0) + np.prod([x > 1500], axis=0), True),
        (lambda x: np.abs(x > 1000) + (x > 1500), True),
        (lambda x: np.interp(x, [2000, 3000, 1e12], [1, 2, 2], left=0, right=0), True),
        (lambda x: np.maximum(SLOPED(x), 0) + SPLINE(x), True),
        (counted_in_place, True),
        (through_an_alias, True),
        (lambda x: abs(x[:, None] - KNOTS).min(axis=1, initial=1000), False),
        (lambda x: np.fmax(np.sqrt(1000 - x), 0), False),
        (lambda x: np.where(GAPPED(x) > 0, GAPPED(x), 0), False),
        (CYCLE, False),
        (Stages(), False),
        (with_a_fallback, False),
        (held_on_error, False),
    ],
)
def test_numpys_rules_hold_far_from_the_origin_too(given, must_trace):
    function, points = read(given), np.linspace(-4000, 4000, 801)[None] + 0.3
    assert not function.is_opaque or not must_trace
    np.testing.assert_allclose(function(points.copy()), function.untraced()(points), 1e-7, 1e-12)


def test_no_symbol_is_left_in_a_functions_cache():
    cache = {}

    def modes(x):
        total = np.zeros(len(x))
        total += x
        return total + np.cos(np.outer(x, cache.setdefault("k", np.ones(4)))).sum(axis=1)

    assert not read(modes).is_opaque
    assert cache["k"].dtype == float


def test_a_checkpoint_sees_a_change_in_a_brief_pulse(tmp_path):
    height = [1e7]
    p = problem(0, lambda t, x: height[0] * (abs(t - 0.37) < 5e-8), alpha=1, beta=2)
    fd.solve(p, 1, 0, paths=4096, seed=1, checkpoint=tmp_path / "run")
    height[0] = 5e7
    with pytest.raises(ValueError, match="the values of a Python function"):
        fd.solve(p, 1, 0, paths=4096, seed=1, checkpoint=tmp_path / "run")

"""Sources that are brief, singular or strongly decayed are solved, with no warning."""

import math

import numpy as np
import pytest
from scipy import special

import fpde_dask as fd
from benchmarks.hard_problems import relaxation, response
from benchmarks.harness import case_problem, references, serial
from tests.support import assert_within_errors, problem

METHODS = [fd.MonteCarlo(), fd.QuasiMonteCarlo()]
SOLVED = {n: c for n, c in references("hard-data").items() if c["expect"] == "solved"}
MIXED = fd.MixedCaputo([1, 0.6], [1, 0.5])


def solved(p, t, exact, method, paths=2**20, x=0):
    ds = serial(p, t, x, paths=paths, seed=1, method=method)
    assert "warnings" not in ds.attrs
    assert_within_errors(ds, exact)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", SOLVED)
@pytest.mark.long
def test_hard_data(name, method):
    case = SOLVED[name]
    paths = 2**24 if name == "early-pulse" else 2**20
    solved(case_problem(case), case["t"], case["u"], method, paths, case["x"])


CASES = {
    "singular start": (problem(0, "t**(-0.7)", alpha=0.7), 1, 2.99157),
    "nearly not integrable": (problem(0, "t**(-0.99)"), 1, response(0.5, 0, -0.99, 1)),
    "a later start": (
        problem(0, lambda t, x: (t - 5) ** -0.9, start=5),
        6,
        response(0.5, 0, -0.9, 1),
    ),
    "a pole inside": (
        problem(0, lambda t, x: abs(t - 0.3) ** -0.8, alpha=1),
        1,
        5 * (0.3**0.2 + 0.7**0.2),
    ),
    "a pole at t": (problem(0, "abs(1 - t)^-0.3"), 1, 5 / math.gamma(0.5)),
    "off at t": (problem(0, "t < 1", alpha=0.03), 1, 1 / math.gamma(1.03)),
    "a flash": (problem(1, "exp(-((t - 0.37)/1e-9)^2)/1e-9", alpha=1), 1, 1 + math.sqrt(math.pi)),
    "a train": (problem(0, "1000*(t % 10 < 0.001)", alpha=1), 1e4, 1000),
    "a callable's pulse": (problem(0, lambda t, x: abs(t - 3) < 0.1, alpha=1), 1e4, 0.2),
    "steady state": (problem(0, 1, decay=1e4), 1, response(0.5, 1e4, 0, 1)),
    "what outlasts a decay": (problem(1, decay=1e8, alpha=0.3), 1, relaxation(0.3, 1e8, 1)),
    "growth": (problem("cos(x)", "cos(x)", decay=-0.5), 1, 2 - special.erfcx(0.5)),
    "a negative rate": (problem(1, decay=-0.012), 1, special.erfcx(-0.012)),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", CASES)
def test_closed_forms(name, method):
    solved(*CASES[name], method, {"what outlasts a decay": 2**24, "growth": 2**22}.get(name, 2**20))


@pytest.mark.parametrize("method", METHODS)
def test_several_orders(method):
    p, t = problem("cos(x)", "(1 + 0*t)*cos(x)", time=MIXED, decay=50), [0.01, 100]
    exact = fd.exact.fourier_mode(p, 1, t, 0, source=1).real
    ds = serial(p, t, 0, paths=2**20, seed=1, method=method)
    assert_within_errors(ds, exact)
    assert (ds.stderr < 0.0025 * ds.u).all()


def test_before_a_delayed_source_begins_u_is_exactly_zero():
    t = np.array([0.5, 0.7, 1, 2])
    ds = fd.solve(problem(0, "(t > 0.7)*cos(x)"), t, 0, rtol=4e-3, seed=1)
    assert ds.clt_upper[:2].values.tolist() == [[0], [0]]
    assert_within_errors(ds, [response(0.5, 1, 0, each - 0.7) for each in t])


def test_a_source_that_cannot_be_integrated_is_named():
    with pytest.raises(ValueError, match=r"may be infinite.*singular at t = 0"):
        fd.solve(problem(0, "1/t"), 1, 0, seed=1)


def test_an_answer_that_is_exact_but_for_rounding_does_not_warn():
    for seed in range(4):
        ds = serial(problem("0", "t < 1", alpha=1), 0.5, 0, seed=seed)
        assert "warnings" not in ds.attrs
        assert 0.5 - 1e-12 < ds.clt_lower.item() <= 0.5 <= ds.clt_upper.item() < 0.5 + 1e-12

"""What a sample cannot show is found by other means, or warned of."""

import math

import numpy as np
import pytest

import fpde_dask as fd
from benchmarks.coverage import Study, coverage
from benchmarks.harness import case_problem, serial
from benchmarks.honesty import HARD, case_outcome, drawn_outcome
from tests.support import assert_within_errors, problem

SOBOL = fd.QuasiMonteCarlo()
PLANE = {"alpha": 1, "space": fd.Brownian(2)}


def spike(x):
    return np.exp(-((x[0] - 0.3) ** 2 + x[1] ** 2) / 2e-6) / (2e-6 * np.pi)


def warnings(p, **options):
    return serial(p, 1, {"x1": 0}, seed=1, **options).attrs.get("warnings", "")


@pytest.mark.parametrize(
    "p",
    [
        problem("abs(x1 - x2 - 1)^-0.6", dim=2),
        problem("abs(r - 1)^-0.6", dim=3),
        problem("abs(x2 - 1)^-0.6", dim=50),
    ],
)
def test_a_pole_with_no_variance_is_refused(p):
    with pytest.raises(ValueError, match="no variance: initial is singular"):
        warnings(p)


@pytest.mark.parametrize(
    "p",
    [
        problem("abs(x)^-0.3"),
        problem("abs(x)^-0.6"),
        problem("1/r", dim=3),
        problem(lambda x: 50 + np.abs(x - 0.3) ** -0.6),
        problem(0, "t*abs(x + 2)^-0.5"),
        problem("log(abs(x - 1))"),
        problem(lambda x: ((x - 0.3) ** 2).sum(axis=0) ** -0.3, dim=3),
        problem("abs(x - 100)^-0.6", alpha=1, beta=2),
        problem(lambda x: np.zeros(x.shape), "cos(x)"),
        problem("cos(x)", "abs(x - 1e4) < 1"),
    ],
)
@pytest.mark.usefixtures("untraced")
def test_what_does_no_harm_is_not_warned_of(p):
    assert not warnings(p)


@pytest.mark.parametrize("method", [None, SOBOL])
@pytest.mark.parametrize(
    ("p", "term"),
    [
        (problem("cos(x1) + 1e9*exp(-((x1 - 0.3)^2 + x2^2)/2e-10)", **PLANE), "initial"),
        (problem("cos(x)", "1e8*(abs(x - 1) < 1e-9)"), "source"),
        (problem("cos(x)", lambda t, x: 1e9 * (abs(t - 0.61234) < 1e-9)), "source"),
    ],
)
@pytest.mark.usefixtures("untraced")
def test_a_healthy_term_does_not_hide_a_rare_one(p, term, method):
    ds = serial(p, 1, {"x1": 0}, seed=1, method=method)
    if callable(p.source):
        assert term in ds.warnings
    else:  # its range is known; each rare part carries less than 0.1
        assert f"values of {term}" in ds.notes
        assert ds.clt_upper - ds.u > 0.1


@pytest.mark.parametrize("method", [None, SOBOL])
@pytest.mark.parametrize("initial", ["exp(-r^2/2e-6)/(2e-6*pi)", spike])
def test_a_tolerance_waits_for_a_spike(initial, method):
    for seed in range(3):
        p = problem(initial, **PLANE)
        ds = serial(p, 1, [0, 0], atol=1e-2, paths=2**20, seed=seed, method=method)
        assert ds.stop_reason == "cap"


@pytest.mark.parametrize("method", [None, SOBOL])
def test_a_tolerance_reaches_a_steady_state(method):
    ds = fd.solve(problem(0, 1, alpha=1, decay=1), 1e6, 0, atol=1e-2, seed=1, method=method)
    assert_within_errors(ds, 1)


def test_rare_jumps_near_beta_2_are_allowed_for_or_weighted():
    case = HARD["nearly-gaussian-tail"]
    assert not any(case_outcome(case["name"], "plain", seed).misses for seed in range(10))
    ds = serial(case_problem(case), 1, -4, paths=2**23, seed=1, method=SOBOL)
    assert "warnings" not in ds.attrs
    assert_within_errors(ds, case["u"])


@pytest.mark.parametrize(
    ("p", "t", "x", "exact"),
    [
        (case_problem(HARD["switched-off"]), 1.638421, 0, 0.5718860910199077),
        (problem("(r < 1)*exp(-r^2)", **PLANE), 1, [0, 0], (1 - math.exp(-1.5)) / 3),
        (problem("cos(x)", alpha=1, beta=1.99), 0.01, 1, math.exp(-0.01) * math.cos(1)),
    ],
)
@pytest.mark.long
def test_sobol_intervals_cover_at_jumps_and_near_beta_2(p, t, x, exact):
    study = Study(p, t, exact, {"paths": 2**14, "method": SOBOL}, x=x)
    assert coverage(study, 100)["clt"] >= 0.95 - 3 * math.sqrt(0.95 * 0.05 / 100)


@pytest.mark.long
def test_generated_problems_seldom_miss_or_are_withheld():
    outcomes = [drawn_outcome(index) for index in range(100)]
    assert np.mean([each.misses for each in outcomes]) <= 0.05 + 3 * math.sqrt(0.95 * 0.05 / 100)
    assert np.mean([each.withheld for each in outcomes]) <= 0.02

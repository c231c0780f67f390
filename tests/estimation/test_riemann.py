import math
import tracemalloc

import numpy as np
import pytest
from scipy import special

import fpde_dask as fd
from benchmarks.harness import CASES, ROOT_OF_X, open_tally
from fpde_dask.runs.request import Request
from tests.support import assert_within_errors, problem


def mean_of_the_sum(abar, step, term, left):
    """h Σ P(T ≥ ih) term(tᵢ) at α = ½, where T is half-normal."""
    i = np.arange(1, 200_000)
    return step * np.sum(special.erfc(i * step / (2 * math.sqrt(abar))) * term((i - left) * step))


@pytest.mark.parametrize("endpoint", ["right", "left"])
@pytest.mark.long
def test_the_bias_shrinks_with_the_step_as_theory_says(endpoint):
    p = problem(1, ROOT_OF_X, regularity=fd.Regularity(holder_constant=1, holder_exponent=0.5))
    u, scale = CASES["paper-4.3"]["u"][0][0], p.space.absolute_moment(0.5)
    biases = []
    for step in (0.4, 0.2, 0.1):
        ds = fd.solve(p, 1, 0, paths=2**22, seed=1, method=fd.Riemann(step, endpoint))
        exact = 1 + mean_of_the_sum(1, step, lambda s: scale * s ** (1 / 3), endpoint == "left")
        assert_within_errors(ds, exact)
        biases.append(abs(ds.u.item() - u))
        assert 5 * ds.stderr.item() < biases[-1] < ds.bias_bound.item()
    assert (np.diff(np.log2(biases)) < -1 / 3).all()  # at least the order γ/β


@pytest.mark.parametrize("endpoint", ["right", "left"])
def test_one_path_serves_every_time_and_place_with_drift_skew_and_decay(endpoint):
    space = fd.RieszFeller(1, dim=2, diffusivity=0.3, skew=0.5, drift=[0.5, -0.2])
    p = problem("cos(x1 + x2)", "cos(x1 + x2)", space=space, decay=0.3)
    t, x, k = [2, 0, 0.3, 2], np.array([[0, 0], [1, 0.5]]), np.ones(2)
    rate = 2 * 0.3 - 0.3j + 0.3
    sums = [
        abar and mean_of_the_sum(abar, 0.2, lambda s: np.exp(-rate * s), endpoint == "left")
        for abar in t
    ]
    exact = fd.exact.fourier_mode(p, k, t, x) + np.outer(sums, np.exp(1j * x @ k))
    ds = fd.solve(p, t, x, paths=2**19, seed=1, method=fd.Riemann(0.2, endpoint))
    assert_within_errors(ds, exact.real)
    assert "not for u" in ds.clt_lower.attrs["comment"]


def test_without_a_source_it_is_unbiased_for_any_clock():
    p = problem("cos(x)", time=fd.MixedCaputo([1, 0.4], [1, 2]))
    ds = fd.solve(p, [0.5, 2], [0, 1], paths=2**18, seed=1, method=fd.Riemann(1e-30))
    assert_within_errors(ds, fd.exact.fourier_mode(p, 1, [0.5, 2], [0, 1]).real)


@pytest.mark.parametrize(("endpoint", "shift"), [("right", 1), ("left", -1)])
def test_a_path_longer_than_a_chunk_is_summed_exactly(endpoint, shift):
    p, step = problem("x", "x", alpha=1, space=fd.Brownian(covariance=0, drift=1)), 1e-5
    plan = open_tally(Request.checked(p, [0.3, 1], 0, method=fd.Riemann(step, endpoint))).plan
    found = plan.centre + plan.batch(0, 3).powers[0] / 3
    t = np.array([[0.3], [1]])
    np.testing.assert_allclose(found, t + t * (t + shift * step) / 2, rtol=1e-10)


@pytest.mark.parametrize(
    ("p", "t", "x", "method"),
    [
        (problem(1, ROOT_OF_X, alpha=1), 1, 0, fd.Riemann(1e-7)),
        (problem("cos(r)", "cos(r)", dim=20_000), np.arange(1, 200), {"x1": 0}, fd.Riemann(9)),
        (problem(lambda x: np.cos(x[0]), dim=20_000), 1, {"x1": np.arange(300)}, None),
        (problem("cos(x)"), 1, np.arange(10**5), None),
    ],
)
@pytest.mark.long
@pytest.mark.usefixtures("untraced")
def test_the_memory_of_a_batch_is_bounded(p, t, x, method):
    plan = open_tally(Request.checked(p, t, x, method=method, seed=1)).plan
    tracemalloc.start()
    try:
        plan.batch(0, min(plan.batch_size, 2 if method else 10**9))
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()

import math

import numpy as np
import pytest

import fpde_dask as fd
from benchmarks.harness import CASES, ROOT_OF_X, serial
from tests.support import problem

HOLDER = fd.Regularity(holder_constant=1, holder_exponent=0.5)
SECTION_4_3 = problem(1, ROOT_OF_X, regularity=HOLDER)


def test_section_4_3():
    ds = fd.solve(SECTION_4_3, 1, 0, paths=20_000, seed=1, method=fd.Riemann(1e-3)).squeeze()
    assert ds.sigma_bound == pytest.approx(1.80, abs=0.005)
    assert ds.bias_bound == pytest.approx(0.0925, abs=5e-5)
    error = math.sqrt(ds.sigma_bound**2 / 20_000 + ds.bias_bound**2)
    assert ds.l2_error_bound == pytest.approx(error)
    assert ds.chebyshev_upper - ds.u == pytest.approx(error / math.sqrt(0.05))
    assert ds.u - ds.apriori_lower == pytest.approx(1.959964 * ds.sigma_bound / math.sqrt(20_000))


def measured_step_errors(p, x, step, paths=3000, finer=16):
    """E|Z − Y_h| and ‖Z − Y_h‖₂ at ā = 1, from a plain simulation with Z on a finer grid."""
    rng, fine, beta = np.random.default_rng(1), step / finer, p.space.beta
    passage = fd.sampling.passage_time(p.time.alpha, paths, rng=rng)
    times = fine * np.arange(1, passage.max() / fine + 2)
    jumps = fd.sampling.stable(beta, (p.space.dim, paths, len(times)), rng=rng)
    path = np.reshape(x, (-1, 1, 1)) + (p.space.diffusivity * fine) ** (1 / beta) * jumps.cumsum(
        axis=2
    )
    g = p.source(path[0] if p.space.dim == 1 else path)
    exact = (g * np.clip(passage[:, None] - times + fine, 0, fine)).sum(axis=1)
    coarse = step * (g * (times <= passage[:, None]))[:, finer - 1 :: finer].sum(axis=1)
    return np.abs(exact - coarse).mean(), np.sqrt(((exact - coarse) ** 2).mean())


@pytest.mark.parametrize("step", [0.5, 0.1])
@pytest.mark.parametrize(("level", "slope"), [(0, 1), (5, 1), (5, 0)])
@pytest.mark.parametrize(
    ("alpha", "beta", "dim", "x"),
    [(0.5, 1.5, 1, 0), (0.2, 0.8, 1, 3), (0.9, 2, 2, 1), (0.7, 1.2, 4, -2)],
)
def test_each_bound_is_above_what_it_bounds(alpha, beta, dim, x, level, slope, step):
    eta = beta / 5

    def g(y):
        powers = np.abs(y) ** eta
        return level + slope * (powers if dim == 1 else powers.sum(axis=0))

    regularity = fd.Regularity(
        growth=eta, offset=1, scale=0.5, holder_constant=slope, holder_exponent=eta
    )
    space = fd.RieszFeller(beta, dim, diffusivity=1.7)
    p = problem(
        f"cos(x1) + 0.5*{'r' if dim > 1 else 'abs(x1)'}**{eta}",
        g,
        alpha=alpha,
        space=space,
        regularity=regularity,
    )
    unbiased, stepped = (
        serial(p, 1, [[x] * dim], paths=10**5, seed=1, method=method).squeeze()
        for method in (None, fd.Riemann(step))
    )
    assert unbiased.sigma < unbiased.sigma_bound
    assert unbiased.bias_bound == 0
    assert stepped.sigma < stepped.sigma_bound
    assert abs(stepped.u - unbiased.u) < stepped.l2_error_bound
    mean_error, l2_error = measured_step_errors(p, [x] * dim, step)
    assert mean_error < stepped.bias_bound
    assert l2_error < stepped.path_error_bound


def test_a_constant_source_has_the_variance_that_the_papers_bound_misses():
    p = problem(1, 3, regularity=fd.Regularity())
    ds = serial(p, 1, 0, paths=10**5, seed=1, method=fd.Riemann(0.1))
    assert 2 < ds.sigma.item() < ds.sigma_bound.item() == pytest.approx(3 * math.sqrt(2))


OUTSIDE = [
    (problem(1, ROOT_OF_X, regularity=HOLDER, decay=1), "zero decay"),
    (problem(1, ROOT_OF_X, regularity=HOLDER, space=fd.Brownian(drift=1)), "zero drift"),
    (problem(1, ROOT_OF_X, regularity=HOLDER, space=fd.RieszFeller(1.5, skew=0.1)), "symmetric"),
    (
        problem(1, ROOT_OF_X, regularity=HOLDER, space=fd.SpectralStable(1.5, [[1]], [1])),
        "symmetric",
    ),
    (problem(1, ROOT_OF_X, regularity=HOLDER, time=fd.MixedCaputo([1, 0.5], [1, 1])), "single"),
    (problem(1, ROOT_OF_X, regularity=HOLDER, beta=1), "holder_exponent below"),
    (problem(1, "t", regularity=HOLDER), "does not depend on t"),
    (problem("cos(x)", regularity=HOLDER), "bound on initial"),
    (problem("abs(x)", regularity=fd.Regularity(scale=1, growth=1)), "growth below"),
    (problem(1, "cos(x)", regularity=fd.Regularity()), "Hölder source"),
]


@pytest.mark.parametrize(("p", "reason"), OUTSIDE)
def test_outside_their_assumptions_the_bounds_are_refused(p, reason):
    with pytest.raises(ValueError, match=reason):
        fd.plan(p, 1, 0, error=0.1)
    ds = serial(p, 1, 0, paths=1000, seed=1)
    for name in ("chebyshev_lower", "chebyshev_upper", "bias_bound"):
        assert ds[name].isnull().all()
        assert reason in ds[name].attrs["reason"]


@pytest.mark.parametrize(
    "options", [{"method": fd.QuasiMonteCarlo()}, {"method": fd.MonteCarlo(True)}, {"atol": 0.1}]
)
def test_no_guarantee_is_given_for_other_ways_of_sampling(options):
    assert serial(SECTION_4_3, 1, 0, paths=1000, seed=1, **options).chebyshev_lower.isnull().all()


@pytest.mark.parametrize(
    "p",
    [
        problem("2*cos(x)", regularity=fd.Regularity(offset=1)),
        problem(1, "3*sqrt(abs(x))", regularity=HOLDER),
    ],
)
def test_false_constants_are_refused(p):
    with pytest.raises(ValueError, match="regularity does not hold"):
        fd.solve(p, 1, 0)
    with pytest.raises(ValueError, match="regularity does not hold"):
        fd.plan(p, 1, 0, error=0.1)


@pytest.mark.parametrize("rule", ["cheapest", "unbiased"])
def test_a_plan_just_keeps_its_promise(rule):
    budget = fd.plan(SECTION_4_3, [0.5, 1], 0, error=0.5, confidence=0.9, rule=rule)
    ds = serial(SECTION_4_3, 1, 0, paths=budget.paths, method=budget.method, confidence=0.9, seed=1)
    assert 0.495 < (ds.chebyshev_upper - ds.u).item() <= 0.5
    assert abs(ds.u.item() - CASES["paper-4.3"]["u"][0][0]) < 0.5


def test_no_other_step_is_cheaper():
    budget = fd.plan(SECTION_4_3, 1, 0, error=0.5)
    for step in (budget.step * 0.8, budget.step * 1.2):
        ds = serial(SECTION_4_3, 1, 0, paths=1, method=fd.Riemann(step))
        paths = ds.sigma_bound**2 / (0.05 * 0.5**2 - ds.bias_bound**2)
        assert paths * (1 + 2 / math.sqrt(math.pi) / step) > budget.cost


def test_the_theorems_rules_and_their_cost():
    cheapest, sufficient, theorem = (
        fd.plan(SECTION_4_3, 1, 0, error=0.1, rule=r) for r in ("cheapest", "sufficient", "theorem")
    )
    assert theorem.step == pytest.approx(float(theorem.paths) ** -6, rel=1e-9, abs=0)
    assert math.sqrt(sufficient.paths) * sufficient.step ** (1 / 3) == pytest.approx(
        1 / math.log(sufficient.paths)
    )
    assert cheapest.cost < sufficient.cost < theorem.cost

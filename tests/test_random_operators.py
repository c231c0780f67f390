"""Operators drawn at random, against the Fourier-mode solution."""

import numpy as np
import pytest

import fpde_dask as fd
from tests.support import assert_within_errors


def random_time(rng):
    def order():
        return rng.choice([1.0, rng.uniform(0.02, 1)], p=[0.2, 0.8])

    count = rng.integers(1, 4)
    if count == 1:
        return fd.Caputo(order())
    return fd.MixedCaputo([order() for _ in range(count)], rng.uniform(0.2, 2, count))


def random_space(rng, kind):
    beta = rng.choice(
        [1.0, 2.0, rng.uniform(0.1, 0.9), rng.uniform(1.1, 2)], p=[0.2, 0.1, 0.3, 0.4]
    )
    dim, rate = int(rng.integers(1, 5)), rng.uniform(0.1, 2)
    drift, matrix = rng.normal(size=dim) * rng.integers(2), rng.normal(size=(3, dim))
    if kind == 0:
        return fd.FractionalLaplacian(beta, dim, rate, drift)
    if kind == 1:
        return fd.RieszFeller(beta, dim, rate, rng.choice([-1, 1, rng.uniform(-1, 1)]), drift)
    if kind == 2:
        directions = matrix / np.linalg.norm(matrix, axis=1, keepdims=True)
        return fd.SpectralStable(beta, directions, rng.uniform(0, 1, 3), drift)
    return fd.Brownian(dim, matrix.T @ matrix / 3, drift)


@pytest.mark.parametrize("seed", range(48))
@pytest.mark.long
def test_a_random_problem_matches_its_fourier_mode(seed):
    rng = np.random.default_rng(seed)
    space = random_space(rng, seed % 4)
    k = rng.uniform(-1, 1, space.dim)
    phase = " + ".join(f"{float(value)!r}*x{j + 1}" for j, value in enumerate(k))
    problem = fd.Problem(
        random_time(rng),
        space,
        f"cos({phase})",
        f"0.5*sin({phase})",
        start=rng.normal(),
        decay=rng.uniform(0, 0.5) * rng.integers(2),
    )
    t = problem.start + np.array([0, 0.3, 1.2])
    x = [np.zeros(space.dim), rng.normal(size=space.dim)]
    method = [fd.MonteCarlo(), fd.MonteCarlo(tail_weighting=True), fd.QuasiMonteCarlo()][seed % 3]
    ds = fd.solve(problem, t, x, paths=2**19, seed=seed, method=method)
    exact = fd.exact.fourier_mode(problem, k, t, x, source=-0.5j).real
    assert_within_errors(ds, exact, most=0.05 if seed % 3 == 1 else 0.01)

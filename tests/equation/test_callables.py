import math

import numpy as np
import pytest
from scipy import integrate, stats

import fpde_dask as fd
from tests.support import assert_within_errors, problem


@pytest.mark.parametrize("called_before", [False, True])
def test_a_vectorized_function_that_first_returns_an_int_is_not_truncated(called_before):
    tail = np.vectorize(lambda x: 0 if x < 1 else math.exp(1 - x))
    if called_before:
        tail([0.0, 2.0])  # which caches a ufunc that cannot be pickled
    exact = integrate.quad(lambda x: math.exp(1 - x) * stats.norm.pdf(x), 1, np.inf)[0]
    ds = fd.solve(problem(tail, alpha=1, space=fd.Brownian()), 1, 0, paths=2**20, seed=1)
    assert_within_errors(ds, exact)

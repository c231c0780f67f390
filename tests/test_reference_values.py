"""Solutions found without sampling, against `solve`."""

import numpy as np
import pytest

import fpde_dask as fd
from benchmarks.harness import CASES, case_problem, serial
from tests.support import assert_within_errors

UNBIASED = [name for name, case in CASES.items() if "riemann_step" not in case]


@pytest.mark.parametrize("name", CASES)
def test_reference_case(name):
    case = CASES[name]
    method = fd.Riemann(case["riemann_step"]) if "riemann_step" in case else None
    ds = fd.solve(case_problem(case), case["t"], case["x"], paths=2**22, seed=1, method=method)
    assert_within_errors(ds, case["u"])


@pytest.mark.parametrize("name", UNBIASED)
@pytest.mark.long
def test_reference_case_on_sobol_points(name):
    case, method = CASES[name], fd.QuasiMonteCarlo()
    ds = fd.solve(case_problem(case), case["t"], case["x"], paths=2**22, seed=1, method=method)
    assert_within_errors(ds, case["u"])


@pytest.mark.parametrize("name", UNBIASED)
@pytest.mark.long
def test_sobol_points_do_not_lose_to_plain_sampling(name):
    case, seeds = CASES[name], 16
    arguments = case_problem(case), case["t"], case["x"]
    plain = serial(*arguments, paths=2**18, seed=0).sigma.values ** 2 / 2**14
    runs = [
        serial(*arguments, paths=2**14, seed=s, method=fd.QuasiMonteCarlo()) for s in range(seeds)
    ]
    variance = np.mean([ds.stderr.values**2 for ds in runs], axis=0)
    # A variance from 15 degrees of freedom a seed has this relative standard error.
    assert (variance < plain * (1 + 2 * np.sqrt(2 / (15 * seeds)))).all()

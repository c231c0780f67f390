"""A reaction in files, scans and checkpoints, on a cluster."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special

import fpde_dask as fd
from benchmarks.harness import serial
from tests.support import assert_covered, assert_same_bits, problem

pytestmark = pytest.mark.long


@pytest.mark.parametrize("reaction", ["u*(1 - u)", lambda x, u: np.sin(u + x)])
@pytest.mark.usefixtures("untraced")
def test_a_resumed_run_has_the_same_bits(processes, tmp_path, reaction):
    p = problem("0.3 + 0.2*cos(x)", reaction=reaction)
    options = {"seed": 1, "client": processes, "checkpoint": tmp_path / "run"}
    fd.solve(p, [0.5, 1], [0, 1], paths=70_000, **options)
    with pytest.raises(ValueError, match=r"differs in.*reaction"):
        fd.solve(replace(p, reaction=lambda x, u: np.cos(u + x)), [0.5, 1], [0, 1], **options)
    resumed = fd.solve(p, [0.5, 1], [0, 1], paths=200_000, **options)
    assert_same_bits(resumed, serial(p, [0.5, 1], [0, 1], paths=200_000, seed=1))


def test_a_scan_of_the_rate_from_a_file(tmp_path):
    (tmp_path / "growth.toml").write_text(
        """
        time = { operator = "caputo", alpha = 1 }
        space = { operator = "brownian" }
        parameters = { k = 1 }
        equation = { initial = 0.2, reaction = "k*u*(1 - u)" }
        grid = { t = 1, x = 0 }
        run = { atol = 1e-3, seed = 1 }
        scan = { k = [0, 0.5, 4] }
        """
    )
    fd.save(fd.scan(**fd.read(tmp_path / "growth.toml")), tmp_path / "growth.nc")
    ds = fd.load(tmp_path / "growth.nc").fillna(0)
    ds["stderr"] += 1e-15
    assert_covered(ds, special.expit(ds.k.values - np.log(4)), 0.003)

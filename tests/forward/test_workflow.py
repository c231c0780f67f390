"""A forward problem in files, scans, checkpoints, pictures and on a cluster."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special

import fpde_dask as fd
from benchmarks.harness import serial
from fpde_dask.results.composing import view_of
from tests.forward.solutions import assert_field, forward, normal
from tests.support import assert_same_bits

X, SHORE = np.linspace(-2, 0.75, 12), fd.Interval(-np.inf, 1)
TEXT = """
time = { operator = "caputo", alpha = 1 }
space = { operator = "fractional_laplacian", beta = 2 }
domain = { shape = "interval", lower = -inf, upper = 1 }
grid = { t = [0.5, 2], x = 0, cell = "width" }
parameters = { width = 0.5 }
run = { paths = 2e5, seed = 1 }

[equation]
form = "forward"
initial = [{ kind = "point_source", at = 0, mass = 2 }, { kind = "point_source", at = -1 }]
"""


@pytest.mark.long
def test_from_a_file_to_a_breakthrough_curve_and_back(cli):
    Path("spills.toml").write_text(TEXT)
    assert "absorbed" in cli("run", "spills.toml").stdout
    ds = fd.load("spills.nc")
    arrived = 2 * special.erfc(1 / np.sqrt(4 * ds.t)) + special.erfc(2 / np.sqrt(4 * ds.t))
    assert (abs(ds.absorbed - arrived) < 4 * ds.absorbed_stderr).all()
    assert ds.cell_volume.item() == 0.5
    Path("again.toml").write_text(cli("show", "spills.nc", "--problem").stdout)
    cli("run", "again.toml", "-o", "again.csv")
    rows = pd.read_csv("again.csv")
    np.testing.assert_allclose(rows[["u", "absorbed"]].T, [ds.u.squeeze(), ds.absorbed], 1e-12)
    cli("plot", "spills.nc", "--variable", "absorbed", "-o", "absorbed.svg")


@pytest.mark.parametrize("x", [X, {"x1": X, "x2": X}, [[0, 0], [0.5, 0]]])
def test_a_total_is_drawn_against_time_with_its_interval(x):
    dim = 1 if x is X else 2
    p = forward(
        fd.PointSource(), space=fd.FractionalLaplacian(2, dim), domain=fd.Box([-9] * dim, [1] * dim)
    )
    ds = serial(p, [1, 2, 3], x, cell=0.25, paths=2000, seed=1)
    view = view_of(ds, "mass")
    assert view.across.name == "t"
    np.testing.assert_array_equal(view.curves[0].columns["mass"], ds.mass)
    np.testing.assert_array_equal(view.curves[0].columns[view.band[0]], ds.mass_lower)


def test_a_scan_of_the_speed():
    p = forward(space=fd.FractionalLaplacian(2, drift="v"), parameters={"v": 0})
    ds = fd.scan(p, 1, X, over={"v": [-1, 0.5]}, cell=0.4, paths=2**20, seed=1)
    for v in (-1, 0.5):
        assert_field(ds.sel(v=v), normal(X, 0.4, v, 2))
    assert ds.mass.dims == ("v", "t")
    assert len(view_of(ds, "mass").curves) == 1


@pytest.mark.long
@pytest.mark.parametrize("drift", [1, "-x"])
def test_a_resumed_run_on_a_cluster_has_the_same_bits(processes, tmp_path, drift):
    space = fd.FractionalLaplacian(2, drift=drift)
    p = forward("exp(-x^2)", fd.PointSource(0, "t"), alpha=0.7, space=space, domain=SHORE)
    options = {"seed": 1, "client": processes, "checkpoint": tmp_path / "run"}
    fd.solve(p, [1, 2], X, paths=70_000, **options)
    with pytest.raises(ValueError, match="differs in grid"):
        fd.solve(p, [1, 2], X, paths=70_000, cell=0.1, **options)
    resumed = fd.solve(p, [1, 2], X, paths=300_000, **options)
    assert_same_bits(resumed, serial(p, [1, 2], X, paths=300_000, seed=1))

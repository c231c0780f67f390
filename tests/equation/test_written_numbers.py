"""Numbers of operators and shapes that are expressions in the parameters."""

import numpy as np
import pytest

import fpde_dask as fd
from benchmarks.harness import serial
from fpde_dask.problem_files.recipe import problem_text
from tests.support import assert_same_bits, problem

KNOWN = {"a": 0.5, "L": 2.0}


@pytest.mark.parametrize(
    ("written", "plain"),
    [
        ({"time": fd.Caputo("a")}, {"time": fd.Caputo(0.5)}),
        ({"time": fd.MixedCaputo([1, "a"], ["L", 1])}, {"time": fd.MixedCaputo([1, 0.5], [2, 1])}),
        ({"time": fd.TemperedCaputo("a", "1/L")}, {"time": fd.TemperedCaputo(0.5, 0.5)}),
        (
            {"space": fd.FractionalLaplacian("3*a", "L", "a")},
            {"space": fd.FractionalLaplacian(1.5, 2, 0.5)},
        ),
        (
            {"space": fd.RieszFeller(1.5, 2, skew=[0, "a"])},
            {"space": fd.RieszFeller(1.5, 2, skew=[0, 0.5])},
        ),
        (
            {"space": fd.SpectralStable("a", [["L/2"]], ["a"])},
            {"space": fd.SpectralStable(0.5, [[1]], [0.5])},
        ),
        (
            {"domain": fd.Interval("-inf", "L") - fd.Ball("L/2", "a")},
            {"domain": fd.Interval(-np.inf, 2) - fd.Ball(1, 0.5)},
        ),
        ({"domain": ~fd.HalfSpace(["a"], "-L")}, {"domain": ~fd.HalfSpace([0.5], -2)}),
        (
            {"domain": fd.Polygon([[-1, -1], ["L", 0], [0, "a"]]), "dim": 2},
            {"domain": fd.Polygon([[-1, -1], [2, 0], [0, 0.5]]), "dim": 2},
        ),
        ({"initial": fd.PointSource("L")}, {"initial": fd.PointSource(2)}),
    ],
)
def test_it_is_the_same_problem(written, plain):
    one, other = (
        problem(**{"initial": "cos(x1)"} | each, parameters=KNOWN) for each in (written, plain)
    )
    assert len({one, one}) == 1
    assert_same_bits(*(serial(p, 1, {"x1": 0}, paths=500, seed=1) for p in (one, other)))


def test_it_follows_a_scan_and_is_written_back(tmp_path):
    p = problem(0, 1, time=fd.Caputo("a"), beta=2, domain=fd.Interval("-L", "L"), parameters=KNOWN)
    ds = fd.scan(p, np.inf, 0, over={"L": [1, 3], "a": [0.3, 1]}, seed=1)
    np.testing.assert_allclose(ds.u.squeeze(), [[0.5, 0.5], [4.5, 4.5]], rtol=0.01)
    (tmp_path / "p.toml").write_text(problem_text(ds))
    assert_same_bits(fd.scan(**fd.read(tmp_path / "p.toml")), ds)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"time": fd.Caputo("L")}, r"alpha must be in \(0, 1\]"),
        ({"time": fd.Caputo("b")}, "unknown name 'b'"),
        ({"domain": fd.Interval("L", "a")}, "is empty"),
        ({"domain": fd.Ball(0, "2 m")}, "seems to have units"),
        ({"domain": fd.Ball(0, "1 + x")}, "must be a number"),
        ({"domain": fd.Region("r < 2")}, "is a test"),
    ],
)
def test_it_is_checked_with_the_problem(given, message):
    with pytest.raises(ValueError, match=message):
        problem(**given, parameters=KNOWN)

"""What a file derives from a parameter follows it, wherever the parameter is changed."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import fpde_dask as fd
from tests.support import assert_within_errors, problem

# With c = 1/(2R), the mean exit time from (0, L) is R x (L − x).
FILE = """
parameters = { R = 1, L = 2, c = "1/(2*R)", spare = 3, idle = "spare" }
time = { operator = "caputo", alpha = 1 }
space = { operator = "fractional_laplacian", beta = 2, diffusivity = "c" }
domain = { shape = "interval", lower = 0, upper = "L" }
equation = { initial = 0, source = 1 }
grid = { t = inf, x = 1 }
run = { paths = 2e5, seed = 1 }
"""


@pytest.fixture
def file(cli):
    Path("mine.toml").write_text(FILE)
    return "mine.toml"


def test_a_scan_from_python_varies_what_the_file_derives(file, processes):
    ds = fd.scan(**fd.read(file), over={"R": [1, 1.5], "L": [2, 3]}, client=processes)
    assert_within_errors(ds, np.outer([1, 1.5], [1, 2]))
    Path(file).write_text(FILE + "scan = { R = [1, 1.5], L = [2, 3] }")
    assert fd.scan(**fd.read(file), client=processes).u.equals(ds.u)
    for entry in (fd.solve, fd.submit):
        with pytest.raises(TypeError, match=r"\[scan\] table.*call scan"):
            entry(**fd.read(file))


@pytest.mark.parametrize("from_python", [False, True])
def test_a_results_file_keeps_the_links(cli, file, processes, from_python):
    if from_python:
        fd.save(fd.solve(**fd.read(file), client=processes), "first.nc")
    else:
        assert "interval, lower = 0.0, upper = 2.0" in cli("run", file, "-o", "first.nc").output
    Path("again.toml").write_text(cli("show", "first.nc", "--problem").stdout)
    cli("run", "again.toml", "--set", "R=2", "--set", "L=4", "-o", "again.nc")
    assert_within_errors(fd.load("again.nc"), 6)
    assert "warnings" not in fd.load("again.nc").attrs


def test_a_coefficient_written_in_python_keeps_its_parameter(cli, processes):
    p = problem("cos(x)", space=fd.Brownian(drift="-v"), parameters={"v": 1})
    fd.save(fd.solve(p, 1, 0, seed=1, client=processes), "first.nc")
    assert 'drift = "-v"' in cli("show", "first.nc", "--problem").stdout


def test_changing_a_parameter_that_nothing_uses_is_refused(cli, file, processes):
    assert (
        "Nothing depends on the parameter spare"
        in cli("run", file, "--set", "spare=1", code=2).stderr
    )
    cut_loose = replace(fd.read(file)["problem"], domain=fd.Interval(0, 5))
    with pytest.raises(ValueError, match="Nothing depends on the parameter L"):
        fd.scan(cut_loose, np.inf, 1, over={"L": [2, 3]}, seed=1, client=processes)
    overruled = cli("run", file, "--set", "c=[1, 2]", "--set", "R=[1, 2]", "--paths", 999, code=2)
    assert "Nothing depends on the parameter R" in overruled.stderr


def test_the_links_survive_a_change_of_other_arguments(cli, file, processes):
    arguments = fd.read(file) | {"client": processes}
    clock = fd.TemperedCaputo(0.5, 1)
    arguments["problem"] = replace(arguments["problem"], source=2, time=clock)
    ds = fd.scan(**arguments, over={"L": [2, 3], "tempering": [1]})
    assert_within_errors(ds, [2, 4])
    fd.save(ds, "first.nc")
    Path("again.toml").write_text(cli("show", "first.nc", "--problem").stdout)
    assert fd.scan(**fd.read("again.toml"), client=processes).u.equals(ds.u)


def test_a_grid_that_a_scan_would_not_vary_is_warned_of(file, processes):
    Path(file).write_text(FILE.replace("x = 1", 'x = "L/2"'))
    with pytest.warns(fd.AccuracyWarning, match=r"\[grid\] depends on L"):
        fd.scan(**fd.read(file), over={"L": [2, 3]}, client=processes)


def test_a_grid_that_misses_the_domain_is_warned_of(processes):
    p = problem("1", dim=2, domain=fd.Box([0, 0], [4, 2]))
    with pytest.warns(
        fd.AccuracyWarning, match="No point of the grid.*leaves out are at 0"
    ) as said:
        fd.solve(p, 1, {"x1": [1, 2]}, client=processes)
    assert said[0].filename == __file__

"""A name or a signature that can be read in two ways is refused, with the line to write."""

import math
import re
from functools import partial

import numpy as np
import pytest
from scipy import interpolate, stats

import fpde_dask as fd
from benchmarks.harness import serial
from fpde_dask.equation.problem import model_of
from fpde_dask.equation.readings import check_readings
from tests.support import problem

LOGGED = interpolate.interp1d([0, 1, 2], [0, 1, 0], bounds_error=False, fill_value=0)
HALF_LINE = {"beta": 2, "domain": fd.Interval(-1, np.inf)}
WALL = {"beta": 2, "initial": 1}
CLOCK, HEAT = fd.Caputo(1), fd.FractionalLaplacian(2)
TIMED, CURVE = "=lambda t, x: …", "=lambda t, x: f(t)"
DOUBTFUL = [
    (problem(0, "t < T"), "parameters={'T': …}"),
    (fd.ForwardProblem(CLOCK, HEAT, 0, fd.PointSource(0, "t < T")), "parameters={'T': …}"),
    (fd.ForwardProblem(CLOCK, HEAT, "abs(x) < R"), "parameters={'R': …}"),
    (problem(1, domain=fd.Region("r - R"), dim=2), "parameters={'R': …}"),
    (problem(**WALL, domain=fd.Reflecting(fd.Interval(-1, 1), flux="t < T")), "{'T': …}"),
    (problem(1, space=fd.Brownian(drift="-v/R"), parameters={"v": 1}), "parameters={'R': …}"),
    (problem(0, "R", dim=2), "parameters={'R': …}"),
    (problem(1, decay="r"), "parameters={'r': …}"),
    (problem("max(x - E, 0)"), "parameters={'E': …}"),
    (problem(0.1, reaction="r*u*(1 - u)", domain=fd.Interval(-1, 1)), "parameters={'r': …}"),
    (problem(0.1, reaction="u*(1 - u/U)"), "parameters={'U': …}"),
    (problem(0, exterior="100*exp(-r*t)", **HALF_LINE), "parameters={'r': …}"),
    (problem("x > x1"), "parameters={'x1': …}"),
    (problem("y < Y", dim=2), "parameters={'Y': …}"),
    (problem("exp(-x^2)", dim=2), "x1 for the coordinate, or r"),
    (problem(0, "sin(t)", parameters={"t": 2}), "another name"),
    (problem(0.1, lambda u: u * (1 - u)), "reaction=lambda u: …"),
    (problem(0.1, lambda t, u: np.cos(u)), "reaction=lambda u: …"),
    (problem(0.1, lambda conc, x: np.cos(x)), "its conc would be the time"),
    (problem(1, decay=lambda u: np.cos(u)), "not the solution"),
    (fd.ForwardProblem(CLOCK, fd.Brownian(1, lambda c: 1 + c**2), "abs(x) < 1"), "not the sol"),
    (problem(0, np.vectorize(lambda t: math.exp(-t * t))), f"source{TIMED}"),
    (problem(0, lambda x, t=1.0: t * np.cos(x)), f"source{TIMED}"),
    (problem(0, lambda t=0, x=0: np.cos(t)), f"source{TIMED}"),
    (problem(0, lambda x_, t_: x_ * np.cos(t_)), f"source{TIMED}"),
    (problem(0, lambda z, tau: z * np.cos(tau)), f"source{TIMED}"),
    (problem(1, decay=lambda t: np.sin(t) ** 2), f"decay{TIMED}"),
    (problem(1, space=fd.Brownian(drift=lambda time: -time)), f"drift{TIMED}"),
    (problem(1, space=fd.Brownian(1, lambda x, t=0: 1 + t + 0 * x)), f"covariance{TIMED}"),
    (problem(0, exterior=LOGGED, **HALF_LINE), f"exterior{CURVE}"),
    (problem(0, exterior=np.sin, **HALF_LINE), f"exterior{CURVE}"),
    (problem(0, partial(np.interp, xp=[0, 1], fp=[1, 0])), f"source{CURVE}"),
    (problem(0, stats.norm(1, 2).pdf), f"source{CURVE}"),
]


@pytest.mark.parametrize(("p", "mend"), DOUBTFUL)
def test_it_is_refused_with_the_line_to_write(p, mend):
    with pytest.raises(ValueError, match=re.escape(mend)):
        serial(p, 1, np.zeros((1, 2)) if p.space.dim > 1 else [0, 0.5], paths=100)


@pytest.mark.parametrize(
    "p",
    [
        problem(0, "t < T", parameters={"T": 0.5}),
        problem("EXP(-X^2)", "SIN(T)"),
        problem("exp(-X^2) + E^2"),
        problem("R < 1", "exp(-R^2)*t", dim=2),
        problem("sqrt(r)", "t*r"),
        problem("x1*exp(-|x|)", dim=2),
        problem(0.1, reaction="-r^2*u", dim=2),
        problem("exp(-x^2)", "cos(y)", dim=2),
        problem("exp(-x^2/t)", parameters={"t": 2}),
        problem(fd.PointSource("x"), parameters={"x": 2}),
        problem(lambda x, t=2: np.cos(t * x), np.cos),
        problem(1, decay=interpolate.PchipInterpolator([0, 1], [1, 1.1])),
    ],
)
def test_what_has_one_reading_is_not(p):
    check_readings(model_of(p))


@pytest.mark.parametrize("given", [{"domain": fd.Interval(0, "2*E")}, {"decay": "E"}])
def test_a_number_in_an_undeclared_capital_e_is_refused(given):
    with pytest.raises(ValueError, match="E may be a constant"):
        problem(1, **given)


def test_a_file_with_such_a_name_opens_and_does_not_run(cli, tmp_path):
    (tmp_path / "pulse.toml").write_text(
        """
        time = { operator = "caputo", alpha = 1 }
        space = { operator = "brownian" }
        equation = { initial = 0, source = "t < T" }
        grid = { t = 1, x = 0 }
        """
    )
    assert fd.read("pulse.toml")["problem"].source == "t < T"
    assert "T = … under [parameters]" in cli("run", "pulse.toml", code=2).stderr

"""A problem's units, and the data that are converted to them."""

import dataclasses
import pickle
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import fpde_dask as fd
from benchmarks.harness import serial
from fpde_dask.equation.problem import describe_problem, tables_in
from fpde_dask.reading.units import are_different
from tests.support import assert_covered, problem

OURS = {"t": "d", "x": "m"}
DAY, FOOT = 86400, 0.3048


def stated(values, units="", axis="t", along="", knots=(0, 1), **options):
    coords = {axis: (axis, list(knots), {"units": along})}
    return fd.Table(xr.DataArray(values, coords, attrs={"units": units}), **options)


@pytest.mark.parametrize(
    ("spellings", "factor"),
    [
        ("m/s|m s-1|m.s-1|m s^-1|m s**-1|m·s⁻¹|meter second-1|M/S|metres per sec", DAY),
        ("cm2/s|cm²/s|cm^2 s-1|cm2s-1", 1e-4 * DAY),
        ("1/h|h-1|/h|per hour|1/Std", 24),
        ("mm/h|l/m2/h|l/(m2 h)", 0.024),
        ("l/s|L/s|dm3 s-1", DAY / 1000),
        ("cfs|ft3/s", FOOT**3 * DAY),
        ("knots|kn", 1852 * 24),
        ("m/a|m/yr|m/y|m/Jahr", 1 / 365.25),
        ("cm|cm a.s.l.", 0.01),
        ("1e-3 m/d", 0.001),
        ("m2/h^0.5", 24**0.5),
        ("mg/l|µg/L|kg m-3|°C|%|ppt|psu|Sv|Bq/l|uS/cm|ms/cm|mm/m|cells/ml|M|mM|hPa|1|m/d", 1),
    ],
)
def test_values_of_length_and_time_alone_are_converted(spellings, factor):
    for units in spellings.split("|"):
        found = problem(0, stated([1, 2], units, outside=3), units=OURS).source
        np.testing.assert_allclose([*found.values, found.outside], np.multiply([1, 2, 3], factor))


def test_a_velocity_in_metres_per_second_on_an_axis_in_kilometres():
    velocity = stated([0.1, 0.2], "m s-1", "x", "km", (0, 100), outside="hold")
    flow = fd.Brownian(covariance=1e-4, drift=velocity)
    with pytest.raises(ValueError, match=r"disagree in their unit of length.*m s-1.*km.*units="):
        fd.Problem(fd.Caputo(1), flow, "x")
    p = fd.Problem(fd.Caputo(1), flow, "x", units={"t": "h", "x": "km"})
    exact = 110 * np.exp(0.0036 * 10) - 100  # of dx/dt = 0.36 + 0.0036 x
    assert_covered(serial(p, 10, 10, paths=2**13, seed=1), exact, 0.01)


def test_tables_in_days_and_in_hours():
    both = {"a": stated([0, 1], along="d"), "b": stated([0, 1], along="Hours", knots=(0, 24))}
    with pytest.raises(ValueError, match=r"unit of time: .* t in d, and .* t in Hours"):
        problem(0, "a + b", parameters=both)
    with pytest.raises(ValueError, match="unit of time"):
        problem(0, "a + b", parameters=both, units={"x": "m"})
    found = problem(0, "a + b", parameters=both, units={"t": "min"}).parameters
    assert found["a"] == found["b"] == stated([0, 1], knots=(0, 1440))
    problem(0, "a + b", parameters=both | {"b": stated([0, 1], "1/day", along="days")})


def test_a_unit_that_is_not_given_stays():
    rain = stated([1, 2], "mm/h", along="h", knots=(0, 24))
    assert problem(0, rain, units={"t": "d"}).source == stated([24, 48])


@pytest.mark.parametrize("form", [fd.Problem, fd.ForwardProblem])
def test_a_table_is_converted_once_wherever_it_stands(form):
    def series(level):
        return stated([level, level], along="h", knots=(0, 24), outside="hold")

    p = form(
        fd.Caputo(series(0.5)),
        fd.Brownian(2, drift=[series(1), 0]),
        0,
        [fd.PointSource(0, series(2))],
        decay=series(3),
        domain=fd.Reflecting(fd.Ball(0, 2), rate=series(4)) - fd.Ball(1, 0.1),
        parameters={"unused": series(5)},
        units=OURS,
    )
    for same in p, dataclasses.replace(p, start=0), pickle.loads(pickle.dumps(p)):
        assert [each.coords["t"][1] for each in tables_in(same)] == [1] * 6
        assert (same, hash(same)) == (p, hash(p))
    minutes = dataclasses.replace(p, units={"t": "min"})
    assert [each.coords["t"][1] for each in tables_in(minutes)] == [1440] * 6


@pytest.mark.parametrize(
    ("data", "units", "message"),
    [
        (0, "days", "units must be a mapping"),
        (0, {"t": "m"}, "one unit of time"),
        (0, {"x": "degrees"}, "one unit of length"),
        (0, {"time": "d"}, "unknown key in units"),
        (0, {"t": "days since 01.03.2024"}, "2024-03-01"),
        (0, {"t": "days since 2023-02-29"}, "2023-02-29"),
        (stated([0, 1], along="PV"), OURS, "'PV', which is no known unit of time"),
        (stated([0, 1], "ms-1"), OURS, "cannot be read with certainty"),
        (stated([0, 1], "m/j"), OURS, "cannot be read with certainty"),
        (stated([0, 1], along="h since 2024-03-01"), OURS, "'d since 2024-03-01'"),
    ],
)
def test_mistake(data, units, message):
    with pytest.raises((ValueError, TypeError), match=message):
        problem(0, data, units=units)


@pytest.mark.long
def test_a_problem_with_no_units_is_described_as_ever_and_loads_no_pint():
    assert "units" not in describe_problem(problem(0, stated([0, 1], "m", along="d"), units={}))
    code = (
        "import sys, pandas, fpde_dask as fd;"
        "log = fd.Table(pandas.DataFrame({'t [d]': [0, 1], 'c': [0, 1]}));"
        "fd.Problem(fd.Caputo(1), fd.Brownian(), 0, log);"
        "sys.exit(', '.join({'pint', 'pyproj', 'openpyxl'} & set(sys.modules)) or 0)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_which_units_differ():
    for pair in ("min", "h"), ("mg/l", "µg/L"), ("m", "mm"):
        assert are_different(*pair)
    for pair in ("hours", "h"), ("mg/l", "g m-3"), ("ppm", "mg/l"), ("PV", "d"), ("°C", "K"):
        assert not are_different(*pair)

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from fpde_dask.formulas.text.parser import parse

x = np.linspace(-2.9, 3.1, 13)


def read(text, dim=1):
    return parse(text, name="initial", dim=dim, timed=False)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 - x - 2", 1 - x - 2),
        ("8 / x / 2 * 3", 8 / x / 2 * 3),
        ("-x**2", -(x**2)),
        ("1 + x^2 * 3", 1 + x**2 * 3),
        ("2^-x^2", 2 ** -(x**2)),
        ("2**3**2 + x", 512 + x),
        ("x² − 2·x + π", x**2 - 2 * x + np.pi),
        ("np.exp(x) + math.cos(x) + numpy.pi", np.exp(x) + np.cos(x) + np.pi),
        ("LN(|X|) + Sqrt(r)", np.log(abs(x)) + abs(x) ** 0.5),
        ("||x| - |x - 1||", abs(abs(x) - abs(x - 1))),
        ("(x > 0) + (x > 1)", 1.0 * (x > 0) + (x > 1)),
        ("-1 < x <= 2", (x > -1) & (x <= 2)),
        ("x > -1 & x < 1 | x > 3", (abs(x) < 1) | (x > 3)),
        ("not x > 0 and ~(x < -2)", (x <= 0) & (x >= -2)),
        ("where(x > 0, sqrt(x), 0)", np.sqrt(x.clip(0))),
        ("max(x, .5) + 1_000e-3 + x1 % 2", np.maximum(x, 0.5) + 1 + x % 2),
        ("gamma(2 + x/4) * erf(x)", special.gamma(2 + x / 4) * special.erf(x)),
        ("x.^2 .* 2./x.^3", 2 / x),
        ("x > -1 && x < 1 || x > 3", (abs(x) < 1) | (x > 3)),
        ("x > 2 || |x| < 1", (abs(x) < 1) | (x > 2)),
        ("x > 2 ||x| < 1", (abs(x) < 1) | (x > 2)),
        ("max(x, 0, -x, 1) + heaviside(x)", np.maximum(abs(x), 1) + (x > 0)),
        ("sech(x) + erfcx(x)", 1 / np.cosh(x) + np.exp(x**2) * special.erfc(x)),
        ("gammainc(1, abs(x)) + besselj(0, x)", -np.expm1(-abs(x)) + special.j0(x)),
        ("mittag_leffler(-abs(x), 0.5)", special.erfcx(abs(x))),
        ("clip(x, 0, 1)\n + e", x.clip(0, 1) + np.e),
    ],
)
def test_meaning(text, expected):
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(read(text).evaluate(x[None], None), expected, rtol=1e-14)


def test_coordinates_and_radius():
    found = read("x1 - x3 + r + |x|**2", 3).evaluate(np.array([[1.0], [2.0], [-2.0]]), None)
    assert found == 3 + 3 + 9


def test_a_long_sum_is_fine():
    text = " + ".join(f"x{j + 1}" for j in range(10_000))
    assert read(text, 10_000).evaluate(np.ones((10_000, 1)), None) == 10_000


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2x", r"write 2\*x"),
        ("2(x)", "operator is missing"),
        ("x(1 + x)", "to multiply"),
        ("0,5*x", "decimal comma"),
        ("exp(0,5*x)", "decimal comma"),
        ("sqr(x)", "did you mean 'sqrt'"),
        ("sin x", r"write sin\("),
        ("y", "no y when dim is 1; raise the operator's dim"),
        ("x2", "no x2 when dim is 1"),
        ("x0", "no x0"),
        ("t*x", "cannot depend on t"),
        (r"\frac{1}{1 + x^2}", "LaTeX is not read"),
        ("e^{-x}", "LaTeX is not read"),
        ("Piecewise((1, x > 0), (0, True))", r"write where\("),
        ("DiracDelta(x)", "there is no DiracDelta"),
        ("mittag_leffler(0.5, x)", r"\(z, alpha\)"),
        ("k*x", "give it a value in parameters"),
        ("x[0]", "no indexing"),
        ("1 if x else 0", "where"),
        ("(x", "is missing"),
        ("x +", "ends where"),
        (" ", "empty"),
        ("9**9**9**9", "too large"),
        ("1/0", "undefined"),
        ("1j", "operator is missing"),
        ("__import__('os').getcwd()", "unknown function"),
        ("x.__class__", "not expected"),
        pytest.param("(" * 5000 + "x" + ")" * 5000, "nested more than 100", id="brackets"),
        pytest.param("-" * 5000 + "x", "nested more than 100", id="signs"),
        pytest.param("x+" * 60_000 + "x", "limit is 100,000", id="length"),
    ],
)
def test_errors_name_the_cause(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


PIECES = [
    "x",
    "x1",
    "r",
    "t",
    "2",
    ".5",
    "1e400",
    "pi",
    "(",
    ")",
    ",",
    "+",
    "-",
    "*",
    "/",
    "**",
    "^",
    "|",
    "&",
    "<",
    "==",
    "~",
    "not",
    "exp(",
    "where(",
    "max(",
    "²",
    "√",
    "np.",
    "'",
]


# Dask's background threads draw from `random`, which Hypothesis takes for the test's doing.
@pytest.mark.filterwarnings("ignore:Do not use the `random` module")
@settings(max_examples=1500)
@given(st.text(max_size=30) | st.lists(st.sampled_from(PIECES), max_size=12).map(" ".join))
def test_any_text_gives_real_values_or_a_value_error(text):
    expression = None
    with contextlib.suppress(ValueError):
        expression = read(text)
    if expression:
        with np.errstate(all="ignore"):
            values = np.asarray(expression.evaluate(x[None], None))
        assert values.dtype == np.float64
        assert values.shape in ((), x.shape)


def test_x_y_and_z_are_coordinates():
    point = np.array([[-1.0], [2.0], [-2.0]])
    assert read("x + 10*y + 100*z", 3).evaluate(point, None) == -181
    assert read("|x| + |y|", 3).evaluate(point, None) == 3


def test_a_declared_name_beats_a_built_in_one():
    known = {"r": 2, "E": 100, "T": 5, "gamma": 3, "κ": 7}
    text = "r*x + E + e + T + t + gamma*gamma(4) + κ + |x|"
    found = parse(text, name="source", dim=1, timed=True, parameters=known)
    assert not found.doubts
    np.testing.assert_allclose(found.evaluate(x[None], 0.5), 2 * x + np.e + 130.5 + abs(x))


@pytest.mark.parametrize(
    ("text", "dim", "reading"),
    [
        ("sin(pi*t/T)", 1, "T may be a constant or the time"),
        ("t < T", 1, "T may be a constant or the time"),
        ("r < R", 2, "R may be a constant or the distance"),
        ("abs(x) < R", 1, "R may be a constant or the distance"),
        ("max(exp(x) - E, 0)", 1, "E may be a constant or Euler's"),
        ("max(exp(x) - X, 0)", 1, "X may be a constant or a coordinate"),
        ("exp(-r*t) * x", 1, "r may be a constant or the distance"),
        ("exp(-x^2)", 2, "x may be the first coordinate"),
        ("EXP(-X^2 - T)", 1, None),
        ("E^x + 1E3 + |x|", 1, None),
        ("x1 * exp(-r^2)", 2, None),
        ("exp(-x^2 - y^2)", 2, None),
    ],
)
def test_a_doubtful_reading_is_named(text, dim, reading):
    doubts = parse(text, name="source", dim=dim, timed=True).doubts
    assert [reading in doubt for doubt in doubts] == [True] * bool(reading)


MASKED = {
    "(1 - x^2)^0.75 * (abs(x) < 1)": (1 - x**2).clip(0) ** 0.75,
    "-2 * (x > 0) * sqrt(x) * sqrt(x)": -2 * x.clip(0),
    "(x > 0) / sqrt(x)": np.where(x > 0, abs(x) ** -0.5, 0),
    "log(x) * (1 - (x <= 0))": np.where(x > 0, np.log(abs(x)), 0),
    "heaviside(x) * x^1.5": x.clip(0) ** 1.5,
    "((x > 1) + (x < -1)) * sqrt(x^2 - 1)": (x**2 - 1).clip(0) ** 0.5,
    "(x > 0) * exp(-1000*x)": (x > 0) * np.exp(-1000 * abs(x)),
    "x + (0 > 1) * log(0) * x": x,
}


@pytest.mark.parametrize("text", MASKED)
def test_a_test_that_is_zero_makes_its_product_zero(text):
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(read(text).evaluate(x[None], None), MASKED[text], rtol=1e-14)


@pytest.mark.parametrize(
    "text", ["(x < 0) * sqrt(x)", "floor(exp(x)) * sqrt(x)", "sqrt(x) + (x > 0)"]
)
def test_no_other_nan_is_hidden(text):
    with np.errstate(all="ignore"):
        assert np.isnan(read(text).evaluate(x[None], None)[x < 0]).all()

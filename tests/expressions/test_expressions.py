import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from fpde_dask.expressions.parser import parse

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
        ("y", "unknown name 'y'"),
        ("x2", "no x2 when dim is 1"),
        ("x0", "no x0"),
        ("t*x", "only the source may depend on time"),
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
        pytest.param("0<(" * 30 + "x" + ")<1" * 30, "too long", id="chains"),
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

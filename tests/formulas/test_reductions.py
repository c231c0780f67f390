"""`xi`, against NumPy."""

import numpy as np
import pytest

import fpde_dask as fd
from fpde_dask.equation.problem import model_of
from fpde_dask.formulas.text.parser import parse
from tests.support import assert_solves, problem

FORMS = {
    "sum(cos(xi))": lambda x: np.cos(x).sum(axis=0),
    "mean(xi^2) + x1": lambda x: (x**2).mean(axis=0) + x[0],
    "prod(1 + xi/t)": lambda x: (1 + x / 9).prod(axis=0),
    "max(min(exp(xi)), 0.3)": lambda x: np.exp(x).min(axis=0).clip(0.3),
    "max(xi*r)": lambda x: x.max(axis=0) * np.linalg.norm(x, axis=0),
    "mean((xi - mean(xi))^2)": lambda x: x.var(axis=0),
}


@pytest.mark.parametrize("dim", [1, 3, 40])
@pytest.mark.parametrize("text", FORMS)
def test_both_forms_agree_with_numpy(text, dim):
    x = np.random.default_rng(0).normal(size=(dim, 7))
    expression = parse(text, name="f", dim=dim, timed=True)
    for form in (expression, type(expression)(expression.written_out)):
        np.testing.assert_allclose(form.evaluate(x, 9.0), FORMS[text](x), atol=1e-12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cos(xi)", "put it inside sum"),
        ("sum(x1)", "one expression in xi"),
        ("max(x1)", "two or more arguments"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(ValueError, match=message):
        parse(text, name="f", dim=5000, timed=False)


def test_one_reduction_inside_another_in_many_dimensions():
    x = np.random.default_rng(0).normal(size=(5000, 3))
    formula = parse("mean((xi - mean(xi))^2)", name="f", dim=5000, timed=False)
    np.testing.assert_allclose(formula.evaluate(x, 0.0), x.var(axis=0))


def test_a_parameter_may_be_called_xi():
    assert parse("2*xi", name="f", dim=3, timed=False, parameters={"xi": 4}).constant == 8


@pytest.mark.parametrize("dim", [2, 50])
def test_a_drift_for_every_axis(dim):
    x = np.random.default_rng(0).normal(size=(dim, 7))
    drift = model_of(problem(space=fd.Brownian(dim, drift="mean(xi) - xi"), initial=1)).fields[
        "drift"
    ]
    np.testing.assert_allclose(drift(x), x.mean(axis=0) - x, atol=1e-12)


@pytest.mark.long
def test_a_thousand_dimensions_in_one_line():
    assert_solves(problem("mean(cos(xi))", alpha=1, beta=2, dim=1000), 1, {"x1": 0}, np.exp(-1))
    pulled = problem("mean(xi^2)", alpha=1, space=fd.Brownian(100, drift="-xi"))
    assert_solves(pulled, 1, {"x1": 0}, (1 - np.exp(-2)) / 2)

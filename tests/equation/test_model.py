"""A problem as the solvers read it, and its variants."""

import math

import numpy as np
import pytest

import fpde_dask as fd
from fpde_dask.equation.problem import model_of, resolved
from fpde_dask.formulas.tracing import callables
from tests.support import model, problem, serial

LINE = fd.Interval(0, 2)


def test_every_number_is_resolved():
    space = fd.FractionalLaplacian("b", diffusivity="2*b", drift="b - x")
    found = model(1, time=fd.Caputo("b/3"), space=space, decay="b^2", parameters={"b": 1.5})
    assert (found.time.alpha, found.space.diffusivity, found.decay) == (0.5, 3, 2.25)
    assert list(found.fields) == ["drift"]
    assert found.fields["drift"](np.array([[1.0]])).item() == 0.5


def test_a_resolved_problem_equals_one_written_with_numbers():
    written = problem(1, time=fd.Caputo("1/2"), decay="2*3", domain=fd.Interval(0, "1 + 1"))
    assert resolved(written) == problem(1, decay=6, domain=LINE)


def test_a_variant_leaves_the_original_as_it_was():
    whole = model(fd.PointSource(1), "x", time=fd.Caputo("0.5 + x/9"), decay="x", domain=LINE)
    held = whole.with_coefficients({"decay": 2.0}).with_time(fd.Caputo(1)).without("initial")
    assert (held.decay, held.fields, held.releases) == (2, {}, ())
    assert held.source is whole.source
    assert (set(whole.fields), len(whole.releases)) == ({"alpha", "decay"}, 1)
    assert math.isnan(whole.decay)
    assert (whole.needs_whole_clock, held.needs_whole_clock) == (True, False)


def test_each_function_counts_on_its_own_side():
    found = model("x", decay="x", domain=LINE, exterior="x")
    points = np.array([[1.0, 3.0]])
    assert found.initial(points).tolist() == [1, 0]
    assert found.fields["decay"].functions[0](points).tolist() == [1, 0]
    assert found.exterior(points).tolist() == [0, 3]
    wider = found.within(model(1, domain=fd.Interval(0, 4)).domain)
    assert (wider.initial(points).tolist(), found.initial(points).tolist()) == ([1, 3], [1, 0])


@pytest.mark.parametrize(("reaction", "decay"), [("-2*u", 3), ("u^2", 1)])
def test_a_linear_reaction_becomes_a_decay(reaction, decay):
    found = model(1, decay=1, reaction=reaction).linearised()
    assert (found.decay, found.reaction is None) == (decay, decay == 3)


def test_a_run_traces_a_callable_once(monkeypatch):
    p, traces = problem(np.cos, space=fd.Brownian(drift="-x"), decay="1 + 1"), []
    record = callables._recorded
    monkeypatch.setattr(callables, "_recorded", lambda *a: traces.append(a) or record(*a))
    serial(p, 1, 0, paths=100, seed=1)
    assert len(traces) == 1
    assert not model_of(p).initial.is_opaque

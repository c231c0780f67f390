import doctest

import numpy as np
import pytest

import fpde_dask as fd
from tests.support import problem

PUBLIC = [
    getattr(module, name) for module in (fd, fd.exact, fd.sampling) for name in module.__all__
]


@pytest.mark.parametrize("thing", [*filter(callable, PUBLIC)], ids=lambda thing: thing.__name__)
def test_each_public_name_has_an_example_that_runs(thing, tmp_path, monkeypatch, processes):
    monkeypatch.chdir(tmp_path)
    scope = {"fd": fd, "np": np, "problem": problem("cos(x)")}
    example = doctest.DocTestParser().get_doctest(thing.__doc__, scope, thing.__name__, None, 0)
    with processes.as_current():
        failed, tried = doctest.DocTestRunner().run(example)
    assert tried
    assert not failed

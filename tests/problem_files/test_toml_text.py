import math

import pytest

from fpde_dask.problem_files.toml_text import tables


def test_pythons_and_matlabs_words_are_read_but_text_stays_text():
    text = 'a = True\nb = [0, Inf, -Infinity]\nc = { d = FALSE }\nlabel = "x = True"\ne=Inf'
    assert tables(text) == {
        "a": True,
        "b": [0, math.inf, -math.inf],
        "c": {"d": False},
        "label": "x = True",
        "e": math.inf,
    }


def test_any_other_bare_word_is_refused():
    with pytest.raises(ValueError, match=r"line 2.*in quotes"):
        tables("a = True\nb = Truth")

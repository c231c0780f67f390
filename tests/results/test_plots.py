import numpy as np
import pytest

import fpde_dask as fd
from benchmarks.harness import serial
from tests.support import problem

LONG = np.linspace(1, 3, 20)


@pytest.mark.parametrize(
    ("dim", "t", "x", "glyphs", "label"),
    [
        (1, 1, 0, {"Segment", "Scatter"}, "t"),
        (1, LONG, 0, {"VArea", "Line"}, "t"),
        (1, [1, 2], LONG[::-1], {"VArea", "Line"}, "x"),
        (1, LONG, LONG, {"Image"}, "x"),
        (1, LONG**2, LONG, {"Quad"}, "x"),
        (2, 1, [[0, 0], [1, 1]], {"Segment", "Scatter"}, "point"),
        (3, [1, 2], {"x1": LONG, "x2": LONG, "x3": [0, 1]}, {"Image"}, "x1"),
    ],
)
def test_the_shape_chooses_the_plot(dim, t, x, glyphs, label):
    figure = fd.plot(serial(problem("cos(r)", dim=dim), t, x, paths=200, seed=1))
    assert {type(renderer.glyph).__name__ for renderer in figure.renderers} == glyphs
    assert figure.xaxis.axis_label == label
    assert "HoverTool" in {type(tool).__name__ for tool in figure.tools}


def test_plots_hold_the_results_numbers():
    ds = serial(problem("cos(x)"), LONG, LONG[:15], paths=200, seed=1)
    np.testing.assert_array_equal(fd.plot(ds).renderers[0].data_source.data["u"][0], ds.u)
    curve = fd.plot(ds.sel(t=3))
    np.testing.assert_array_equal(
        curve.renderers[0].data_source.data["clt_upper"], ds.clt_upper[-1]
    )
    assert curve.title.text == "u at t = 3, with its 95% interval"
    assert fd.plot(ds.sel(t=3, x=1)).renderers

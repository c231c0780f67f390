"""Figures that need no editing: names, units, panels, contours and a blank exterior."""

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import fpde_dask as fd
from benchmarks.harness import serial
from fpde_dask.results.composing import view_of
from fpde_dask.results.naming import symbol
from tests.support import problem

SIDE = np.linspace(-1, 1, 21)


def test_labels_reach_the_axes_the_legend_and_the_file(cli):
    labels = {"t": ["time", "d"], "x": ["", "m"], "u": ["dye", "mg/L"], "sigma": ["", "1/d"]}
    p = problem("cos(x)", decay="sigma", parameters={"sigma": 1})
    fd.save(fd.scan(p, 1, SIDE, over={"sigma": [1, 2]}, paths=200, labels=labels), "u.nc")
    ds = fd.load("u.nc")
    axes = fd.plot(ds, ax=Figure().add_subplot()).axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("x [m]", "dye [mg/L]")
    assert axes.get_title().startswith("dye at time = 1 d")
    assert [each.get_text() for each in axes.get_legend().get_texts()] == ["σ = 1 1/d", "σ = 2 1/d"]
    assert ds.clt_lower.units == ds.sigma.units == "mg/L"
    assert 't = ["time", "d"]' in cli("show", "u.nc", "--problem").stdout
    ds.x.attrs["long_name"] = "depth"
    assert fd.plot(ds).xaxis.axis_label == "depth [m]"
    with pytest.raises(ValueError, match="unknown name 'time'"):
        fd.solve(p, 1, 0, labels={"time": "d"})


@pytest.mark.parametrize(
    ("name", "shown"), [("alpha", "α"), ("lambda_2", "λ₂"), ("x12", "x₁₂"), ("speed2", "speed2")]
)
def test_symbols(name, shown):
    assert symbol(name) == shown


def test_two_results_share_a_panel():
    left, right = (figure := Figure()).subplots(1, 2)
    for alpha in (0.5, 1):
        assert (
            fd.plot(serial(problem("cos(x)", alpha=alpha), 1, SIDE, paths=200), ax=right) is figure
        )
    assert not left.lines
    assert len({line.get_color() for line in right.lines}) == 2


def test_a_map_has_contours_at_their_levels_and_is_blank_outside():
    p = problem("1 - r^2", dim=2, domain=fd.Ball(0, 0.9), exterior=50)
    ds = serial(p, 0, {"x1": SIDE, "x2": SIDE}, paths=200, seed=1)
    view = view_of(ds)
    assert len(view.contours) > 2
    assert view.limits[1] == 1
    for level, lines in view.contours.items():
        np.testing.assert_allclose(1 - (np.vstack(lines) ** 2).sum(axis=1), level, atol=0.01)
    canvas = FigureCanvasAgg(figure := Figure())
    fd.plot(ds, ax=figure.add_subplot())
    canvas.draw()
    column, row = figure.axes[0].transData.transform([0.85, 0.85]).astype(int)
    assert np.asarray(canvas.buffer_rgba())[-row, column].tolist() == [255] * 4
    assert {"contour", "exterior"} <= {each.name for each in fd.plot(ds).renderers}
    noisy = ds.assign(u=ds.u + np.random.default_rng(0).normal(size=ds.u.shape))
    assert not view_of(noisy).contours


def test_a_mass_that_is_kept_is_a_level_line():
    ds = serial(
        fd.ForwardProblem(fd.Caputo(1), fd.Brownian(), fd.PointSource(0, 500)), [1, 2], SIDE
    )
    low, high = fd.plot(ds, variable="mass", ax=Figure().add_subplot()).axes[0].get_ylim()
    assert 450 < low < 480 < 520 < high < 550
    assert fd.plot(ds, variable="mass").y_range.end == pytest.approx(525)

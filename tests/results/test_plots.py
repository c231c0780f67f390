import math
import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot

import fpde_dask as fd
from benchmarks.harness import serial
from fpde_dask.results import labels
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
        (2, 1, [[0, 0], [1, 1]], {"Segment", "Scatter"}, "x"),
        (2, [1, 2], [[0, 0], [1, 1], [2, 0]], {"VArea", "Line", "Scatter"}, "t"),
        (3, [1, 2], {"x1": LONG, "x2": LONG, "x3": [0, 1]}, {"Image"}, "x₁"),
    ],
)
def test_the_shape_chooses_the_plot(dim, t, x, glyphs, label):
    figure = fd.plot(serial(problem("cos(r)", dim=dim), t, x, paths=200, seed=1))
    assert {
        type(renderer.glyph).__name__ for renderer in figure.renderers if renderer.name != "contour"
    } == glyphs
    assert figure.xaxis.axis_label == label
    assert "HoverTool" in {type(tool).__name__ for tool in figure.tools}


def test_plots_hold_the_results_numbers():
    ds = serial(problem("cos(x)"), LONG, LONG[:15], paths=200, seed=1)
    np.testing.assert_array_equal(fd.plot(ds).renderers[0].data_source.data["u"][0], ds.u)
    curve = fd.plot(ds.sel(t=3))
    np.testing.assert_array_equal(curve.renderers[0].data_source.data["high"], ds.clt_upper[-1])
    assert curve.title.text == "u at t = 3, with its 95% interval"
    assert fd.plot(ds.sel(t=3, x=1)).renderers


def printed(ds, **options):
    figure = fd.plot(ds, backend="matplotlib", **options)
    figure.canvas.draw()
    pyplot.close(figure)
    return figure.axes[0]


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def test_wells_are_named_by_position_and_a_lone_point_by_its_value():
    ds = serial(problem("cos(r)", dim=2), [1, 2], [[0, 0], [1, 0.5]], paths=2000, seed=1)
    axes = printed(ds)
    assert legend(axes) == ["x = (0, 0)", "x = (1, 0.5)"]
    np.testing.assert_array_equal(axes.lines[1].get_ydata(), ds.u[:, 1])
    lone = ds.isel(t=0, point=1)
    title = fd.plot(lone).title.text
    assert "x = (1, 0.5)" in title
    shown = [float(n) for n in re.findall(r"-?[\d.]+", title.partition(":")[2])]
    np.testing.assert_allclose(shown, [lone.u, lone.clt_lower, lone.clt_upper], atol=1e-3)


def test_log_axes_follow_the_grid_and_cut_intervals_at_their_foot():
    ds = serial(problem("cos(x)"), np.logspace(-1, 4, 12), 0, paths=200, seed=1)
    assert (ds.clt_lower < 0).any()
    assert (printed(ds).get_xscale(), printed(ds, log="none").get_xscale()) == ("log", "linear")
    axes = printed(ds, log="ut")
    assert axes.get_yscale() == "log"
    assert 0 < axes.get_ylim()[0] < ds.u.where(ds.u > 0).min()
    lower = fd.plot(ds, log="u").renderers[0].data_source.data["low"]
    foot = axes.get_ylim()[0]
    np.testing.assert_array_equal(lower, np.maximum(ds.clt_lower[:, 0], foot))
    assert (ds.u < 0).any()  # where the upper end is all that there is to show


def test_a_map_has_its_cells_its_boundary_and_the_slice_through_the_domain():
    p = problem("1", dim=3, domain=fd.Ball([0, 0, 2], 0.9))
    side = np.linspace(-1, 1, 11)
    ds = serial(p, 0.1, {"x1": side, "x2": side, "x3": [0, 1, 2]}, paths=2000, seed=1)
    axes = printed(ds)
    assert "x₃ = 2" in axes.get_title()
    np.testing.assert_allclose(axes.get_xlim(), [-1.1, 1.1])
    np.testing.assert_allclose(np.hypot(*axes.lines[0].get_data()), 0.9, atol=0.02)


def test_the_boundary_keeps_its_corners_and_what_is_thinner_than_a_cell():
    wall = fd.Box([2.03, -1], [2.07, 1.5])
    p = problem("1", dim=2, beta=2, domain=fd.Box([0, 0], [4, 2]) - wall)
    ds = serial(
        p, 0.1, {"x1": np.linspace(0, 4, 21), "x2": np.linspace(0, 2, 11)}, paths=200, seed=1
    )
    axes = printed(ds)
    outline = np.vstack([line.get_xydata() for line in axes.lines])
    for corner in [[0, 0], [4, 2], [2.03, 1.5], [2.07, 0]]:
        assert np.abs(outline - corner).max(axis=1).min() < 0.01
    drawn = axes.figure.get_tightbbox()
    assert (drawn.min >= 0).all()
    assert (drawn.max <= axes.figure.get_size_inches()).all()
    page = fd.plot(ds)
    assert page.frame_width / page.frame_height == pytest.approx(4.2 / 2.2, rel=0.01)
    (shade,) = printed(ds.sel(x2=1)).patches
    np.testing.assert_allclose([shade.get_x(), shade.get_width()], [2.03, 0.04], atol=3e-3)


def test_the_boundary_is_never_that_of_another_result():
    side = {"x1": np.linspace(-1, 1, 21), "x2": np.linspace(-1, 1, 21)}
    parts = [
        serial(problem("1", dim=2, domain=domain), 0.1, side, paths=200, seed=1)
        for domain in (fd.Ball(0, 0.9), fd.Ball(0, 0.6), fd.Region(lambda x: np.hypot(*x) - 0.6))
    ]
    for ds in (xr.concat(parts[:2], "case").isel(case=1), parts[2]):
        np.testing.assert_allclose(np.hypot(*printed(ds).lines[0].get_data()), 0.6, atol=0.02)


def test_a_distance_may_be_undefined_just_beyond_the_grid():
    p = problem("1", beta=2, domain=fd.Region("0.5 - sqrt(x)/2"))
    ds = serial(p, LONG, np.linspace(0, 3, 13), paths=200, seed=1)
    np.testing.assert_allclose(printed(ds).lines[0].get_xdata(), 1, atol=0.01)


def test_each_slice_of_a_scan_has_its_own_boundary(processes):
    p = problem("1", domain=fd.Region("abs(x) - x1"), parameters={"x1": 1})
    over = {"x1": [0.5, 0.75]}
    ds = fd.scan(p, 0.1, np.linspace(0, 1, 9), over=over, paths=999, seed=1, client=processes)
    assert legend(printed(ds)) == ["x1_ = 0.5", "x1_ = 0.75"]
    for edge in over["x1"]:
        assert printed(ds.sel(x1_=edge)).patches[0].get_x() == pytest.approx(edge, abs=1e-3)


def test_wells_keep_their_stationary_values_and_a_log_axis_beside_zero():
    p = problem("0", 1, domain=fd.Interval(-1, 1))
    ds = serial(p, [0, 0.01, 0.1, 1, np.inf], [0, 0.5, 0.9], paths=200, seed=1)
    axes = printed(ds)
    assert (axes.get_xlabel(), axes.get_xscale()) == ("t", "log")
    assert legend(axes) == ["x = 0", "x = 0.5", "x = 0.9", "t = ∞"]
    assert [line.get_ydata()[0] for line in axes.lines[1::2]] == list(ds.u[-1])
    ticks = printed(ds.isel(t=[3, 4], x=0)).get_xticklabels()
    assert [tick.get_text() for tick in ticks] == ["1", "∞"]


def test_a_transect_goes_by_position_and_signs_get_their_own_colours():
    ds = serial(problem("sin(x1)", dim=2), 1, [[x, 1] for x in LONG], paths=200, seed=1)
    axes = printed(ds.drop_vars(["clt_lower", "clt_upper"]))
    assert (axes.get_xlabel(), axes.get_title()) == ("x₁", "u at t = 1, x₂ = 1")
    np.testing.assert_array_equal(axes.lines[0].get_xdata(), LONG)
    signed = serial(problem("sin(x)"), LONG, 2 * LONG, paths=200, seed=1)
    assert sum(printed(signed).collections[0].get_clim()) == 0
    with pytest.raises(ValueError, match="no value of t"):
        fd.plot(signed.sel(t=slice(7, 8)))


def test_the_command_selects_a_slice(cli):
    fd.save(serial(problem("cos(x)"), LONG, LONG, paths=200, seed=1), "u.nc")
    cli("plot", "u.nc", "--at", "t=2.99", "-o", "u.html")
    assert "u at t = 3, with" in Path("u.html").read_text(encoding="utf-8")
    assert "off the grid" in cli("plot", "u.nc", "--at", "t=30", code=2).output


def test_the_command_selects_wells_names_and_infinity(cli):
    p = problem(0, 1, dim=2, domain=fd.Ball(0, 3))
    ds = serial(p, [1, 2, np.inf], [[0, 0], [2, 1]], paths=200, seed=1)
    fd.save(xr.concat([ds, ds], xr.DataArray(["dry", "wet"], dims="case")), "u.nc")
    cli("plot", "u.nc", "--at", "x=(1.9, 1)", "--at", "case=wet", "--at", "t=inf", "-o", "u.svg")
    drawn = Path("u.svg").read_text(encoding="utf-8")
    assert "u at case = wet, x = (2, 1)" in drawn
    assert "∞" in drawn
    for at, words in [
        ("t=1e9", "off the grid, which has t = 1 to t = 2"),
        ("t=nan", "write a number"),
        ("x=2", "2 coordinates"),
        ("point=0", "chosen twice"),
        ("case=wte", "did you mean 'wet'"),
    ]:
        assert words in cli("plot", "u.nc", "--at", at, "--at", "x=0,0", code=2).output


@pytest.mark.parametrize(
    ("values", "shown"),
    [
        ([0.1 + 0.2, 1 / 3, 1e8, 0.15625], ["0.3", "0.333333", "1e+08", "0.15625"]),
        (2020 + np.arange(1, 4) / 365, ["2020.003", "2020.005", "2020.008"]),
        ([1.7e9, 1.7e9 + 1], ["1.7e+09", "1700000001"]),
        ([[1000.1, 0], [math.pi, 1]], ["(1000.1, 0)", "(3.142, 1)"]),
        ([[512350, 5412350.0], [512360, 5412370]], ["(512350, 5412350)", "(512360, 5412370)"]),
    ],
)
def test_labels_tell_values_apart(values, shown):
    found = [label.partition(" = ")[2] for label in labels.of("x", values)]
    assert found == shown


def test_places_may_be_names_or_differ_between_cases_and_times_be_dates():
    ds = serial(problem("cos(x)"), [1, 2], [0, 1], paths=200, seed=1)
    assert legend(printed(ds.assign_coords(x=["left", "right"]))) == ["x = left", "x = right"]
    dated = ds.assign_coords(t=np.array(["2020-01-01", "2020-01-02"], dtype="datetime64[ns]"))
    assert "t = 2020-01-02" in printed(dated.isel(t=1)).get_title()
    parts = [serial(problem("cos(r)", dim=2), LONG, [[0, y]], paths=200, seed=1) for y in (1, 2)]
    cases = xr.concat(parts, "case", coords="different", compat="equals")
    assert "point = 0" in printed(cases).get_title()
    assert "x = (0, 2)" in printed(cases.isel(case=1)).get_title()


def test_results_joined_on_different_grids_show_every_value():
    parts = [serial(problem("cos(x)"), t, LONG + t / 100, paths=200, seed=1) for t in (1, 2)]
    ds = xr.concat(parts, "t", join="outer")
    axes = printed(ds)
    assert [line.get_markevery().sum() for line in axes.lines] == [20, 20]
    assert sum(len(bars.get_paths()) for bars in axes.collections[1::2]) == 40
    dots = [r.data_source.data["dot"] for r in fd.plot(ds).renderers if hasattr(r.glyph, "marker")]
    np.testing.assert_array_equal(
        [own[~np.isnan(own)] for own in dots], [part.u[0] for part in parts]
    )


def test_a_mask_moves_no_boundary_and_a_flat_last_time_is_passed_over():
    side = np.linspace(-1.25, 1.25, 11)
    p = problem(1, dim=2, domain=fd.Ball(0, 1.1))
    ds = serial(p, [0, 0.1, np.inf], {"x1": side, "x2": side}, paths=200, seed=1)
    axes = printed(ds.where(ds.boundary_distance < 0))
    assert axes.get_title() == "u at t = 0.1"
    np.testing.assert_allclose(np.hypot(*axes.lines[0].get_data()), 1.1, atol=0.01)


@pytest.mark.usefixtures("untraced")
def test_a_footnote_says_what_the_band_does_not():
    def footnote(ds):
        text = fd.plot(ds).select_one({"name": "footnote"}).text
        assert [each.get_text() for each in printed(ds).texts] == [text]
        return text

    rare = serial(problem(lambda x: abs(x) < 1, beta=2), 1, [0, 1, 50], paths=200, seed=1)
    assert "no interval at 1 of 3 points" in footnote(rare)
    assert footnote(rare.sel(x=50)) == "Note: no interval."
    stepped = serial(problem(0, 1), [1, 2], 0, paths=200, seed=1, method=fd.Riemann(0.5))
    assert "the step's bias is left out" in footnote(stepped)
    assert "a partial result, of 200 paths" in footnote(rare.assign_attrs(stop_reason="cancelled"))
    assert "99.99999% interval" in fd.plot(rare.assign_attrs(confidence=0.9999999)).title.text


@pytest.mark.parametrize("ends", [(2e-3, 2e-2), (3e5, 9e6), (1, 30), (11, 14), (1e-9, 1e9)])
def test_the_ticks_of_a_log_axis_stay_apart_and_units_are_shown(ends):
    ds = serial(problem("cos(x)"), np.geomspace(*ends, 12), [0, 1], paths=200, seed=1)
    ds.t.attrs["units"], ds.u.attrs["units"] = "d", "mg/L"
    axes = printed(ds, log="t")
    low, high = axes.get_xlim()
    ticks = [t for t in axes.get_xticklabels(which="both") if low <= t.get_position()[0] <= high]
    boxes = [tick.get_window_extent() for tick in ticks if tick.get_text()]
    assert len(boxes) > 1
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("t [d]", "u [mg/L]")


def test_a_scan_is_a_family_and_a_guarantee_is_drawn(processes):
    bounded = fd.Regularity(growth=0, offset=1, scale=0)
    options = {"over": {"alpha": [0.4, 0.8]}, "paths": 2000, "seed": 1, "client": processes}
    ds = fd.scan(problem("cos(x)", regularity=bounded), LONG, [0, 1], **options)
    assert legend(printed(ds)) == ["α = 0.4", "α = 0.8", "guaranteed (Chebyshev)"]
    assert printed(ds.isel(t=0, x=0)).get_xlabel() == "α"
    assert printed(ds, variable="stderr").get_ylabel() == "stderr"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"log": "uq"}, "must name axes"),
        ({"variable": "stder"}, "did you mean 'stderr'"),
        ({"interval": "chebyshev"}, "has no chebyshev interval"),
        ({"backend": "gnuplot"}, "bokeh, matplotlib"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        fd.plot(serial(problem("cos(x)"), 1, 0, paths=200, seed=1), **options)


@pytest.mark.parametrize(("kind", "mark"), [("png", b"PNG"), ("pdf", b"%PDF"), ("svg", b"<svg")])
def test_the_command_writes_pictures(cli, kind, mark):
    fd.save(serial(problem("cos(x)"), LONG, [0, 1], paths=200, seed=1), "u.nc")
    cli("plot", "u.nc", "-o", f"u.{kind}", "--log", "t")
    assert mark in Path(f"u.{kind}").read_bytes()[:400]

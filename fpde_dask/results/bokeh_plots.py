"""A view as a Bokeh figure, and the parts that the dashboard shares."""

import re
import textwrap
from dataclasses import replace
from typing import Any

import numpy as np
from bokeh import models, palettes
from bokeh.models import ColumnDataSource, HoverTool
from bokeh.plotting import figure

from fpde_dask._checks import Array
from fpde_dask.intervals.status import Status
from fpde_dask.results import layout, withheld
from fpde_dask.results.view import (
    ABSORBING,
    GUARANTEED,
    OBSERVED,
    STATIONARY,
    STROKES,
    WITHHELD,
    Axis,
    Exterior,
    Outline,
    View,
    band_with_gaps,
)

COLOURS = palettes.Category10[10]
_MOST_CELLS = 600
_NUMBER = "%.6g"
_FRAME, _LETTER, _LINE = 660, 5, 13  # pixels: the room for a footnote, and its type


def draw(view: View) -> figure:
    return _heat_map(view, view.up) if view.up else _curves(view)


def _add_footnote(plot: figure, view: View) -> None:
    if view.footnote:
        style = {"text_font_size": "11px", "text_font_style": "normal", "text_color": "#595959"}
        # Bokeh does not wrap a title, and cuts it off at the figure's edge.
        text = textwrap.fill(view.footnote, (plot.frame_width or _FRAME) // _LETTER)
        plot.add_layout(models.Title(text=_as_text(text), name="footnote", **style), "below")
        if plot.height:
            plot.height += _LINE * text.count("\n")


def to_scale(aspect: float | None, height: int) -> dict[str, Any]:
    """The options of a figure that keep a circle round."""
    if not aspect:
        return {}
    width = min(height / aspect, 1.7 * height)
    frame = {"frame_width": round(width), "frame_height": round(width * aspect)}
    return frame | {"width": None, "height": None, "sizing_mode": "fixed"}


def new_figure(title: str, across: Axis, up: Axis, **options: Any) -> figure:
    settings: dict[str, Any] = {
        "width": 760,
        "height": 460,
        "tools": "pan,box_zoom,wheel_zoom,reset,save",
    }
    for letter, axis in (("x", across), ("y", up)):
        settings[f"{letter}_axis_label"] = _as_text(axis.label)
        settings[f"{letter}_axis_type"] = "log" if axis.log else "linear"
    if across.ticks:
        settings["x_range"] = (min(across.ticks) - 0.5, max(across.ticks) + 0.5)
    plot = figure(title=models.Title(text=_as_text(title)), **settings | options)
    if across.ticks:
        plot.xaxis.ticker = list(across.ticks)
        plot.xaxis.major_label_overrides = {
            int(at): _as_text(text) for at, text in across.ticks.items()
        }
        plot.xaxis.major_label_orientation = 0.5 * (len(across.ticks) > 4)
    plot.toolbar.logo = None
    plot.axis.axis_label_text_font_style = "normal"
    plot.axis.major_label_policy = models.NoOverlap(min_distance=6)
    plot.grid.grid_line_alpha = 0.5
    return plot


def _as_text(text: str) -> Any:
    """Bokeh reads what stands between $$, \\[ or \\( as mathematics, and users' text is not."""
    return models.PlainText(text=text) if re.search(r"\$\$|\\[\[(]", text) else text


def add_hover(plot: figure, glyph: Any, fields: dict[str, str]) -> None:
    """Show these columns, by label; that of the flags in words."""
    tips = [(label, f"@{name}{{{_NUMBER}}}") for label, name in fields.items()]
    formats: Any = {f"@{name}": "printf" for name in fields.values()}
    if WITHHELD in fields.values():
        words = ["no", *map(withheld.words, range(1, max(Status) + 1))]
        code = "return words[value] ?? 'yes'"
        formats[f"@{WITHHELD}"] = models.CustomJSHover(args={"words": words}, code=code)
    plot.add_tools(HoverTool(renderers=[glyph], tooltips=tips, formatters=formats))


def add_colours(plot: figure, palette: Any, *, log: bool = False) -> Any:
    """A colour scale with its bar, for a heat map that fills the frame."""
    mapper = models.LogColorMapper if log else models.LinearColorMapper
    colours = mapper(palette=palette, nan_color="#dddddd")
    bar = models.ColorBar(color_mapper=colours, width=12)
    bar.major_label_policy = models.NoOverlap()
    plot.add_layout(bar, "right")
    plot.x_range.range_padding = plot.y_range.range_padding = 0
    plot.grid.visible = False
    return colours


def cells(across: Axis, up: Axis) -> dict[str, Array]:
    """The rectangles of a heat map, row by row."""
    x, y = (layout.edges(axis.values, log=axis.log) for axis in (across, up))
    sides = {"left": x[:-1], "right": x[1:], "across": across.values}
    levels = {"bottom": y[:-1], "top": y[1:], "up": up.values}
    return {name: np.tile(side, len(y) - 1) for name, side in sides.items()} | {
        name: np.repeat(level, len(x) - 1) for name, level in levels.items()
    }


def add_cells(plot: figure, source: ColumnDataSource, column: str, colours: Any) -> Any:
    # The outline closes the hairlines that smoothing leaves between rectangles.
    return plot.quad(source=source, color={"field": column, "transform": colours}, line_width=1)


def add_boundary(plot: figure, outline: Outline) -> None:
    for kind, lines in outline.items():
        sides = [line[:, 0] for line in lines], [line[:, 1] for line in lines]
        width, dash = STROKES[kind]
        label = {"legend_label": kind} if set(outline) - {ABSORBING} else {}
        if lines:  # with a white edge, to show on any colour
            plot.multi_line(*sides, color="white", line_width=width + 2.5, name="boundary")
            style = {"line_width": width + 0.5, "line_dash": dash, **label}
            plot.multi_line(*sides, color="black", name="boundary", **style)
    if plot.legend:
        plot.legend.orientation = "horizontal"
        plot.add_layout(plot.legend[0], "below")


class CurveData:
    """The sources of one curve. The dashboard changes them while they are shown."""

    def __init__(self, view: View, columns: dict[str, Array]) -> None:
        self.view = view
        self.points = ColumnDataSource()
        self.band = ColumnDataSource()
        self.apart = ColumnDataSource()
        self.gaps = ColumnDataSource()
        self.show(columns)

    def show(self, columns: dict[str, Array]) -> None:
        """`columns` hold the view's variable and the ends of its bands, and may hold flags."""
        view, along = self.view, self.view.across.values
        values = columns[view.variable]
        lower, upper = (columns[end] for end in view.band) if view.band else [np.nan * along] * 2
        flags = columns.get(WITHHELD, np.zeros(len(along)))
        self.points.data = {"along": along, **columns}
        self.band.data = dict(band_with_gaps(along, lower, upper))
        self.apart.data = {
            "along": along,
            "dot": np.where(view.apart(values), values, np.nan),
            "foot": np.where(view.apart(lower), lower, np.nan),
            "top": upper,
        }
        self.gaps.data = {"along": along[flags > 0], WITHHELD: flags[flags > 0]}


def add_curve(plot: figure, data: CurveData, number: int) -> None:
    view, source = data.view, data.points
    colour = _colour(view, number)
    limit = view.curves[number].limit
    style: dict[str, Any] = {"source": source, "color": colour}
    if limit is not None:
        ends = view.across.values[[0, -1]]
        plot.line(ends, [limit] * 2, color=colour, line_dash="dashed", legend_label=STATIONARY)
    if label := view.curves[number].label:
        style["legend_label"] = label
    if view.guarantee:
        wide = style | {"line_dash": "dotted", "legend_label": GUARANTEED}
        if view.is_joined:
            for end in view.guarantee:
                plot.line("along", end, **wide)
        if not view.is_joined:
            plot.segment("along", view.guarantee[0], "along", view.guarantee[1], **wide)
    if view.is_joined:
        if view.band:
            plot.varea("along", "low", "high", alpha=0.3, **style | {"source": data.band})
        glyph = plot.line("along", view.variable, line_width=1.5, **style)
    if view.has_dots:
        if view.band and not view.is_joined:
            plot.segment("along", view.band[0], "along", view.band[1], line_width=2, **style)
        glyph = plot.scatter("along", view.variable, size=6, **style)
    fields = {} if view.across.ticks else {view.across.name: "along"}
    fields[view.variable] = view.variable
    add_hover(plot, glyph, fields | dict(zip(("lower", "upper"), view.band or (), strict=False)))


def _colour(view: View, number: int) -> str:
    if view.is_graded:
        return palettes.Viridis256[230 * number // (len(view.curves) - 1)]
    return COLOURS[number]


def add_apart(plot: figure, data: CurveData, number: int) -> None:
    """Dots and bars for what a curve's line and band do not reach."""
    style: dict[str, Any] = {"source": data.apart, "color": _colour(data.view, number)}
    style |= {"legend_label": label} if (label := data.view.curves[number].label) else {}
    plot.scatter("along", "dot", size=6, **style)
    plot.segment("along", "foot", "along", "top", line_width=2, **style)


def add_gaps(plot: figure, data: CurveData, number: int, **legend: Any) -> None:
    """A row of crosses along the foot, on a scale of their own, where values are withheld."""
    if WITHHELD not in plot.extra_y_ranges:
        plot.extra_y_ranges[WITHHELD] = models.Range1d(0, 1, bounds=(0, 1))
        plot.extra_y_scales[WITHHELD] = models.LinearScale()
    style = {"marker": "x", "size": 7, "color": _colour(data.view, number), "name": WITHHELD}
    height = 0.025 * (number + 1)
    glyph = plot.scatter(
        "along", height, source=data.gaps, y_range_name=WITHHELD, **style, **legend
    )
    fields = {} if data.view.across.ticks else {data.view.across.name: "along"}
    add_hover(plot, glyph, fields | {WITHHELD: WITHHELD})


def place_legend(plot: figure) -> None:
    if plot.legend:
        plot.legend.click_policy = "hide"
        plot.legend.items = sorted(
            plot.legend.items,
            key=lambda item: item.label.value in (GUARANTEED, STATIONARY, OBSERVED, WITHHELD),
        )
        plot.add_layout(plot.legend[0], "right")


def _heat_map(view: View, up: Axis) -> figure:
    across = view.across
    even = all(
        not axis.log and np.allclose(step := np.diff(axis.values), step[:1], rtol=1e-6, atol=0)
        for axis in (up, across)
    )
    # A browser draws an image of this size at once, but only some 10⁴ rectangles.
    most = _MOST_CELLS if even else _MOST_CELLS // 4
    rows, columns = (-(-len(axis.values) // most) for axis in (up, across))
    if max(rows, columns) > 1:
        view = replace(view, remarks=[*view.remarks, "grid thinned for display"])
    up = up._replace(values=up.values[::rows])
    across = across._replace(values=across.values[::columns])
    plot = new_figure(view.title, across, up, **to_scale(view.aspect, 400))
    palette = palettes.interp_palette(palettes.RdBu11, 255) if view.extent else palettes.Viridis256
    colours = add_colours(plot, palette, log=view.log)
    plot.right[0].title = _as_text(view.scale.label) if view.scale.label != "u" else None
    if view.limits and view.exterior and view.limits[0] < view.limits[1]:
        colours.update(low=view.limits[0], high=view.limits[1])
    plot.right[0].visible = bool(view.limits)
    if view.extent:
        colours.update(low=-view.extent, high=view.extent)
    data = cells(across, up) | {n: v[::rows, ::columns].ravel() for n, v in view.layers.items()}
    if even:
        layers = {n: [data[n].reshape(len(up.values), -1)] for n in (*view.layers, "across", "up")}
        left, bottom = data["left"][0], data["bottom"][0]
        box = {"dw": data["right"][-1] - left, "dh": data["top"][-1] - bottom}
        source = ColumnDataSource(layers)
        glyph = plot.image(view.variable, left, bottom, source=source, color_mapper=colours, **box)
    else:
        glyph = add_cells(plot, ColumnDataSource(data), view.variable, colours)
    if lines := [line for level in view.contours.values() for line in level]:
        style = {"color": "#333333" if view.extent else "white", "alpha": 0.7, "name": "contour"}
        plot.multi_line([line[:, 0] for line in lines], [line[:, 1] for line in lines], **style)
    if view.exterior:
        _blank(plot, view.exterior)
    add_boundary(plot, view.boundary)
    _add_footnote(plot, view)
    add_hover(plot, glyph, {across.name: "across", up.name: "up"} | {n: n for n in view.layers})
    return plot


def _blank(plot: figure, exterior: Exterior) -> None:
    import contourpy

    x, y, distances = exterior
    maker = contourpy.contour_generator(x, y, distances.clip(-1e30, 1e30), fill_type="OuterOffset")
    parts: Any = maker.filled(0, 2e30)
    shapes = [np.split(points, offsets[1:-1]) for points, offsets in zip(*parts, strict=True)]
    sides = [[[[ring[:, k] for ring in rings] for rings in shapes]] for k in range(2)]
    if shapes:
        plot.multi_polygons(*sides, color="white", line_width=0, name="exterior")


def _curves(view: View) -> figure:
    plot = new_figure(view.title, view.across, view.scale)
    for number, curve in enumerate(view.curves):
        data = CurveData(view, curve.columns)
        add_curve(plot, data, number)
        if view.is_joined and any(np.isfinite(data.apart.data[n]).any() for n in ("dot", "foot")):
            add_apart(plot, data, number)
        if len(data.gaps.data["along"]):
            add_gaps(plot, data, number, legend_label=WITHHELD)
        if OBSERVED in curve.columns:
            colour = _colour(view, number) if curve.label else "black"
            ring = {"size": 7, "line_color": colour, "fill_color": None}
            plot.scatter("along", OBSERVED, source=data.points, legend_label=OBSERVED, **ring)
    for left, right in view.outside:
        plot.add_layout(
            models.BoxAnnotation(
                left=left, right=right, fill_color="gray", fill_alpha=0.2, line_width=0
            )
        )
    for place, kind in view.walls:
        width, dash = STROKES[kind]
        style = {"line_color": "black", "line_width": width, "line_dash": dash}
        plot.add_layout(models.Span(location=place, dimension="height", name="wall", **style))
        plot.line([], [], legend_label=kind, **style)
    if view.is_empty:  # Bokeh draws nothing without a range
        plot.y_range = models.Range1d(0, 1)
        plot.yaxis.ticker = []
    elif view.floor:
        plot.y_range.start = view.floor
    elif ends := view.flat_range:
        plot.y_range.start, plot.y_range.end = ends
    place_legend(plot)
    _add_footnote(plot, view)
    return plot

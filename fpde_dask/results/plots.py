"""Bokeh figures of a result."""

from typing import Any

import contourpy
import numpy as np
import xarray as xr
from bokeh import palettes
from bokeh.embed import file_html
from bokeh.models import ColorBar, ColumnDataSource, HoverTool, LinearColorMapper
from bokeh.plotting import figure
from bokeh.resources import INLINE

from fpde_dask import _files
from fpde_dask._checks import Array

_MOST_CURVES = 8
_MOST_CELLS = 600
NUMBER = "%.6g"
_DRAWN = ("u", "stderr", "clt_lower", "clt_upper", "boundary_distance")


def draw(ds: xr.Dataset) -> figure:
    """Curves with their intervals, or a heat map if two dimensions are both long."""
    if not isinstance(ds, xr.Dataset) or not {"u", "clt_lower", "clt_upper"} <= set(ds):
        raise TypeError("plot takes a Dataset from solve or load, with its u and intervals")
    ds = ds[[name for name in _DRAWN if name in ds]]
    ds = ds.map(lambda values: values.where(np.isfinite(values)), keep_attrs=True)
    if not ds["u"].dims:
        ds = ds.expand_dims("t")
    dims = [str(dim) for dim in ds["u"].dims]
    ds = ds.assign_coords({dim: ds[dim] for dim in dims}).sortby(dims)  # concat may leave none
    varying = [dim for dim in dims if ds.sizes[dim] > 1]
    varying = varying or (dims[-1:] if np.isinf(ds["t"]).any() else dims[:1])
    # Of more than two dimensions, the last time and then the middles of the last axes are shown.
    shown = [dim for dim in varying if dim != "t"][:2] if len(varying) > 2 else varying
    ds = ds.isel({d: -1 if d == "t" else ds.sizes[d] // 2 for d in dims if d not in shown})
    fixed = [_label(c) for name, c in ds.coords.items() if not c.ndim and name != "abar"]
    title = "u" + f" at {', '.join(fixed)}" * bool(fixed)
    is_surface = len(shown) == 2 and min(ds.sizes.values()) > _MOST_CURVES
    along = max(reversed(shown), key=ds.sizes.__getitem__)
    if "t" in shown and (is_surface or along == "t") and np.isinf(ds["t"]).any():
        if len(shown) == 2 and not is_surface and ds.sizes["t"] <= _MOST_CURVES:
            along = shown[shown[0] == "t"]
        else:  # no axis can hold it
            ds, title = ds.isel(t=np.isfinite(ds["t"].values)), f"{title} (t = ∞ is left out)"
    if is_surface:
        across, up = shown[::-1] if "t" in shown else shown
        return _heat_map(ds.transpose(up, across), title)
    return _curves(ds, along, next((dim for dim in shown if dim != along), None), title)


def write_html(plot: figure, path: _files.PathLike) -> None:
    """A page that carries its own scripts, so it works offline."""
    _files.write_text(path, file_html(plot, INLINE, "fpde-dask"))


def new_figure(title: str, x_label: str, y_label: str, **options: Any) -> figure:
    settings: dict[str, Any] = {
        "width": 760,
        "height": 460,
        "tools": "pan,box_zoom,wheel_zoom,reset,save",
    }
    plot = figure(title=title, x_axis_label=x_label, y_axis_label=y_label, **settings | options)
    plot.toolbar.logo = None
    plot.axis.axis_label_text_font_style = "normal"
    plot.grid.grid_line_alpha = 0.5
    return plot


def add_hover(plot: figure, glyph: Any, fields: dict[str, str]) -> None:
    """Show these columns, by label."""
    tips = [(label, f"@{name}{{{NUMBER}}}") for label, name in fields.items()]
    formats: Any = {f"@{name}": "printf" for name in fields.values()}
    plot.add_tools(HoverTool(renderers=[glyph], tooltips=tips, formatters=formats))


def add_colours(plot: figure, palette: Any) -> LinearColorMapper:
    """A colour scale with its bar, for a heat map that fills the frame."""
    colours = LinearColorMapper(palette=palette, nan_color="#dddddd")
    plot.add_layout(ColorBar(color_mapper=colours, width=12), "right")
    plot.x_range.range_padding = plot.y_range.range_padding = 0
    plot.grid.visible = False
    return colours


def cells(across: Array, up: Array) -> dict[str, Array]:
    """The rectangles of a heat map over sorted, possibly uneven axes, row by row."""
    x, y = _edges(across), _edges(up)
    sides = {"left": x[:-1], "right": x[1:], "across": across}
    levels = {"bottom": y[:-1], "top": y[1:], "up": up}
    return {name: np.tile(side, len(up)) for name, side in sides.items()} | {
        name: np.repeat(level, len(across)) for name, level in levels.items()
    }


def add_cells(plot: figure, source: ColumnDataSource, column: str, colours: Any) -> Any:
    # The outline closes the hairlines that smoothing leaves between rectangles.
    return plot.quad(source=source, color={"field": column, "transform": colours}, line_width=1)


def boundary_lines(x: Array, y: Array, distances: Array) -> list[Any]:
    """Where the distance changes sign. A point on the boundary is outside."""
    distances = distances.clip(-1e100, 1e100)
    level = -1e-9 * np.median(np.abs(distances))
    return list(contourpy.contour_generator(x, y, distances, line_type="Separate").lines(level))


def _label(coordinate: xr.DataArray) -> str:
    value = coordinate.item()
    return f"{coordinate.name} = {format(value, 'g') if isinstance(value, float) else value}"


def _edges(centres: Array) -> Array:
    if len(centres) == 1:
        return centres + np.array([-0.5, 0.5])
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])


def _heat_map(ds: xr.Dataset, title: str) -> figure:
    up, across = map(str, ds["u"].dims)
    even = all(
        np.allclose(np.diff(ds[d]), np.diff(ds[d])[0], rtol=1e-6, atol=0) for d in (up, across)
    )
    # A browser draws an image of this size at once, but only some 10⁴ rectangles.
    most = _MOST_CELLS if even else _MOST_CELLS // 4
    strides = {dim: -(-size // most) for dim, size in ds.sizes.items()}
    if max(strides.values()) > 1:
        ds, title = ds.thin(strides), f"{title} (grid thinned for display)"
    plot = new_figure(title, across, up)
    colours = add_colours(plot, palettes.Viridis256)
    x, y = ds[across].values.astype(float), ds[up].values.astype(float)
    data = cells(x, y) | {name: ds[name].values.ravel() for name in ("u", "stderr")}
    if even:
        layers = {n: [data[n].reshape(ds["u"].shape)] for n in ("u", "stderr", "across", "up")}
        left, bottom = data["left"][0], data["bottom"][0]
        box = {
            "x": left,
            "y": bottom,
            "dw": data["right"][-1] - left,
            "dh": data["top"][-1] - bottom,
        }
        glyph = plot.image("u", source=ColumnDataSource(layers), color_mapper=colours, **box)
    else:
        glyph = add_cells(plot, ColumnDataSource(data), "u", colours)
    if "boundary_distance" in ds:
        lines = boundary_lines(x, y, ds["boundary_distance"].broadcast_like(ds["u"]).values)
        sides = [line[:, 0] for line in lines], [line[:, 1] for line in lines]
        for colour, width in (("white", 3.5), ("black", 1.5)):  # to show on any colour
            plot.multi_line(*sides, color=colour, line_width=width, name="boundary")
    add_hover(plot, glyph, {across: "across", up: "up", "u": "u", "stderr": "stderr"})
    return plot


def _curves(ds: xr.Dataset, along: str, family: str | None, title: str) -> figure:
    if np.isfinite(ds["clt_lower"]).any():
        title += f", with its {100 * ds.attrs.get('confidence', 0.95):g}% interval"
    plot = new_figure(title, along, "u")
    members = [ds.isel({family: i}) for i in range(ds.sizes[family])] if family else [ds]
    for member, colour in zip(members, palettes.Category10[10], strict=False):
        columns = {name: member[name].values for name in _DRAWN[:4]}
        source = ColumnDataSource(columns | {"along": member[along].values})
        style: dict[str, Any] = {"source": source, "color": colour}
        if family:
            style["legend_label"] = _label(member[family])
        joined = ds.sizes[along] > 1 and along != "point"
        if joined:
            plot.varea("along", "clt_lower", "clt_upper", alpha=0.3, **style)
            glyph = plot.line("along", "u", line_width=1.5, **style)
        if not joined or ds.sizes[along] <= 12:
            plot.segment("along", "clt_lower", "along", "clt_upper", line_width=2, **style)
            glyph = plot.scatter("along", "u", size=6, **style)
        fields = {along: "along", "u": "u", "lower": "clt_lower", "upper": "clt_upper"}
        add_hover(plot, glyph, fields)
    if family:
        plot.legend.click_policy = "hide"
        plot.add_layout(plot.legend[0], "right")
    return plot

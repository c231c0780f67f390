"""A view as a Matplotlib figure, for print."""

import textwrap
from typing import Any

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from fpde_dask._checks import Array
from fpde_dask.results import labels, layout
from fpde_dask.results.view import (
    ABSORBING,
    FITTED,
    GUARANTEED,
    OBSERVED,
    OUTSIDE,
    STATIONARY,
    STROKES,
    WITHHELD,
    Axis,
    Curve,
    View,
)

SIZE: dict[str, Any] = {"figsize": (6.4, 4.0), "layout": "compressed"}
# Units and labels are users' text: $ opens no formula in it, and under text.usetex % no comment.
_AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
_MARGIN = 0.02  # of a map's width and height
_LETTERS_AN_INCH = 14  # of a title
_DATA: dict[str, Any] = {"linestyle": "", "marker": "o", "markersize": 4, "fillstyle": "none"}
_CROSS: dict[str, Any] = {"linestyle": "", "marker": "x", "markersize": 4, "markeredgewidth": 0.8}


def draw(view: View, figure: Figure) -> Figure:
    """On a figure of its own, whose shape may follow the picture's."""
    if view.up and view.aspect:
        figure.set_figheight(min(1.0 + 4.8 * view.aspect, 4.8))
    draw_on(view, figure.add_subplot(), alone=True)
    return figure


def draw_on(view: View, axes: Any, *, alone: bool = False) -> None:
    """Beside other panels, a legend belongs to the axes and not to the figure."""
    inches = axes.bbox.width / axes.figure.dpi
    width = 64 if alone else max(round(_LETTERS_AN_INCH * inches), 20)
    lines = view.title.replace(": ", ":\n").splitlines()  # a value stays with its interval
    axes.set_title("\n".join(textwrap.fill(line, width) for line in lines), fontsize=10, **_AS_TEXT)
    label = axes.set_xlabel(view.across.label, **_AS_TEXT)
    if view.footnote:
        place = {
            "xycoords": ("axes fraction", label),
            "xytext": (0, -4),
            "textcoords": "offset points",
        }
        style = {"va": "top", "fontsize": 7, "color": "0.35", "gid": "footnote", **_AS_TEXT}
        axes.annotate(textwrap.fill(view.footnote, width * 10 // 7), (0, 0), **place, **style)
    axes.set_ylabel((view.up or view.scale).label, **_AS_TEXT)
    axes.set_xscale("log" if view.across.log else "linear")
    if view.up:
        _heat_map(axes, view, view.up, alone)
    else:
        _curves(axes, view, alone)
    if ticks := view.across.ticks:
        slant: dict[str, Any] = {"rotation": 30, "ha": "right"}
        is_crowded = len(ticks) * max(map(len, ticks.values())) > 40
        axes.set_xticks(list(ticks), ticks.values(), **_AS_TEXT, **slant if is_crowded else {})
        axes.set_xlim(min(ticks) - 0.5, max(ticks) + 0.5)
    elif view.across.log:
        _thin_log_ticks(axes.xaxis)
    else:
        axes.locator_params("x", nbins=6, integer=view.across.name == "point")
        axes.ticklabel_format(axis="x", scilimits=(-3, 5), useMathText=True)


def _thin_log_ticks(axis: Any) -> None:
    """Over a decade or so Matplotlib labels the minor ticks too, and they collide."""
    axis.set_minor_formatter(ticker.NullFormatter())
    decades = np.ptp(np.log10(axis.get_view_interval()))
    if decades < 2:
        locator = ticker.LogLocator(subs=(1, 2, 5)) if decades > 0.8 else ticker.MaxNLocator(4)
        axis.set(major_locator=locator, major_formatter=lambda value, _: labels.text(float(value)))


def _heat_map(axes: Any, view: View, up: Axis, alone: bool) -> None:
    x, y = (layout.edges(axis.values, log=axis.log) for axis in (view.across, up))
    colours: dict[str, Any] = {"norm": "log" if view.log else "linear"}
    if view.limits and view.exterior and view.limits[0] < view.limits[1]:
        colours |= {"vmin": view.limits[0], "vmax": view.limits[1]}
    if extent := view.extent:
        colours = {"cmap": "RdBu_r", "vmin": -extent, "vmax": extent}
    # As a bitmap inside a PDF, whose cells would otherwise show seams and weigh megabytes.
    mesh = axes.pcolormesh(x, y, view.layers[view.variable], rasterized=True, **colours)
    mesh.set_cmap(mesh.cmap.with_extremes(bad="#dddddd"))
    axes.set_yscale("log" if up.log else "linear")
    xlim, ylim = _frame(view, np.array([x[[0, -1]], y[[0, -1]]]))
    axes.set(xlim=xlim, ylim=ylim)
    if up.log:
        _thin_log_ticks(axes.yaxis)
    if view.aspect:
        axes.set_aspect("equal")
    bar = axes.figure.colorbar(mesh, ax=axes, pad=0.03, aspect=20 * min(view.aspect or 1, 1))
    if not view.limits:
        bar.set_ticks([])
    if not view.log:
        bar.formatter.set_powerlimits((-3, 5))
        bar.formatter.set_useMathText(True)
    bar.set_label(view.scale.label, **_AS_TEXT)
    colour = "0.2" if view.extent else "white"
    for level, lines in view.contours.items():
        axes.add_collection(
            LineCollection(lines, colors=colour, linewidths=0.5, alpha=0.7, gid="contour")
        )
        bar.ax.axhline(level, color=colour, linewidth=0.5)
    if view.exterior and view.exterior.distances.max() > 0:
        x, y, distances = view.exterior
        blank = axes.contourf(
            x, y, distances.clip(-1e30, 1e30), [0, 2e30], colors="white", zorder=2
        )
        blank.set_gid("exterior")
    for kind, lines in view.boundary.items():
        width, style = STROKES[kind]
        for line in lines:  # with a white edge, to show on any colour
            axes.plot(*line.T, color="white", linewidth=width + 1.4, gid="boundary")
            axes.plot(*line.T, color="black", linewidth=width, linestyle=style, gid="boundary")
    if set(view.boundary) - {ABSORBING}:
        handles = list(map(_stroke, view.boundary))
        below: Any = {"handles": handles, "ncols": 3, "frameon": False}
        if alone:
            axes.figure.legend(loc="outside lower center", fontsize=9, **below)
        else:  # the pad is in lines of text, and clears the ticks, the label and a footnote
            below |= {"bbox_to_anchor": (0.5, 0), "borderaxespad": 7 if view.footnote else 4.5}
            axes.legend(loc="upper center", fontsize=8, **below)


def _frame(view: View, limits: Array) -> Array:
    """A row for each axis. It stands clear of a boundary at the grid's edge."""
    lines = [line for own in view.boundary.values() for line in own]
    if not lines or view.across.log or (view.up and view.up.log):
        return limits
    margins = _MARGIN * np.diff(limits)
    is_near = (np.abs(np.vstack(lines)[..., None] - limits) < np.abs(margins)).any()
    return limits + margins * [-1, 1] if is_near else limits


def _stroke(kind: str) -> Line2D:
    width, style = STROKES[kind]
    return Line2D([], [], color="black", linewidth=width, linestyle=style, label=kind)


def _curves(axes: Any, view: View, alone: bool) -> None:
    taken = sum(line.get_gid() in (None, "curve") for line in axes.lines)  # by earlier calls
    colours: Any = [f"C{taken + number}" for number in range(len(view.curves))]
    if view.is_graded:
        colours = colormaps["viridis"](np.linspace(0, 0.9, len(view.curves)))
    for number, (curve, colour) in enumerate(zip(view.curves, colours, strict=True)):
        _curve(axes, view, curve, colour)
        if WITHHELD in curve.columns:  # a row of crosses along the foot, which is no value
            along = view.across.values[curve.columns[WITHHELD] > 0]
            height = np.full(len(along), 0.025 * (number + 1))
            foot = axes.get_xaxis_transform()
            axes.plot(along, height, transform=foot, color=colour, gid=WITHHELD, **_CROSS)
    for stretch in view.outside:
        axes.axvspan(*stretch, color="gray", alpha=0.2, linewidth=0, gid="outside")
    for place, kind in view.walls:
        width, style = STROKES[kind]
        axes.axvline(place, color="black", linewidth=width, linestyle=style, gid="wall")
    axes.set_yscale("log" if view.log else "linear")
    if view.floor:
        axes.set_ylim(bottom=view.floor)
    elif not taken and (ends := view.flat_range):
        axes.update_datalim([(view.across.values[0], end) for end in ends])
        axes.autoscale_view()
    if view.is_empty and not taken:
        axes.set_yticks([])
    axes.grid(alpha=0.3)

    handles = [
        line for line in axes.lines if line.get_gid() == "curve" and line.get_label()[0] != "_"
    ]
    if OBSERVED in view.curves[0].columns:
        if not view.curves[0].label:
            handles.append(Line2D([], [], label=FITTED, color=colours[0]))
        handles.append(Line2D([], [], label=OBSERVED, color="black", **_DATA))
    if any(curve.columns.get(WITHHELD, np.zeros(1)).any() for curve in view.curves):
        handles.append(Line2D([], [], label=WITHHELD, color="gray", **_CROSS))
    if view.guarantee:
        handles.append(Line2D([], [], linestyle=":", color="gray", label=GUARANTEED))
    if any(curve.limit is not None for curve in view.curves):
        handles.append(Line2D([], [], linestyle="--", color="gray", label=STATIONARY))
    if view.outside:
        handles.append(Patch(color="gray", alpha=0.2, linewidth=0, label=OUTSIDE))
    handles += map(_stroke, dict.fromkeys(kind for _, kind in view.walls))
    if handles:
        beside: Any = {"loc": "upper left", "bbox_to_anchor": (1.01, 1)} if alone else {}
        legend = axes.legend(handles=handles, frameon=False, fontsize=9, **beside)
        for text in legend.get_texts():
            text.set(**_AS_TEXT)


def _curve(axes: Any, view: View, curve: Curve, colour: Any) -> None:
    along, columns = view.across.values, curve.columns
    dots = view.apart(columns[view.variable]) | (
        view.has_dots and not (view.is_joined and OBSERVED in columns)
    )
    axes.plot(
        along,
        columns[view.variable],
        color=colour,
        label=curve.label,
        linestyle="-" if view.is_joined else "",
        linewidth=1.3,
        marker="o" if dots.any() else "",
        markevery=dots,
        markersize=4,
        gid="curve",
    )
    if OBSERVED in columns:
        axes.plot(
            along,
            columns[OBSERVED],
            color=colour if curve.label else "black",
            gid=OBSERVED,
            **_DATA,
        )
    band, wide = ([columns[end] for end in ends or ()] for ends in (view.band, view.guarantee))
    if band and view.is_joined:
        axes.fill_between(along, *band, color=colour, alpha=0.3, linewidth=0)
    if wide and view.is_joined:
        axes.plot(along, np.transpose(wide), ":", color=colour, linewidth=0.8, gid="guarantee")
    for ends, style in ((band, {}), (wide, {"linestyle": ":", "linewidth": 0.8})):
        if ends and (bars := view.apart(ends[0])).any():
            axes.vlines(along[bars], *(end[bars] for end in ends), color=colour, **style)
    if curve.limit is not None:
        axes.axhline(curve.limit, color=colour, linestyle="--", linewidth=0.8, gid="limit")

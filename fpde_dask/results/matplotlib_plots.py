"""A view as a Matplotlib figure, for print."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fpde_dask.results import layout
from fpde_dask.results.view import GUARANTEED, Axis, View

SIZE: dict[str, Any] = {"figsize": (6.4, 4.0), "layout": "constrained"}


def draw(view: View, figure: Figure) -> Figure:
    axes = figure.add_subplot()
    # Labels of joined results are users' text, in which $ opens no formula.
    axes.set_title(textwrap.fill(view.title, 64), fontsize=10, parse_math=False)
    axes.set_xlabel(view.across.name, parse_math=False)
    axes.set_xscale("log" if view.across.log else "linear")
    if view.up:
        _heat_map(axes, view, view.up)
    else:
        _curves(axes, view)
    if ticks := view.across.ticks:
        slant: dict[str, Any] = {"rotation": 30, "ha": "right"}
        is_crowded = len(ticks) * max(map(len, ticks.values())) > 40
        axes.set_xticks(
            list(ticks), ticks.values(), parse_math=False, **slant if is_crowded else {}
        )
        axes.set_xlim(min(ticks) - 0.5, max(ticks) + 0.5)
    elif not view.across.log:
        axes.locator_params("x", nbins=6, integer=view.across.name == "point")
        axes.ticklabel_format(axis="x", scilimits=(-3, 5), useMathText=True)
    return figure


def _heat_map(axes: Any, view: View, up: Axis) -> None:
    x, y = (layout.edges(axis.values, log=axis.log) for axis in (view.across, up))
    # As a bitmap inside a PDF, whose cells would otherwise show seams and weigh megabytes.
    mesh = axes.pcolormesh(
        x, y, view.layers[view.variable], norm="log" if view.log else "linear", rasterized=True
    )
    axes.set(ylabel=up.name, yscale="log" if up.log else "linear", facecolor="#dddddd")
    is_map = all(layout.is_place(axis.name) and not axis.log for axis in (view.across, up))
    if is_map and 1 / 3 < np.ptp(x) / np.ptp(y) < 3:
        axes.set_aspect("equal")
    axes.figure.colorbar(mesh, cax=axes.inset_axes((1.03, 0, 0.035, 1)), label=view.variable)
    for line in view.boundary:
        for colour, width in (("white", 2.4), ("black", 1.0)):  # to show on any colour
            axes.plot(*line.T, color=colour, linewidth=width, gid="boundary")


def _curves(axes: Any, view: View) -> None:
    along, handles = view.across.values, []
    for number, (label, columns) in enumerate(view.curves):
        colour = f"C{number}"
        handles += axes.plot(
            along,
            columns[view.variable],
            color=colour,
            label=label,
            linestyle="-" if view.is_joined else "",
            linewidth=1.3,
            marker="o" if view.has_dots else "",
            markersize=4,
        )
        band, wide = ([columns[end] for end in ends or ()] for ends in (view.band, view.guarantee))
        if band and view.is_joined:
            axes.fill_between(along, *band, color=colour, alpha=0.3, linewidth=0)
        if band and view.has_dots:
            axes.vlines(along, *band, color=colour)
        if wide and view.is_joined:
            axes.plot(along, np.transpose(wide), ":", color=colour, linewidth=0.8)
        elif wide:
            axes.vlines(along, *wide, color=colour, linestyle=":", linewidth=0.8)
    axes.set(ylabel=view.variable, yscale="log" if view.log else "linear")
    if view.floor:
        axes.set_ylim(bottom=view.floor)
    axes.grid(alpha=0.3)
    handles = handles if view.curves[0].label else []
    handles += [Line2D([], [], linestyle=":", color="gray", label=GUARANTEED)] * bool(
        view.guarantee
    )
    if handles:
        legend = axes.legend(
            handles=handles, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=9
        )
        for text in legend.get_texts():
            text.set_parse_math(False)

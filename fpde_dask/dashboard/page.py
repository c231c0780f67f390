"""One visitor's page."""

import html
from collections.abc import Sequence
from typing import Any

import numpy as np
from bokeh import palettes
from bokeh.layouts import column, row
from bokeh.models import ColumnDataSource, Div, PrintfTickFormatter, Select, Slider

from fpde_dask.results import plots
from fpde_dask.runs.progress import duration

_BLUE = "#2166ac"
_ENDINGS = {"paths": "finished", "tolerance": "tolerance met", "cap": "stopped at the cap"}
_STYLE = """
:host, .bk-clearfix { width: 100%; }
table { width: 100%; border-collapse: collapse; font-size: 14px; }
td { font-variant-numeric: tabular-nums; }
th { color: #666; font-weight: normal; border-bottom: 1px solid #ccc; }
th, td { text-align: left; padding: 5px 16px 5px 0; white-space: nowrap; }
progress { width: 220px; margin-right: 8px; vertical-align: middle; accent-color: #2166ac; }
h1 { font-size: 20px; margin: 0 0 6px; }
h1 a { float: right; font-size: 13px; font-weight: normal; color: #2166ac; }
"""
_COLUMNS = ("sweep", "state", "progress", "paths", "paths per second", "time left", "workers")


class Page:
    def __init__(
        self, sweeps: dict[str, dict[str, Any]], document: Any, jobs: Sequence[Any] = ()
    ) -> None:
        self.sweeps, self.jobs = sweeps, jobs
        self.shown: dict[str, Any] = {}
        self.table = Div(sizing_mode="stretch_width", disable_math=True, stylesheets=[_STYLE])
        self.choice = Select(title="Sweep", width=320)
        self.level = Slider(start=0, end=1, step=1, value=0, show_value=False, width=320)
        self.cells, self.slice, self.history = (ColumnDataSource() for _ in range(3))
        self._clear()
        size: dict[str, Any] = {"height": 310, "sizing_mode": "stretch_width"}
        self.maps = {name: self._heat_map(name, size) for name in ("u", "width")}
        self.curve = plots.new_figure("", "", "u", **size)
        self.curve.varea("across", "lower", "upper", source=self.slice, color=_BLUE, alpha=0.3)
        self.curve.line("across", "u", source=self.slice, color=_BLUE, line_width=1.5)
        dots = self.curve.scatter("across", "u", source=self.slice, color=_BLUE, size=3)
        plots.add_hover(self.curve, dots, {"u": "u", "lower": "lower", "upper": "upper"})
        panels = [*self.maps.values(), self.curve, self._convergence(size)]
        for panel in panels:
            panel.toolbar.autohide = True
        figures = row(*panels[:2]), row(*panels[2:])
        layout = column(self.table, row(self.choice, self.level), *figures, margin=12)
        for part in (layout, *figures):
            part.sizing_mode = "stretch_width"
        self.refresh()
        self.choice.on_change("value", lambda attr, old, new: self.refresh())
        self.level.on_change("value", lambda attr, old, new: self._draw_slice())
        document.title = "fpde-dask"
        document.add_root(layout)
        document.add_periodic_callback(self.refresh, 1000)

    def refresh(self) -> None:
        self.table.text = _table(list(self.sweeps.values()), self.jobs)
        self.choice.options = [(key, state["name"]) for key, state in self.sweeps.items()]
        if not self.sweeps:
            return
        if self.choice.value not in self.sweeps:
            self.choice.value = next(reversed(self.sweeps))
        state, before = self.sweeps[self.choice.value], self.shown
        self.shown = state
        if state["id"] != before.get("id") or state["held"] != before["held"]:
            self._lay_out()
        elif state["u"] == before["u"]:
            return
        self.cells.data.update(u=self._array("u"), width=self._array("width"))
        self._draw_slice()
        paths, widest = np.array(state["history"]).reshape(-1, 2).T
        expected = widest[:1] * np.sqrt(paths[:1] / paths)
        self.history.data = {"paths": paths, "widest": widest, "expected": expected}

    def _array(self, name: str) -> Any:
        return np.frombuffer(self.shown[name])

    def _clear(self) -> None:
        self.cells.data = {
            name: [] for name in [*plots.cells(np.ones(1), np.ones(1)), "u", "width"]
        }
        self.slice.data = {name: [] for name in ("across", "u", "lower", "upper")}
        self.history.data = {name: [] for name in ("paths", "widest", "expected")}

    def _heat_map(self, name: str, size: dict[str, Any]) -> Any:
        plot = plots.new_figure("", "", "", **size)
        colours = plots.add_colours(plot, palettes.Viridis256 if name == "u" else palettes.Magma256)
        plot.right[0].formatter = PrintfTickFormatter(format="%.3g")
        glyph = plots.add_cells(plot, self.cells, name, colours)
        plots.add_hover(plot, glyph, {"across": "across", "up": "up", "u": "u", "±": "width"})
        return plot

    def _convergence(self, size: dict[str, Any]) -> Any:
        axes: dict[str, Any] = {"x_axis_type": "log", "y_axis_type": "log"}
        plot = plots.new_figure(
            "Error against paths", "paths N", "largest half-width", **axes, **size
        )
        guide: dict[str, Any] = {"color": "gray", "line_dash": "dashed", "legend_label": "1/√N"}
        plot.line("paths", "expected", source=self.history, **guide)
        plot.scatter("paths", "widest", source=self.history, color=_BLUE, size=6)
        plot.yaxis.formatter = PrintfTickFormatter(format="%.3g")
        return plot

    def _lay_out(self) -> None:
        """Axes and titles, for a sweep that has just been chosen."""
        state, up = self.shown, self._array("up")
        values = {"u": self._array("u"), "width": self._array("width")}
        self.cells.data = plots.cells(self._array("across"), up) | values
        held = f" at {state['held']}" * bool(state["held"])
        level = f"{100 * state['confidence']:g}%"
        titles = {"u": "Solution u", "width": f"Error: half-width of the {level} interval"}
        for name, plot in self.maps.items():
            plot.title.text = titles[name] + held
            plot.xaxis.axis_label, plot.yaxis.axis_label = state["across_name"], state["up_name"]
        self.curve.xaxis.axis_label = state["across_name"]
        self.level.update(end=max(len(up) - 1, 1), value=len(up) - 1, disabled=len(up) == 1)

    def _draw_slice(self) -> None:
        if not self.shown:
            return
        up = self._array("up")
        level = min(int(self.level.value), len(up) - 1)
        u, width = (self._array(name).reshape(len(up), -1)[level] for name in ("u", "width"))
        band = {"lower": u - width, "upper": u + width}
        self.slice.data = {"across": self._array("across"), "u": u, **band}
        self.level.title = f"Slice at {self.shown['up_name']} = {up[level]:.4g}"
        self.curve.title.text = f"{self.level.title}, with its interval"


def _table(states: list[dict[str, Any]], jobs: Sequence[Any]) -> str:
    heading = '<h1>fpde-dask <a href="status">Dask’s own pages</a></h1>'
    if not states and not jobs:
        return heading + "No sweep has started yet."
    header, rows = "".join(f"<th>{name}</th>" for name in _COLUMNS), [*map(_table_row, states)]
    for job in jobs:
        name, state, error = (html.escape(text[:200]) for text in job)
        rows.append(f'<tr><td>{name}</td><td>{state}</td><td colspan="5">{error}</td></tr>')
    return f"{heading}<table><tr>{header}</tr>{''.join(rows)}</table>"


def _table_row(state: dict[str, Any]) -> str:
    left = state["seconds_left"]
    cells = (
        html.escape(state["name"]),
        html.escape(_ENDINGS.get(state["state"], state["state"])),
        f'<progress value="{state["fraction"]:.4f}"></progress>{state["fraction"]:.0%}',
        f'<span class="paths">{state["paths"]:,}</span> of {state["expected_paths"]:,}',
        f"{state['paths_per_second']:,.0f}",
        "–" if left is None else duration(left),
        f"{state['workers']:d}",
    )
    return f"<tr>{''.join(f'<td>{cell}</td>' for cell in cells)}</tr>"

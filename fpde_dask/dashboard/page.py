"""One visitor's page."""

import html
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from bokeh import palettes
from bokeh.layouts import column, row
from bokeh.models import ColumnDataSource, Div, PrintfTickFormatter, Select, Slider

from fpde_dask.results import bokeh_plots as plots
from fpde_dask.results import labels, layout, withheld
from fpde_dask.results.view import WITHHELD, Axis, Curve, View
from fpde_dask.runs.durations import duration

_SIZE: dict[str, Any] = {"height": 310, "sizing_mode": "stretch_width"}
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
_LAYERS = "u", "width", WITHHELD
_COLUMNS = ("run", "state", "progress", "paths", "paths per second", "time left", "workers")


class Page:
    def __init__(
        self, sweeps: dict[str, dict[str, Any]], document: Any, jobs: Sequence[Any] = ()
    ) -> None:
        self.sweeps, self.jobs = sweeps, jobs
        self.shown: dict[str, Any] = {}
        self.table = Div(sizing_mode="stretch_width", disable_math=True, stylesheets=[_STYLE])
        self.choice = Select(title="Run", width=320)
        self.well = Select(title="Place", width=220, visible=False)
        self.level = Slider(start=0, end=1, step=1, value=0, show_value=False, width=320)
        self.cells, self.history = ColumnDataSource(), ColumnDataSource()
        self.is_placed = False
        self.slices: list[plots.CurveData] = []
        self.note = Div(sizing_mode="stretch_width", disable_math=True, visible=False)
        self.panels = column(sizing_mode="stretch_width")
        controls = row(self.choice, self.well, self.level)
        whole = column(self.table, controls, self.note, self.panels, margin=12)
        whole.sizing_mode, self.level.visible = "stretch_width", False
        self.refresh()
        self.choice.on_change("value", lambda attr, old, new: self.refresh())
        self.well.on_change("value", lambda attr, old, new: self._draw_slice())
        self.level.on_change("value", lambda attr, old, new: self._draw_slice())
        document.title = "fpde-dask"
        document.add_root(whole)
        document.add_periodic_callback(self.refresh, 1000)

    def refresh(self) -> None:
        self.table.text = _table(list(self.sweeps.values()), self.jobs)
        # Bokeh cannot tell options with one label apart, so a repeated name is numbered.
        options = []
        seen = Counter[str]()
        for key, state in self.sweeps.items():
            seen[name := state["name"]] += 1
            options.append((key, name if seen[name] == 1 else f"{name} ({seen[name]})"))
        self.choice.options = options
        if not self.sweeps:
            return
        if self.choice.value not in self.sweeps:
            self.choice.value = next(reversed(self.sweeps))
        state = self.sweeps[self.choice.value]
        before = self.shown
        self.shown = state
        is_new = state["id"] != before.get("id") or _is_guaranteed(state) != _is_guaranteed(before)
        if not is_new and all(state[name] == before[name] for name in _LAYERS):
            return
        paths, widest = np.array(state["history"]).reshape(-1, 2).T
        expected = widest[:1] * np.sqrt(paths[:1] / paths)
        self.history.data = {"paths": paths, "widest": widest, "expected": expected}
        if is_new:
            self._lay_out()
        else:
            self.cells.data.update({name: self._array(name) for name in _LAYERS})
        held = f" at {self._held()}" if self._held() else ""
        error = f"half-width of the {state['interval']}"
        titles = (
            "Solution u",
            f"Error: {error if _any_known(self._array('width')) else 'no interval'}",
        )
        for plot, title in zip(self.maps, titles, strict=False):
            plot.title.text = title + held
        if state["surface"] and not self.is_placed and np.nan_to_num(self._array("u")).any():
            rows = self._rows("u")
            self.is_placed = True
            self.level.value = len(rows) - 1 if state["up_name"] == "t" else layout.liveliest(rows)
        self._draw_slice()

    def _array(self, name: str) -> Any:
        values = np.frombuffer(self.shown[name])
        wells = self.shown.get("wells", ())
        if not wells or name in ("across", "up"):
            return values
        return values.reshape(len(wells), -1)[self._well()]

    def _well(self) -> int:
        wells = self.shown["wells"]
        return wells.index(self.well.value) if self.well.value in wells else self.shown["well"]

    def _held(self) -> str:
        well = self.shown["wells"][self._well()] if "wells" in self.shown else ""
        return ", ".join(filter(None, (self.shown["held"], well)))

    def _rows(self, name: str) -> Any:
        return self._array(name).reshape(len(self._array("up")), -1)

    def _axis(self, key: str) -> Axis:
        name = self.shown[f"{key}_name"]
        values = self._array(key)
        if layout.are_things(name, values):
            return Axis.of_things(name, self.shown[f"{key}_labels"])
        return Axis(name, values, self.shown[f"{key}_log"])

    def _lay_out(self) -> None:
        """New panels, for a sweep that has just been chosen."""
        state = self.shown
        across = self._axis("across")
        up = self._axis("up")
        values = {name: self._array(name) for name in _LAYERS}
        self.cells = ColumnDataSource(plots.cells(across, up) | values)
        self.maps = [
            self._heat_map(name, across, up) for name in ("u", "width") if state["surface"]
        ]
        names = [None] if state["surface"] or len(up.values) == 1 else state["up_labels"]
        curves = [Curve(name, {}) for name in names]
        guarantee = ("least", "most") if _is_guaranteed(state) else None
        view = View("", "u", False, across, curves, ("lower", "upper"), guarantee)
        self.curve = plots.new_figure("", across, Axis("u", np.empty(0)), **_SIZE)
        self.slices = [plots.CurveData(view, self._slice(level)) for level in range(len(curves))]
        for number, data in enumerate(self.slices):
            plots.add_curve(self.curve, data, number)
            plots.add_gaps(self.curve, data, number)
            if view.is_joined:
                plots.add_apart(self.curve, data, number)
        plots.place_legend(self.curve)
        rows = ([self.maps] if self.maps else []) + [[self.curve, self._convergence()]]
        for panel in (panel for panels in rows for panel in panels):
            panel.toolbar.autohide = True
        self.panels.children = [row(*panels, sizing_mode="stretch_width") for panels in rows]
        self.is_placed, wells = False, list(state.get("wells", ()))
        self.well.update(
            options=wells, value=wells[self._well()] if wells else "", visible=bool(wells)
        )
        self.level.update(end=max(len(up.values) - 1, 1), value=0, visible=state["surface"])

    def _heat_map(self, name: str, across: Axis, up: Axis) -> Any:
        aspect = View("", name, False, across, up=up).aspect
        plot = plots.new_figure("", across, up, **_SIZE | plots.to_scale(aspect, 260))
        colours = plots.add_colours(plot, palettes.Viridis256 if name == "u" else palettes.Magma256)
        plot.right[0].formatter = PrintfTickFormatter(format="%.3g")
        glyph = plots.add_cells(plot, self.cells, name, colours)
        plots.add_boundary(
            plot,
            {
                kind: [np.frombuffer(each).reshape(-1, 2) for each in lines]
                for kind, lines in self.shown["boundary"].items()
            },
        )
        fields = {across.name: "across", up.name: "up", "u": "u", "±": "width", WITHHELD: WITHHELD}
        plots.add_hover(plot, glyph, fields)
        return plot

    def _convergence(self) -> Any:
        axes = (Axis(name, np.empty(0), True) for name in ("paths N", "largest half-width"))
        plot = plots.new_figure("Error against paths", *axes, **_SIZE)
        guide: dict[str, Any] = {"color": "gray", "line_dash": "dashed", "legend_label": "1/√N"}
        plot.line("paths", "expected", source=self.history, **guide)
        plot.scatter("paths", "widest", source=self.history, color=plots.COLOURS[0], size=6)
        # Over less than two decades, Bokeh's own ticks would all lie near the top.
        plot.yaxis.ticker = [digit * 10.0**power for power in range(-40, 41) for digit in (1, 3)]
        plot.axis.formatter = PrintfTickFormatter(format="%.3g")
        return plot

    def _slice(self, level: int) -> dict[str, Any]:
        u, width, sure = (self._rows(name)[level] for name in ("u", "width", "guaranteed"))
        bands = {"lower": u - width, "upper": u + width, "least": u - sure, "most": u + sure}
        return {"u": u, WITHHELD: self._rows(WITHHELD)[level], **bands}

    def _draw_slice(self) -> None:
        if not (state := self.shown):
            return
        level = min(int(self.level.value), len(self._array("up")) - 1) * state["surface"]
        drawn = [self._slice(level + number) for number in range(len(self.slices))]
        for data, columns in zip(self.slices, drawn, strict=True):
            data.show(columns)
        self.level.title = f"Slice at {state['up_labels'][level]}"
        subject = self.level.title if state["surface"] else f"u at {self._held()}"
        title = subject.removesuffix(" at ")
        if any(_any_known(columns["lower"]) for columns in drawn):
            title += f", with its {state['interval']}"
        if all(columns[WITHHELD].all() for columns in drawn):
            title += f": {WITHHELD}"
        elif len(self._array("u")) == 1 and _any_known(drawn[0]["u"]):
            ends = (drawn[0][name].item() for name in ("u", "lower", "upper"))
            title += f": {labels.with_interval(*ends)}"
        self.curve.title.text = title + state["remark"]
        self.curve.yaxis.visible = any(_any_known(columns["u"]) for columns in drawn)
        self._explain_gaps()

    def _explain_gaps(self) -> None:
        flags = self._array(WITHHELD)
        text = f"Crosses and grey cells are no values: {withheld.remark('u', flags)}."
        reasons = html.escape(" ".join(self.shown["reasons"]))
        self.note.update(
            text=f'<b class="withheld">{text}</b> {reasons}', visible=bool(flags.any())
        )


def _any_known(values: Any) -> bool:
    return bool(np.isfinite(values).any())


def _is_guaranteed(state: dict[str, Any]) -> bool:
    return _any_known(np.frombuffer(state["guaranteed"]))


def _table(states: list[dict[str, Any]], jobs: Sequence[Any]) -> str:
    heading = '<h1>fpde-dask <a href="status">Dask’s own pages</a></h1>'
    if not states and not jobs:
        return heading + "No run has started yet."
    header = "".join(f"<th>{name}</th>" for name in _COLUMNS)
    rows = [*map(_table_row, states)]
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
        f'<span class="paths">{state["paths"]:,}</span> of {state["expected_paths"]:,}'
        + (" solutions" if state.get("unit") == "solutions" else ""),
        f"{state['paths_per_second']:,.0f}",
        "–" if left is None else duration(left),
        f"{state['workers']:d}",
    )
    return f"<tr>{''.join(f'<td>{cell}</td>' for cell in cells)}</tr>"

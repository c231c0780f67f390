"""The part of a run that its page shows, as plain data for the scheduler."""

import time
from typing import Any

import numpy as np
import xarray as xr

from fpde_dask._checks import Array
from fpde_dask._sizes import a_few
from fpde_dask.equation.problem import model_of
from fpde_dask.estimation.methods import Riemann
from fpde_dask.intervals.status import Status
from fpde_dask.results import labels, layout, withheld
from fpde_dask.results.boundary import Section
from fpde_dask.results.dataset import STEP_BIAS
from fpde_dask.results.scans import dimensions, label
from fpde_dask.results.view import WITHHELD, Axis, Outline
from fpde_dask.runs.ledger import Ledger

_MOST_POINTS_A_SIDE, _MOST_WELLS = 101, 16
_REST = 10  # times as long as reading the estimates took, which on a large grid is seconds


class Excerpt:
    """The dimensions that a plot would show, sorted and thinned; any others are held fixed."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger, self.grid, scan = ledger, ledger.request.grid, ledger.request.scan
        own: dict[str, Any] = {"t": self.grid.t, **self.grid.axes}
        if not self.grid.axes:
            own["point"] = np.arange(self.grid.places)
        over = scan.over if scan else {}
        self.sides = (
            dict(zip(dimensions(over, own), map(np.array, over.values()), strict=True)) | own
        )
        names = list(self.sides)
        sizes = {name: len(side) for name, side in self.sides.items()}
        self.layout = layout.choose(sizes, stationary=self.grid.stationary)
        across = self.layout.along
        up = self.layout.other or next(name for name in own if name != across)
        self.picks = {name: self._thinned(name) for name in names}
        # The pilot stands in for the result. Of a scan, the slices that run first are shown.
        pilot = ledger.rough_u
        held = layout.held(pilot[np.ix_(*map(self.picks.get, own))], list(own), self.layout)
        # Of a scan, a visitor may choose among the wells.
        wells = [name for name in held if over and layout.is_place(name) and sizes[name] > 1]
        self.choice = wells[0] if wells else None
        choices = self.picks[wells[0]] if wells else [0]
        self.picks |= {name: self.picks[name][[index]] for name, index in held.items()}
        if self.choice:
            choices = np.union1d(a_few(choices, _MOST_WELLS), self.picks[self.choice])
            choices = choices[np.argsort(self.sides[self.choice][choices])]
        self.picks |= {name: [0] for name in names[: len(over)] if name not in (across, up)}
        self.axes = self._axes(across, up)
        if self.choice:
            self.axes["well"] = list(choices).index(self.picks[self.choice][0])
            self.picks[self.choice] = choices
            self.axes["wells"] = self._labels(self.choice)
        flat: Any = np.ravel_multi_index(np.ix_(*self.picks.values()), list(sizes.values()))
        first = [names.index(name) for name in dict.fromkeys((self.choice, up, across)) if name]
        flat = np.moveaxis(flat, first, range(len(first))).ravel()
        self.slices, self.points = np.divmod(flat, self.grid.size)
        self._values = np.full((4, len(flat)), np.nan)
        self._read: dict[int, Any] = {}
        self._reasons: dict[int, list[str]] = {}
        self._due = 0.0

    def estimate(self) -> dict[str, Any]:
        """u and its half-widths. The history of a scan is that of the first slice shown."""
        began = time.monotonic()
        is_due = began >= self._due
        for number in np.unique(self.slices).tolist():
            self._refresh(number, is_due)
        if is_due:
            self._due = began + _REST * (time.monotonic() - began)
        u, width, guaranteed, flags = self._values
        first = int(self.slices.min())
        reasons = dict.fromkeys(line for lines in self._reasons.values() for line in lines)
        return {
            "u": u.tobytes(),
            "width": width.tobytes(),
            "guaranteed": guaranteed.tobytes(),
            WITHHELD: np.nan_to_num(flags).tobytes(),
            "reasons": withheld.briefly(list(reasons)),
            "widest": float(np.fmax.reduce(width[self.slices == first])),
            "estimate_paths": self._read.get(first, (0,))[0],
        }

    def _refresh(self, number: int, is_due: bool) -> None:
        own = self.slices == number
        setting = self.ledger.request.setting(number)
        if state := self.ledger.progress_of(number):
            if self._read.get(number, (0, None)) == state or not (is_due or state[1]):
                return
            ds = self.ledger.slice_dataset(number, "running")
            self._values[:, own], reasons = _values(ds, self.points[own])
            self._read[number] = state
        elif why := self.ledger.refusals.get(number):
            self._values[-1, own], reasons = Status.REFUSED, [f"No result: {why}."]
        else:
            return
        where = f"At {label(setting)}: " if setting else ""
        self._reasons[number] = [where + reason for reason in reasons]

    def _thinned(self, name: str) -> Any:
        side = self.sides[name]
        along, other, is_surface = self.layout
        order = np.argsort(side)
        if name == other and not is_surface:
            return a_few(order, layout.MOST_MEMBERS)
        if name in (along, other) and not layout.are_things(name, side):
            # An axis cannot reach t = ∞, nor 0 if it is logarithmic.
            least = 0 if layout.is_log_spaced(side[order]) else -np.inf
            order = order[(least < side[order]) & (side[order] < np.inf)]
        return a_few(order, _MOST_POINTS_A_SIDE)

    def _labels(self, name: str) -> list[str]:
        if name == "point":
            return labels.of("x", self.grid.points(self.picks[name]).T)
        return labels.of(name, self.sides[name][self.picks[name]])

    def _axes(self, across: str, up: str) -> dict[str, Any]:
        request = self.ledger.request
        shown = self.layout[:2]
        axes: dict[str, Any] = {
            "held": ", ".join(
                self._labels(name)[0] for name in self.sides if name not in (*shown, self.choice)
            ),
            "surface": self.layout.is_surface,
            "interval": f"{labels.text(100 * request.goal.confidence)}% interval",
        }
        for key, name in (("across", across), ("up", up)):
            axes[key] = self.sides[name][self.picks[name]].astype(float).tobytes()
            axes |= {f"{key}_name": name, f"{key}_labels": self._labels(name)}
            axes[f"{key}_log"] = layout.is_log_spaced(np.sort(self.sides[name]))
        lost = [
            f"{name} = {labels.text(float(value))}"
            for name in filter(None, shown)
            for value in (0, np.inf)
            if value in self.sides[name] and not self._spans(name, value)
        ]
        remarks = [f"without {' and '.join(lost)}"] if lost else []
        if isinstance(request.method, Riemann):
            remarks.append(STEP_BIAS)
        axes["remark"] = f" ({'; '.join(remarks)})" if remarks else ""
        if self.layout.is_surface:
            axes["boundary"] = {
                kind: [line.tobytes() for line in lines]
                for kind, lines in self._boundary(across, up).items()
            }
        return axes

    def _spans(self, name: str, value: float) -> bool:
        picked = self.sides[name][self.picks[name]]
        return bool(picked.min() <= value <= picked.max())

    def _boundary(self, *shown: str) -> Outline:
        domain = model_of(self.ledger.request.problem).domain
        if not domain or not self.grid.axes:
            return {}
        picked = {name: side[self.picks[name]] for name, side in self.sides.items()}
        held = {name: picked[name].item() for name in self.grid.axes if name not in shown}
        across, up = (Axis(n, picked[n], layout.is_log_spaced(picked[n])) for n in shown)
        return Section(domain, self.grid.dim, held).outline(across, up)


def _values(ds: xr.Dataset, points: Any) -> tuple[list[Array], list[str]]:
    """At some points: u, the half-widths of its two intervals, and its flag; and the reasons.

    They are read from the result itself, so that the page shows nothing that a result would not.
    """

    def at_points(name: str) -> Array:
        return ds[name].values.flat[points] if name in ds else np.full(len(points), np.nan)

    u = np.where(np.isinf(at_points("u")), np.nan, at_points("u"))
    widths = [at_points(f"{name}_upper") - u for name in ("clt", "chebyshev")]
    flags = at_points("status")
    flags = np.where(flags == Status.NO_PATHS, 0, flags)  # the table shows that the run is young
    return [u, *widths, flags], withheld.reasons_of(ds) if flags.any() else []

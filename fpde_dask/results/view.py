"""What a picture of a result shows, as plain data that either library can draw."""

import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from fpde_dask import _checks
from fpde_dask._checks import Array
from fpde_dask.results import layout

GUARANTEED = "guaranteed (Chebyshev)"
_INTERVALS = {
    "clt": "",
    "berry_esseen": "Berry–Esseen ",
    "chebyshev": "guaranteed ",
    "apriori": "a-priori ",
    "none": "",
}
_MOST_DOTS = 12
# A logarithmic axis of values spans at most this, so that one stray value cannot flatten the rest.
_LOG_RANGE = 1e-12


class Axis(NamedTuple):
    name: str
    values: Array
    log: bool = False
    ticks: dict[float, str] | None = None
    """For an axis of things, not of numbers."""

    @classmethod
    def of_things(cls, dim: str, labels: list[str]) -> "Axis":
        """From labels such as "t = 1"."""
        ticks = {float(place): label.partition(" = ")[2] for place, label in enumerate(labels)}
        return cls("x" if dim == "point" else dim, np.array(list(ticks)), ticks=ticks)


class Curve(NamedTuple):
    label: str | None
    columns: dict[str, Array]


@dataclass(frozen=True)
class View:
    title: str
    variable: str
    log: bool
    across: Axis

    curves: list[Curve] = field(default_factory=list)
    band: tuple[str, str] | None = None
    guarantee: tuple[str, str] | None = None
    floor: float | None = None
    """On a logarithmic axis, where an interval that crosses zero is cut."""

    up: Axis | None = None
    layers: dict[str, Array] = field(default_factory=dict)
    boundary: list[Array] = field(default_factory=list)

    @property
    def is_joined(self) -> bool:
        return len(self.across.values) > 1 and self.across.name != "point" and not self.across.ticks

    @property
    def has_dots(self) -> bool:
        return not self.is_joined or len(self.across.values) <= _MOST_DOTS


def view_of(ds: xr.Dataset, variable: str = "u", interval: Any = "clt", log: str = "") -> View:
    if not isinstance(ds, xr.Dataset) or not {"u", "clt_lower", "clt_upper"} <= set(ds):
        raise TypeError("plot takes a Dataset from solve or load, with its u and intervals")
    variable = _checks.choice("variable", variable, list(map(str, ds.data_vars)))
    interval = _checks.choice("interval", "none" if interval is None else interval, _INTERVALS)
    band, guarantee = _bands(ds, interval) if variable == "u" else (None, None)
    names = [variable, *(band or ()), *(guarantee or ()), "stderr", "boundary_distance"]
    dims = [str(dim) for dim in ds["u"].dims]
    logs = _named_axes(log, [variable, "u", "t", "x", *dims])
    ds = ds.drop_vars([name for name in ds.data_vars if name not in names])
    if not dims:
        ds, dims = ds.expand_dims("t"), ["t"]
    ds, chosen = _arranged(ds, dims, variable)
    shown = [dim for dim in (chosen.other, chosen.along) if dim]
    fixed = [
        _label(ds, str(name))
        for name, coordinate in ds.coords.items()
        if not coordinate.ndim and name not in ("abar", "axis")
    ]
    title = variable + f" at {', '.join(fixed)}" * bool(fixed)
    axes, remarks = [], []
    for dim in shown if chosen.is_surface else [chosen.along]:
        ds, axis, remark = _axis(ds, dim, logs)
        axes.append(axis)
        remarks += [remark] * bool(remark)
    columns = {
        str(name): values.where(np.isfinite(values)).broadcast_like(ds[variable])
        for name, values in ds.data_vars.items()
    }
    data = {n: _spread(values, ds, shown) for n, values in columns.items()}
    is_log, floor = _value_scale(data[variable], variable, logs, axes[-1].log and len(axes) == 1)
    if is_log:
        if (data[variable] < floor).any():
            remarks.append("values too low for the log scale are left out")
        data[variable] = np.where(data[variable] >= floor, data[variable], np.nan)
        for name in (*(band or ()), *(guarantee or ())):
            data[name] = np.maximum(data[name], floor)
    if chosen.is_surface:
        up, across = axes
        distances = data.get("boundary_distance")
        is_map = distances is not None and "point" not in shown
        lines = boundary_lines(across.values, up.values, distances) if is_map else []
        layers = {name: data[name] for name in (variable, "stderr") if name in data}
        title += f" ({'; '.join(remarks)})" * bool(remarks)
        return View(title, variable, is_log, across, up=up, layers=layers, boundary=lines)
    if band and np.isfinite(data[band[0]]).any():
        level = f"{100 * ds.attrs.get('confidence', 0.95):g}% {_INTERVALS[interval]}interval"
        title += f", with its {level}"
    if data[variable].size == 1:
        ends = [columns[name].item() for name in band] if band else [np.nan, np.nan]
        title += f": {layout.with_interval(columns[variable].item(), *ends)}"
    if chosen.other:
        count = ds.sizes[chosen.other]
        picks = layout.spread(count, layout.MOST_MEMBERS)
        remarks += [f"{len(picks)} of {count} curves"] * (len(picks) < count)
        curves = [
            Curve(
                _label(ds.isel({chosen.other: i}), chosen.other), {n: v[i] for n, v in data.items()}
            )
            for i in picks
        ]
    else:
        curves = [Curve(None, data)]
    title += f" ({'; '.join(remarks)})" * bool(remarks)
    return View(
        title, variable, is_log, axes[0], curves, band, guarantee, floor if is_log else None
    )


def boundary_lines(x: Array, y: Array, distances: Any) -> list[Any]:
    """Where the distance changes sign. A point on the boundary is outside."""
    import contourpy

    distances = np.nan_to_num(distances, nan=1e100).clip(-1e100, 1e100)
    level = -1e-9 * np.median(np.abs(distances))
    return list(contourpy.contour_generator(x, y, distances, line_type="Separate").lines(level))


def _spread(values: xr.DataArray, ds: xr.Dataset, shown: list[str]) -> Array:
    whole = values.variable.set_dims({dim: ds.sizes[dim] for dim in shown})
    return np.array(whole.transpose(*shown).values, dtype=float)


def _bands(ds: xr.Dataset, interval: str) -> tuple[Any, Any]:
    def ends(name: str) -> tuple[str, str] | None:
        pair = f"{name}_lower", f"{name}_upper"
        return pair if set(pair) <= set(ds) and np.isfinite(ds[pair[0]]).any() else None

    if interval == "none":
        return None, None
    if interval != "clt" and not ends(interval):
        name = f"{interval}_lower"
        reason = ds[name].attrs.get("reason") if name in ds else "it needs the problem's regularity"
        raise ValueError(f"this result has no {interval} interval ({reason}); choose clt")
    guarantee = None if interval == "chebyshev" else ends("chebyshev")
    return (f"{interval}_lower", f"{interval}_upper"), guarantee


def _named_axes(log: Any, known: list[str]) -> set[str]:
    pattern = "|".join(map(re.escape, sorted({*known, "none"}, key=len, reverse=True)))
    if not isinstance(log, str) or re.sub(rf"{pattern}|[\s,]", "", log):
        raise ValueError(
            f'log must name axes, as in "ut", or be "none"; not {log!r}. '
            f"The axes are {', '.join(dict.fromkeys(known))}"
        )
    return set(re.findall(pattern, log))


def _arranged(ds: xr.Dataset, dims: list[str], variable: str) -> tuple[xr.Dataset, layout.Layout]:
    """Sorted, and cut to the layout's dimensions where the variable varies most."""
    dims = [dim for dim in dims if dim in ds[variable].dims] or dims
    ds = ds.assign_coords({dim: ds[dim] for dim in dims})  # concat may leave none
    ds = ds.sortby([dim for dim in dims if ds[dim].dtype.kind in "iuf"] or [])
    stationary = "t" in ds.coords and bool(np.isinf(ds["t"]).any())
    chosen = layout.choose({dim: ds.sizes[dim] for dim in dims}, stationary=stationary)
    for dim in [str(dim) for dim in ds.dims if dim not in (*chosen[:2], "axis")]:
        if dim == "t":
            ds = ds.isel(t=-1)
        elif layout.is_place(dim) and dim in ds[variable].dims:
            ds = ds.isel({dim: layout.liveliest(ds[variable].transpose(dim, ...).values)})
        else:
            ds = ds.isel({dim: ds.sizes[dim] // 2})
    return ds, chosen


def _axis(ds: xr.Dataset, dim: str, logs: set[str]) -> tuple[xr.Dataset, Axis, str]:
    """The part of the result that the axis can hold, the axis, and what was left out."""
    side = ds[dim].values
    if layout.are_things(dim, len(side)) or side.dtype.kind not in "iuf":
        labels = [_label(ds.isel({dim: i}), dim) for i in range(len(side))]
        return ds, Axis.of_things(dim, labels), ""
    is_named = dim in logs or ("x" in logs and dim != "point" and layout.is_place(dim))
    log = is_named or ("none" not in logs and layout.is_log_spaced(side))
    kept = np.isfinite(side) & (side > 0 if log else True)
    if not kept.any():
        raise ValueError(f"no value of {dim} is positive, so its axis cannot be logarithmic")
    lost = [f"{dim} = ∞"] * bool(np.isinf(side).any()) + [f"{dim} ≤ 0"] * bool(log and side[0] <= 0)
    remark = f"{' and '.join(lost)} {'is' if len(lost) == 1 else 'are'} left out" * bool(lost)
    return ds.isel({dim: kept}), Axis(dim, side[kept].astype(float), log), remark


def _value_scale(values: Array, name: str, logs: set[str], on_log_axis: bool) -> tuple[bool, float]:
    """Whether it is logarithmic, and then its lower end. A power law's decay gets one unasked."""
    known = values[np.isfinite(values)]
    positive = known[known > 0]
    if logs & {"u", name}:
        if not positive.size:
            raise ValueError(f"no value of {name} is positive, so its axis cannot be logarithmic")
    elif (
        "none" in logs
        or not (on_log_axis and known.size == positive.size > 0)
        or not 1e-6 < positive.min() / positive.max() < 1e-2
    ):
        return False, 0.0
    return True, float(max(positive.min() / 3, positive.max() * _LOG_RANGE))


def _label(ds: xr.Dataset, name: str) -> str:
    """Of a result in which `name` has one value. A point goes by its position."""
    if name == "point" and "x" in ds.coords:
        x = np.atleast_1d(ds["x"].values)
        return f"x = {layout.position(x)}" + f", no. {ds[name].item()}" * (len(x) > 4)
    return f"{name} = {layout.text(ds[name].item())}"

"""The results of a scan's slices, as one Dataset."""

import json
from collections.abc import Collection, Container, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from fpde_dask.results.dataset import ENDINGS
from fpde_dask.results.labels import text
from fpde_dask.results.layout import is_place

_MOST_LINES, _MOST_DOMAINS = 20, 100


def label(setting: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {text(value)}" for name, value in setting.items())


def dimensions(names: Collection[str], taken: Container[Any]) -> list[str]:
    """A scanned name gets a final _ if it is taken or would pass for a place; more, if needed."""
    found: list[str] = []
    for name in names:
        free = name
        while free in taken or is_place(free) or free in found or (free != name and free in names):
            free += "_"
        found.append(free)
    return found


def joined(
    slices: Sequence[xr.Dataset],
    over: Mapping[str, Sequence[float]],
    settings: Sequence[Mapping[str, float]],
) -> xr.Dataset:
    """Each varied name is a leading dimension."""
    first, shape = slices[0], [len(values) for values in over.values()]
    templates = {name: ds.variables[name] for ds in reversed(slices) for name in ds.data_vars}
    taken = {*templates, *first.coords, "slice_paths"}
    dims = dimensions(over, taken)
    variables: dict[Any, Any] = {}
    for name, template in templates.items():
        # A slice with no time step has no bias.
        absent = template.copy(data=np.zeros(template.shape))
        parts = [ds.variables.get(name, absent) for ds in slices]
        attrs = {k: v for part in parts for k, v in part.attrs.items()}
        values = np.reshape([part.values for part in parts], (*shape, *template.shape))
        variables[name] = ((*dims, *template.dims), values, attrs)
    paths = np.reshape([ds.attrs["paths"] for ds in slices], shape)
    variables["slice_paths"] = (dims, paths, {"long_name": "paths of each slice"})
    coords = {
        dim: (dim, np.array(v), {"long_name": n})
        for dim, (n, v) in zip(dims, over.items(), strict=True)
    }
    reasons = [ds.attrs["stop_reason"] for ds in slices]
    attrs = {k: v for k, v in first.attrs.items() if k not in ("notes", "warnings")}
    attrs |= {"paths": int(paths.max()), "scan": json.dumps(over)}
    attrs["stop_reason"] = max(reasons, key=lambda r: ENDINGS.index(r) if r in ENDINGS else 9)
    if len(methods := {ds.attrs["method"] for ds in slices}) > 1:
        attrs["method"], attrs["method_varies"] = max(methods), "yes"
    if "boundary_distance" in first:
        shapes = {hash(ds["boundary_distance"].values.tobytes()): ds.problem for ds in slices}
        if 1 < len(shapes) <= _MOST_DOMAINS:
            attrs["domain_variants"] = f"[{', '.join(shapes.values())}]"
    for kind in ("notes", "warnings"):
        if lines := _lines(slices, settings, kind):
            attrs[kind] = lines
    return xr.Dataset(variables, coords | {n: c.variable for n, c in first.coords.items()}, attrs)


def _lines(slices: Sequence[xr.Dataset], settings: Sequence[Mapping[str, float]], kind: str) -> str:
    said: dict[str, list[str]] = {}
    for ds, setting in zip(slices, settings, strict=True):
        for line in ds.attrs.get(kind, "").splitlines():
            said.setdefault(line, []).append(label(setting))
    lines = [
        line
        if len(at) == len(slices)
        else f"At {at[0]}{f' ({len(at)} slices in all)' * (len(at) > 1)}: {line}"
        for line, at in said.items()
    ]
    if len(lines) > _MOST_LINES:
        others = dict.fromkeys(each for at in list(said.values())[_MOST_LINES:] for each in at)
        lines[_MOST_LINES:] = [f"More {kind} at {'; '.join(others)}: solve those to read them."]
    return "\n".join(lines)

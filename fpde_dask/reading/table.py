"""Measured data as a function."""

import copy
import os
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from fpde_dask import _checks, _files
from fpde_dask._checks import Array
from fpde_dask.formulas.lookup import INTERPOLATIONS, Lookup
from fpde_dask.reading.gaps import checked_marks, without_marks
from fpde_dask.reading.gridded import Gridded, gridded
from fpde_dask.reading.headings import axis_named, plain_name
from fpde_dask.reading.rows import Wanted
from fpde_dask.reading.units import VALUES, Stated, Units, conversion


class Table(Lookup):
    """Values at the knots of a grid over t and up to three axes of x, evenly spaced or not.

    `data` is a CSV, .xlsx or NetCDF file, or an array or table of xarray or pandas. Its coordinates
    are named t, x, x1, x2, …, and t may hold dates. A table may stand wherever an expression may,
    and as a value of `parameters` every expression can name it. A problem converts it to its own
    `units`.

    `interpolation` is "linear", "nearest", "previous" or "cubic", or a mapping from axis to one of
    those. `outside` is what holds beyond the knots: a number, "hold" or "periodic". If it is None,
    a path that goes there ends the run.

    `variable` says which of several quantities to take, `missing` which numbers mark a gap, and
    `columns` gives headings in place of the file's own.

    >>> import xarray as xr
    >>> inflow = fd.Table(xr.DataArray([0, 4, 1], {"t": [0, 0.5, 1]}), outside="hold")
    >>> inflow([0.25, 2]).tolist()
    [2.0, 1.0]
    """

    def __init__(
        self,
        data: Any,
        *,
        interpolation: str | Mapping[str, str] = "linear",
        outside: float | str | None = None,
        variable: str | None = None,
        missing: float | Sequence[float] | None = None,
        columns: Sequence[str] | None = None,
    ) -> None:
        if isinstance(outside, str):
            outside = _checks.choice("outside", outside, ("hold", "periodic"))
        elif outside is not None:
            outside = _checks.number("outside", outside)
        if not isinstance(variable, str | None):
            raise TypeError(f"variable must be a name, not {variable!r:.60}")
        marks = checked_marks(missing)
        if isinstance(data, str | os.PathLike):
            self.file = os.path.basename(data)
            data = _files.real_path(data)
        is_read = isinstance(data, Gridded)
        try:
            found = data if is_read else gridded(data, Wanted(variable, bool(variable)), columns)
            values = without_marks(found.values, marks)
            if np.isinf(values).any():
                raise ValueError("a value is infinite; give a number, or NaN for a gap")
            if np.isnan(values).all():
                raise ValueError("its values are all missing")
        except ValueError as error:
            if is_read:  # the problem file names it
                raise
            raise ValueError(f"{self.file or 'Table'}: {error}") from error
        kinds = _kinds(interpolation, found)
        if "cubic" in kinds.values() and np.isnan(values).any():
            raise ValueError("a cubic table may have no gap (NaN); fill it, or make it linear")
        super().__init__(found.coords, values, kinds, outside)
        self.variable = found.variable
        self._units = found.units
        self._single = found.single
        self._converted_to: Units | None = None
        options = {"missing": marks and list(marks), "columns": columns and list(columns)}
        self._reading = {"digest": self.digest} | {k: v for k, v in options.items() if v}

    def __call__(self, *coordinates: Any) -> Array:
        """At points with these coordinates, in the order of `coords`. NaN where it has no value."""
        if "t" in self._coords and "t" in self._units and self._units["t"].is_counted:
            raise ValueError(
                f"{self!r} has dates or durations, so a number for t means nothing yet. Make it a "
                "parameter of a problem with units, and call problem.parameters[name]"
            )
        return super().__call__(*coordinates)

    def _stated_units(self) -> list[Stated]:
        own = (VALUES, *self._coords)
        return [Stated(repr(self), name, unit) for name, unit in self._units.items() if name in own]

    def _in_units(self, units: Units) -> Self:
        if units == self._converted_to or not self._units:
            return self
        try:
            changes = {
                name: conversion(name, unit, units) for _, name, unit in self._stated_units()
            }
        except ValueError as error:
            raise ValueError(f"{self!r}: {error}") from error
        table = copy.copy(self)
        if not all(each.is_idle for each in changes.values()):
            table = object.__new__(type(self))  # with nothing that was cached
            vars(table).update({name: getattr(self, name) for name in _KEPT})
            coords = {n: changes[n](c) if n in changes else c for n, c in self._coords.items()}
            scaled = changes.get(VALUES, lambda numbers: numbers)
            outside = scaled(self.outside) if isinstance(self.outside, float) else self.outside
            Lookup.__init__(table, coords, scaled(self.values), self.interpolation, outside)
        table._units = self._units | {name: each.unit for name, each in changes.items()}
        table._converted_to = units
        return table


_KEPT = "file", "variable", "_single", "_reading"


def contents_of(table: Table) -> Gridded:
    return Gridded(table.coords, table.values, table._units, table._single)


def origin_of(table: Lookup) -> dict[str, Any]:
    """The keys by which a problem file reads it again. The digest is of the file's own numbers."""
    reading = table._reading if isinstance(table, Table) else {"digest": table.digest}
    named = {"file": table.file, "variable": table.variable}
    return {key: text for key, text in named.items() if text} | reading


def _kinds(given: Any, data: Gridded) -> dict[str, str]:
    """For each axis. One that a mapping leaves out is linear."""
    if not isinstance(given, Mapping):
        return dict.fromkeys(data.coords, _checks.choice("interpolation", given, INTERPOLATIONS))
    kinds = {}
    for name, kind in given.items():
        axis = axis_named(plain_name(name))
        if axis not in data.coords and axis not in data.single:
            raise ValueError(
                f"interpolation names the axis {name!r}, but the table has {', '.join(data.coords)}"
            )
        kinds[str(axis)] = _checks.choice("interpolation", kind, INTERPOLATIONS)
    return {name: kinds.get(name, "linear") for name in data.coords}

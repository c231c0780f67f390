"""The tables and outlines in a problem's arguments, brought to the problem's units."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fpde_dask.equation.parameters import Parameters
from fpde_dask.equation.record import Record
from fpde_dask.reading.units import Stated, Units


def in_units(arguments: dict[str, Any], units: Units) -> dict[str, Any]:
    """Those arguments that change. Converting them again changes nothing."""
    return _changed(arguments, lambda data: data._in_units(units))


def stated_units(arguments: dict[str, Any]) -> list[Stated]:
    found: list[Stated] = []

    def note(data: Any) -> Any:
        found.extend(data._stated_units())
        return data

    _changed(arguments, note)
    return found


def _changed(given: Mapping[Any, Any], change: Callable[[Any], Any]) -> dict[Any, Any]:
    found = {key: _mapped(value, change) for key, value in given.items()}
    return {key: value for key, value in found.items() if value is not given[key]}


def _mapped(given: Any, change: Callable[[Any], Any]) -> Any:
    """The very same object, if no data in it change."""
    if hasattr(type(given), "_in_units"):
        return change(given)
    if isinstance(given, Record):
        changed = _changed(given.arguments(), change)
        return dataclasses.replace(given, **changed) if changed else given
    if isinstance(given, Parameters) and (changed := _changed(given, change)):
        found = Parameters({**given, **changed})
        found.file = given.file
        return found
    if isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.dtype == object):
        items = given.tolist() if isinstance(given, np.ndarray) else given
        if not isinstance(items, list | tuple) or set(map(type, items)) <= {float, int, str}:
            return given  # at once, since a drift may have a million entries
        if changed := _changed(dict(enumerate(items)), change):
            return tuple(changed.get(k, item) for k, item in enumerate(items))
    return given

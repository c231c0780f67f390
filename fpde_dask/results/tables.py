"""The measured tables that a result keeps, so that it can be made again without their files."""

import json
import weakref
from typing import Any

import xarray as xr

from fpde_dask.equation.record import is_table
from fpde_dask.formulas.lookup import Lookup
from fpde_dask.reading.table import origin_of

MOST_NUMBERS = 500_000
"""Of all tables together, knots included. Written out, that many fit in a problem file."""

_written: weakref.WeakKeyDictionary[Lookup, str] = weakref.WeakKeyDictionary()


def stored(tables: list[Lookup]) -> tuple[str | None, list[str]]:
    """JSON, by their digests; and a note for each that is too large."""
    entries = {}
    notes = []
    room = MOST_NUMBERS
    for table in sorted({each.digest: each for each in tables}.values(), key=_numbers):
        if (room := room - _numbers(table)) >= 0:
            entries[table.digest] = _whole(table)
            continue
        entries[table.digest] = json.dumps(origin := origin_of(table))
        notes.append(
            f"A result holds up to {MOST_NUMBERS:,} numbers of tables, so of {table!r} it holds "
            f"only the digest, {origin['digest']}. Keep the data with it."
        )
    text = ", ".join(f'"{digest}": {entry}' for digest, entry in entries.items())
    return f"{{{text}}}" if entries else None, notes


def _numbers(table: Lookup) -> int:
    return table.values.size + sum(map(len, table.coords.values()))


def _whole(table: Lookup) -> str:
    """Kept, since each snapshot and each slice of a scan asks again."""
    if table not in _written:
        coords = {name: knots.tolist() for name, knots in table.coords.items()}
        _written[table] = json.dumps({"coords": coords, "values": table.values.tolist()})
    return _written[table]


def restored(described: Any, ds: xr.Dataset) -> Any:
    """With each table as a problem file states it. Raises if only its digest is known."""
    known = json.loads(ds.attrs.get("tables", "{}"))

    def filled(name: str, given: Any) -> Any:
        if is_table(given):
            if not {"file", "values"} & set(entry := known.get(given["digest"], {})):
                raise ValueError(
                    f"the table {name} was too large to keep, and came from no file; the result "
                    f"holds only its digest, {given['digest']}"
                )
            settings = ("interpolation", "outside")
            return {key: given[key] for key in settings if given.get(key) is not None} | entry
        if isinstance(given, dict):
            return {key: filled(key, item) for key, item in given.items()}
        return [filled(name, item) for item in given] if isinstance(given, list) else given

    return filled("", described) if known else described

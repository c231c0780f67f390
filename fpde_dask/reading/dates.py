"""Dates and durations as seconds. A date that could be read in two ways is refused."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from fpde_dask._checks import Array
from fpde_dask.reading import epochs
from fpde_dask.reading.units import Unit

_MONTH = r"[^\W\d]{3,9}"
_DAY = (
    rf"\d{{1,4}}(?:-\d\d?-|/\d\d?/|\.\d\d?\.|[-/. ]+{_MONTH}[-/., ]+)\d{{1,4}}"
    rf"|{_MONTH}\.? \d\d?,? \d{{4}}|\d{{4}}-\d\d"
)
_CLOCK = (
    r"(?P<hour>\d\d?):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[AaPp]\.?[Mm]\.?)? ?(?P<zone>Z|UTC|GMT|(?:UTC|GMT)?[-+]\d\d?(?::?\d\d)?)?"
)
DATE = re.compile(rf"(?:{_DAY})(?:[T ,_].*)?")
CLOCK = re.compile(r"\d{1,2}:\d\d.*")
_STAMP = re.compile(rf"^(?P<day>{_DAY})(?:[T ,_]+{_CLOCK})?$")
_ORDERS = {"dmy": "dd/mm/yyyy", "mdy": "mm/dd/yyyy", "ymd": "yy/mm/dd"}
_CALENDAR = "proleptic_gregorian"


def from_text(cells: pd.Series, heading: str, where: str) -> tuple[Array, Unit]:
    """The index numbers each cell's line. The heading may give the order, as dd/mm/yyyy, and the
    zone, as GMT+01:00."""
    if cells.size and cells.iloc[0].isdigit():
        cells = cells.map(_spelt_out)
    parts = cells.str.extract(_STAMP)
    _refuse_first(cells, parts["day"].isna(), where)
    hours, minutes, seconds = (
        parts[name].fillna("0").str.replace(",", ".").to_numpy(float)
        for name in ("hour", "minute", "second")
    )
    half = parts["half"].fillna("").str[:1].str.lower().to_numpy(str)
    _refuse_first(cells, hours > np.where(half == "", 24, 12), where)
    hours = np.where(half == "", hours, hours % 12 + 12 * (half == "p"))
    days = _days(parts["day"], heading, where)
    first = days.min()
    counted = (days - first) / np.timedelta64(1, "s") + 3600 * hours + 60 * minutes + seconds
    stated = re.search(r"\b(GMT|UTC) ?([-+]\d\d?(:?\d\d)?)?", heading)
    zones = parts["zone"].fillna(stated[0]) if stated else parts["zone"]
    if zones.isna().all():
        return counted, _since(first, None)
    if (row := _first_label(cells, zones.isna())) is not None:
        raise ValueError(f"{where} {row} has no time zone, and others have; give all or none")
    ahead = zones.map({each: epochs.zone_seconds(each) for each in zones.unique()}).to_numpy(float)
    zone = ahead[np.abs(ahead).argmax()]
    return counted - ahead + zone, _since(first, zone)


def _spelt_out(cell: str) -> str:
    """2024030106 is 2024-03-01 06:00:00."""
    if not re.fullmatch(r"\d{8}(\d\d){0,3}", cell):
        return cell
    return "{}{}-{}-{} {}:{}:{}".format(*re.findall("..", cell.ljust(14, "0")))


def _since(day: Any, zone: float | None, calendar: str = _CALENDAR) -> Unit:
    ending = "" if zone is None else f"T00:00{epochs.zone_text(zone)}"
    return Unit(f"seconds since {str(day)[:10]}{ending}", calendar, is_counted=True)


def _first_label(cells: pd.Series, is_chosen: Any) -> Any:
    return next(iter(cells.index[np.asarray(is_chosen)]), None)


def _refuse_first(cells: pd.Series, is_wrong: Any, where: str) -> None:
    if (wrong := cells[np.asarray(is_wrong)]).size:
        raise ValueError(
            f"{where} {wrong.index[0]} has {wrong.iloc[0][:40]!r} where a date should stand; "
            "write it as the others are, or all as 2024-03-01 06:00"
        )


def _days(written: pd.Series, heading: str, where: str) -> Any:
    """In the one order of day, month and year that fits them all."""
    codes, distinct = pd.factorize(written)
    readings = {
        order: np.array([_day(each, order) for each in distinct], "datetime64[D]")
        for order in _orders(distinct[0], heading)
    }
    whole = {order: days for order, days in readings.items() if not np.isnat(days).any()}
    if not whole:
        best = min(readings.values(), key=lambda days: np.isnat(days).sum())
        _refuse_first(written, np.isnat(best)[codes], where)
    (order, days), *others = whole.items()
    for other, rival in others:
        if (differs := (days != rival)[codes]).any():
            k = differs.argmax()
            raise ValueError(
                f"{where} {written.index[k]} has {written.iloc[k]!r}, which may be "
                f"{days[codes[k]]} or {rival[codes[k]]}. Say which in its heading, as "
                f"'date [{_ORDERS[order]}]' or 'date [{_ORDERS[other]}]' does, in the file or by "
                "columns=[…]"
            )
    return days[codes]


def _orders(example: str, heading: str) -> list[str]:
    if hint := re.search(r"(?i)\b([dmytja])\1*[-/.]([dmt])\2*[-/.]([dytja])\3*\b", heading):
        order = "".join(hint.groups()).lower().translate(str.maketrans("tja", "dyy"))
        if order in _ORDERS and not re.match(r"\d{4}", example):
            return [order]
    if re.match(r"\d{4}", example):
        return ["ymd"]
    if example[0].isalpha():
        return ["mdy"]
    # No country writes the month first with points, or the year first beside a month's name.
    return ["dmy"] if re.search(r"[^-/\d]", example) else list(_ORDERS)


def _day(text: str, order: str) -> datetime.date | None:
    fields = re.findall(r"\w+", text)
    named = dict(zip(order, [*fields, "1"], strict=False))
    year = "%y" if len(named["y"]) == 2 else "%Y"
    month = "%m" if named["m"].isdigit() else "%b"
    try:
        written = f"{named['y']} {named['m'][:3]} {named['d']}"
        return datetime.datetime.strptime(written, f"{year} {month} %d").date()
    except ValueError:
        return None


def is_timed(values: Any) -> bool:
    """Whether an array holds dates or durations, of NumPy, pandas, cftime or Python."""
    if values.dtype.kind != "O":
        return values.dtype.kind in "mM"
    first = next((each for each in np.ravel(values) if not pd.isna(each)), None)
    return hasattr(first, "timetuple") or isinstance(first, datetime.timedelta)


def from_objects(values: Any, *, is_utc: bool = False) -> tuple[Array, Unit]:
    """Of what `is_timed`. NaT is NaN."""
    given = pd.Series(np.ravel(values) if isinstance(values, np.ndarray) else values)
    known = given.dropna()
    if known.empty:
        return np.full(np.shape(values), np.nan), Unit("s", is_counted=True)
    first = known.iloc[0]
    if isinstance(first, datetime.timedelta):
        counted = pd.to_timedelta(given) / pd.Timedelta(seconds=1)
        return counted.to_numpy(float).reshape(np.shape(values)), Unit("s", is_counted=True)
    if hasattr(first, "calendar"):
        day = first.replace(hour=0, minute=0, second=0, microsecond=0)
        seconds = np.array([(each - day).total_seconds() for each in given])
        return seconds.reshape(np.shape(values)), _since(day, 0.0, first.calendar)
    offset = first.utcoffset() if isinstance(first, datetime.datetime) else None
    zone = offset.total_seconds() if offset is not None else (0.0 if is_utc else None)
    stamps = pd.to_datetime(given, utc=True).dt.tz_localize(None) + pd.Timedelta(seconds=zone or 0)
    day = stamps.min().normalize()
    counted = (stamps - day) / pd.Timedelta(seconds=1)
    return counted.to_numpy(float).reshape(np.shape(values)), _since(day, zone)

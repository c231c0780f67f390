"""The date in a unit such as "days since 2024-03-01", as the CF conventions write it."""

import re
from calendar import monthrange
from typing import NamedTuple

_EPOCH = re.compile(
    r"(?i)(\d{1,4})-(\d\d?)-(\d\d?)(?:[T ]\s*(\d\d?)(?::(\d\d?)(?::(\d\d?(?:\.\d*)?))?)?)?"
    r"\s*(?P<zone>Z|UTC|GMT|(?:UTC|GMT)?[-+ ]\d\d?(?::?\d\d)?)?"
)
_REAL = "standard", "gregorian", "proleptic_gregorian"
_SYNONYMS = {"365_day": "noleap", "366_day": "all_leap"}


class Epoch(NamedTuple):
    text: str
    day: tuple[int, int, int]
    seconds: float
    """Since that day's midnight."""
    zone: float | None
    """Seconds ahead of UTC, if it says."""

    def __str__(self) -> str:
        return self.text


def split(unit: str) -> tuple[str, Epoch | None]:
    """The step, and the date from which it counts. "days since injection" has none."""
    step, *rest = re.split(r"(?i)\s+since\s+", unit.strip(), maxsplit=1)
    if not rest or not re.match(r"\d+[-./]\d", rest[0]):
        return step, None
    found = _EPOCH.fullmatch(rest[0])
    if not found or not (1 <= int(found[2]) <= 12 and 1 <= int(found[3]) <= 31):
        raise ValueError(
            f"the date in {unit!r:.80} cannot be read; write it as 2024-03-01, or with a time and "
            "a zone as 2024-03-01T06:00+01:00"
        )
    year, month, day, hour, minute, second = (float(each or 0) for each in found.groups()[:6])
    zone = zone_seconds(found["zone"]) if found["zone"] else None
    seconds = 3600 * hour + 60 * minute + second
    return step, Epoch(rest[0], (int(year), int(month), int(day)), seconds, zone)


def exists(epoch: Epoch) -> bool:
    year, month, day = epoch.day
    return day <= monthrange(year or 4, month)[1]


def zone_seconds(text: str) -> float:
    """Of Z, UTC, +01:00, -0530 or GMT+2."""
    found = re.search(r"(-?)(\d\d??):?(\d\d)?$", text)
    if not found:
        return 0.0
    return (3600 * int(found[2]) + 60 * int(found[3] or 0)) * (-1.0 if found[1] else 1.0)


def zone_text(seconds: float) -> str:
    hours, minutes = divmod(round(abs(seconds) / 60), 60)
    return f"{'-' if seconds < 0 else '+'}{hours:02}:{minutes:02}"


def family(calendar: str) -> str:
    """The same for calendars that agree on today's dates."""
    return "standard" if calendar in _REAL else _SYNONYMS.get(calendar, calendar)


def seconds_between(own: Epoch, theirs: Epoch, calendar: str, *, is_local: bool) -> float:
    """From a problem's epoch to that of some data, in the data's calendar.

    Data with no zone are in UTC, as CF has it; or if they are `is_local`, in the problem's zone.
    """
    import cftime

    if is_local and theirs.zone and own.zone is None:
        zone = zone_text(theirs.zone)
        year, month, day = own.day
        hour, minute = divmod(round(own.seconds / 60), 60)
        written = f"{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}"
        raise ValueError(
            f"its dates are in the zone {zone}, and the units of t name none. Write "
            f"'… since {written}{zone}' there, or end with Z for UTC"
        )
    try:
        first, second = (cftime.datetime(*each.day, calendar=calendar) for each in (own, theirs))
    except ValueError as error:
        raise ValueError(
            f"its calendar {calendar!r:.30} cannot count from {own} to {theirs}: {error}"
        ) from error
    zones = 0.0 if is_local and theirs.zone is None else (own.zone or 0.0) - (theirs.zone or 0.0)
    return (second - first).total_seconds() + theirs.seconds - own.seconds + zones

"""What the heading of a column, or the name of a coordinate, says: a name and units."""

import re
from typing import Any

ERRORS = "sigma", "σ", "stderr", "error", "err", "sd", "std", "uncertainty"
LONGITUDES = "lon", "long", "lng", "longitude"
LATITUDES = "lat", "latitude"
SPARE_AXES = {"easting": "x1", "northing": "x2", "elapsed time": "t", "elapsed_time": "t"}
"""They serve where nothing else has the axis's name."""
CLOCK_NAME = re.compile(r"t|(\w+[ _])?time|(uhr)?zeit|heure|hora|hour|clock|tijd|ora|utc")
DATE_NAME = re.compile(
    r"(mess_)?(date|datum|fecha)(( and )?[ _-]?(time|zeit|heure|hora))?|time[ _]?stamp"
)
LABEL_NAME = re.compile(
    r"(remark|comment|note|flag|bemerkung|kommentar)\w*|quality|status|qc|qualifier|unnamed.*"
    r"|((sample|well|site|station|record|row)[ _]?(id|name|no\.?|number)?)|id|no\.?|nr\.?|index|"
)
"""Of columns that name rows or remark on them. A number there is no measurement."""

_BESIDE_DEGREES = {"rho", "psi", "u", "v", "nav", "grid", "dd", "deg", "dec", "decimal", "wgs84"}
_SUFFIX = r"s|sec|min|h|hr|d|days?|y|yr|years?|[mck]?m|ft"
_BREAK = r"\s*[\[({/,]|\s+in\s"


def bare_name(heading: Any) -> str:
    """Without its units, as in "t [d]", "t (d)", "t / d" or "t in d"."""
    return " ".join(re.split(_BREAK, str(heading).strip(" #%'\t\n"))[0].split())


def plain_name(heading: Any) -> str:
    return bare_name(heading).lower()


def units_in(heading: Any) -> str:
    """Empty if it states none."""
    text = str(heading).strip(" #'\t\n").lstrip("%")
    if re.fullmatch(r"(?!t\(|[Tt]ime\()\w+\([txyz](, ?[txyz])*\)", text):  # a function, as c(t)
        return ""
    if found := re.fullmatch(r"\w+?_([mck]?m[23]?|ft[23]?)_(?:per_)?(s|min|hr?|d|day|yr)", text):
        return f"{found[1]}/{found[2]}"
    for pattern in (
        r"\[(.*)\]",
        r"^[^\[({/,]*?(?:[/,]|\sin\s)\s*([^\[({]+?)\s*(?:\s\(.*)?$",  # a logger adds its number
        r"[({]((?:[^()]|\([^()]*\))*)[)}]\s*$",
        rf"(?i)^(?:t|time|x|y|z)_({_SUFFIX})$",
        r"_(mm|cm|km|ft|cfs)$",  # and not c_m, which may be a mobile concentration
        r"(%)$",
    ):
        if found := re.search(pattern, text):
            return found[1].strip()
    return ""


def axis_named(name: str) -> str | None:
    """The coordinate that a `plain_name` stands for, if any."""
    if found := re.fullmatch(r"x[_ ]?([1-9]\d{0,5})", name):
        return f"x{found[1]}"
    found = re.fullmatch(rf"(t|time|x|y|z)(_({_SUFFIX}))?", name)
    return {"x": "x1", "y": "x2", "z": "x3"}.get(found[1], "t") if found else None


def is_geographic(name: Any, units: str = "") -> bool:
    """Whether it is a longitude or a latitude, such as lon_rho, nav_lat or one in degrees_east."""
    words = set(re.split(r"[_ ]", plain_name(name))) - _BESIDE_DEGREES
    in_degrees = re.fullmatch(r"(?i)(degrees?|deg|°)[_ ]?(east|north|west|south|[enws])", units)
    return bool(in_degrees) or (bool(words) and words <= {*LONGITUDES, *LATITUDES})


def is_degrees(units: str) -> bool:
    return bool(re.fullmatch(r"(?i)(decimal[_ ])?(degrees?|deg|°)", units))

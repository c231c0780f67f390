"""Columns of numbers from a CSV file. What could be read in two ways is refused."""

import csv
import io
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fpde_dask._checks import Array
from fpde_dask._text import decoded

_SAMPLE = 500  # lines in which the header and the separator are sought
_TYPOGRAPHY = dict.fromkeys("−–", "-") | dict.fromkeys("\u00a0\u2009\u202f\u3000", " ")
_TYPOGRAPHY |= dict.fromkeys("\u200b\x1a\x00", "") | dict.fromkeys("“”„", '"')
_MISSING = "", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "."
_NUMERIC = re.compile(r"[-+]?[.,]?\d[\d.,'’ ]*([eEdD][-+]?\d+)?")
_DATE = re.compile(r"\d{1,4}([-/.])(\d{1,2}|[^\W\d]{3,9})\1\d{1,4}.*|\d{1,2}:\d\d.*|\d{4}-\d\d")
_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")  # of a spreadsheet
_TIME_UNIT = re.compile(
    r"[mµμnk]?[sahdy]|secs?|mins?|hrs?|yrs?|std|[mk]yr|(second|minute|hour|day|week|month|year|"
    r"sekunde|stunde|tag|jahr|heure|jour|an|hora|d[ií]a|año)(s|e|n|en)?"
)
_LENGTH_UNIT = re.compile(r"[mcdkµμun]?m|ft|feet|in|mi|\w*met(er|re)s?")
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:{0}\d{{3}})+(?:{1}\d*)?"


class Columns(NamedTuple):
    names: list[str]
    """As `plain_name` gives them; none if the file has no header."""
    values: Array
    """A row for each column. An empty cell is NaN."""
    headings: list[str]
    """As they stand, if the separator tells them apart."""


def plain_name(heading: Any) -> str:
    """Without its units, as in "t [d]", "t (d)", "t / d" or "t in d", and in lower case."""
    name = re.split(r"\s*[\[({/,]|\s+in\s", str(heading).strip(" #%'\t\n"))[0]
    return " ".join(name.lower().split())


def units_in(heading: Any) -> str:
    """Those in brackets."""
    found = re.search(r"[\[(](.*)[\])]\s*$", str(heading))
    return found[1].strip() if found else ""


def read_columns(path: Path) -> Columns:
    text = decoded(path.read_bytes()).replace("\r\r\n", "\n")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    for odd, plain in _TYPOGRAPHY.items():
        text = text.replace(odd, plain)
    lines = text.split("\n", _SAMPLE)[:_SAMPLE]
    separator, first = _layout(lines)
    line, header = _header(lines[:first], separator)
    written = _split(lines[line], separator) if header and separator != " " else []
    # Below the header only units may be passed over: a row with a number is data, however spoilt.
    first = next((k for k in range(line + 1, first) if _has_number(lines[k], separator)), first)
    cells = _cells(text, separator, first)
    header = {k: name for k, name in header.items() if k in cells.columns}
    cells = cells[[k for k in cells if k in header or (cells[k] != "").any()]]
    if header and (nameless := [k for k in cells if k not in header]):
        if nameless != [0]:  # which is the index that pandas and R write
            line = cells.index[cells[nameless[-1]] != ""][0]
            raise ValueError(
                f"line {line} has more cells than the header has names. If its commas are decimal "
                "commas, put semicolons between the columns"
            )
        cells = cells.drop(columns=0)
    is_timed = "t" in map(axis_named, header.values())
    remarks = [k for k, n in header.items() if not axis_named(n) and _is_remark(cells[k], is_timed)]
    cells = cells.drop(columns=remarks)
    headings = [each for k, each in enumerate(written) if k in cells.columns]
    return Columns([header[k] for k in cells if header], _numbers(cells, separator), headings)


def _split(line: str, separator: str) -> list[str]:
    line = line.strip(" ").replace("\t", " ") if separator == " " else line
    cells = next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _is_data(cells: list[str]) -> bool:
    """Whether the first of two or more cells is a number or a date, or else two are."""
    known = [cell.lstrip("'") for cell in cells if cell.lower() not in _MISSING]
    numeric = [bool(_NUMERIC.fullmatch(cell) or _DATE.fullmatch(cell)) for cell in known]
    return len(cells) > 1 and bool(known) and (numeric[0] or sum(numeric) > 1)


def _has_number(line: str, separator: str) -> bool:
    cells = _split(line, separator)
    return len(cells) > 1 and not _is_comment(line) and any(map(_NUMERIC.fullmatch, cells))


def _is_comment(text: str) -> bool:
    return text.lstrip().startswith("#") and not _ERROR.match(text.lstrip())


def _is_remark(cells: Any, is_timed: bool) -> bool:
    """Whether a column holds only words; or dates, beside a t that is a number."""
    known = (cell for cell in cells if cell.lower() not in _MISSING)
    kinds = (cell[0].isalpha() or (is_timed and _DATE.fullmatch(cell)) for cell in known)
    return bool(next(kinds, False)) and all(kinds)


def _layout(lines: list[str]) -> tuple[str, int]:
    """The separator that makes data of the most lines, and the first such line."""
    found = {
        separator: [k for k, line in enumerate(lines) if _is_data(_split(line, separator))]
        for separator in ";\t|, "
    }
    # A decimal comma, or a space after a comma, makes a second separator fit as well.
    most = max(map(len, found.values()))
    if not most:
        raise ValueError("it has no rows of two or more numbers; save it as CSV, with a header")
    separator = next(each for each, rows in found.items() if 2 * len(rows) > most)
    return separator, found[separator][0]


def _cells(text: str, separator: str, first: int) -> pd.DataFrame:
    """As text, by the numbers of their lines, with no empty row and no comment."""
    body = text.split("\n", first)[-1]
    if separator == " ":
        body = re.sub(r"(?m)^[ \t]+", "", body).replace("\t", " ")
    width = 1 + max(line.count(separator) for line in body.split("\n"))
    cells = pd.read_csv(
        io.StringIO(body),
        sep=separator,
        names=range(width),
        dtype=object,
        na_filter=False,
        skip_blank_lines=False,
        skipinitialspace=True,
    )
    cells.index += first + 1
    cells = cells.map(lambda cell: cell.strip(" \t'"))
    is_comment = np.array(["#" in cell and _is_comment(cell) for cell in cells[0]])
    return cells[(cells != "").any(axis=1) & ~is_comment]


def _header(lines: list[str], separator: str) -> tuple[int, dict[int, str]]:
    """The nearest line of names above the data, by its index and its columns.

    A unit can look like a coordinate, as t/yr and y do, so a row of units is told by the row above.
    """
    found = []
    for index, line in reversed(list(enumerate(lines))):
        if separator == " ":
            line = re.sub(r"^\s*[#%]|\s*(\[.*?\]|\(.*?\))", "", line)
        names = enumerate(map(plain_name, _split(line, separator)))
        named = {k: name for k, name in names if name}
        if len(named) > 1 and (_axes_in(named) or not _has_number(line, separator)):
            found.append((index, named))
    with_axes = [each for each in found if _axes_in(each[1])]
    for index, named in reversed(with_axes[:2]):
        below = [each for each in found if each[0] > index]
        if below and all(_qualifies(lines[k], names, named, separator) for k, names in below):
            return index, named
    if with_axes[1:] and _is_comment(lines[found[0][0]]) and found[0] == with_axes[0]:
        (lower, one), (upper, other) = with_axes[:2]
        if not _is_comment(lines[upper]) and _axes_in(one) != _axes_in(other):
            raise ValueError(
                f"lines {upper + 1} and {lower + 1} could each be the header; keep one"
            )
    return found[0] if found else (len(lines), {})


def _axes_in(names: dict[int, str]) -> dict[int, str]:
    return {k: axis for k, name in names.items() if (axis := axis_named(name))}


def _qualifies(line: str, names: dict[int, str], header: dict[int, str], separator: str) -> bool:
    """Whether a line below this header holds its units, or a remark."""
    cells = dict(enumerate(cell.strip("#%[]() ").lower() for cell in _split(line, separator)))
    if not _axes_in(names) and (
        _is_comment(line) or any(re.fullmatch(r"\S+/\S+", cell) for cell in cells.values())
    ):
        return True
    return all(
        cells.get(k, "") in _MISSING
        or (_TIME_UNIT if axis == "t" else _LENGTH_UNIT).fullmatch(cells[k].split()[0].strip("."))
        for k, axis in _axes_in(header).items()
    )


def axis_named(name: str) -> str | None:
    """The coordinate that a `plain_name` stands for, if any."""
    if found := re.fullmatch(r"x[_ ]?([1-9]\d{0,5})", name):
        return f"x{found[1]}"
    found = re.fullmatch(r"(t|time|x|y|z)(_(s|sec|min|h|hr|d|days?|y|yr|years?|[mck]?m|ft))?", name)
    return {"x": "x1", "y": "x2", "z": "x3"}.get(found[1], "t") if found else None


def _numbers(cells: pd.DataFrame, separator: str) -> Array:
    mark = _decimal_mark(cells, separator)
    grouped = re.compile(_GROUPED.format(r"[.'’ ]" if mark == "," else r"[,'’ ]", re.escape(mark)))

    def number(line: Any, cell: str) -> float:
        text = re.sub(f"[^-+0-9{mark}]", "", cell) if grouped.fullmatch(cell) else cell
        if _NUMERIC.fullmatch(text) and not (mark == "," and "." in text):
            try:
                return float(text.replace(mark, ".").lower().replace("d", "e"))
            except ValueError:
                pass
        if cell.lower() in _MISSING:
            return np.nan
        if _DATE.fullmatch(cell):
            raise ValueError(
                f"line {line} has the date or time of day {cell[:40]!r}. The equation has no "
                "calendar: give t as a number, such as the days since the start"
            )
        raise ValueError(
            f"line {line} has {cell[:40]!r} where a number should stand; keep units and remarks "
            "out of the rows, and use one decimal mark"
        )

    def column(texts: Any) -> Array:
        try:
            if mark == ".":
                return texts.to_numpy().astype(float)
        except ValueError:
            pass
        return np.array([number(*each) for each in texts.items()])

    return np.array([column(cells[k]) for k in cells])


def _decimal_mark(cells: pd.DataFrame, separator: str) -> str:
    """1,250 may be 1.25 or 1250, so another cell must show which."""
    doubtful, shown = None, set[str]()
    for k in cells:
        joined = "\n".join(cells[k])
        for mark, other in (",", r"\."), (r"\.", ","):
            either = rf"[-+]?[1-9]\d{{0,2}}{mark}\d{{3}}$"
            plain = rf"(?!{either})[-+]?\d*([{other}'’ ]\d{{3}})*{mark}\d+([eE][-+]?\d+)?$"
            if mark[-1] not in joined:
                continue
            if re.search(f"(?m)^{plain}", joined):
                shown.add(mark[-1])
            elif re.search(rf"(?m)^[-+]?[1-9]\d{{0,2}}({mark}\d{{3}}){{2,}}$", joined):
                shown.add(other[-1])
            elif (found := re.search(f"(?m)^{either}", joined)) and (
                # Spreadsheets group thousands; other programs do not write 950 beside 1.200.
                mark == "," or separator in ";\t" or re.search(r"(?m)^[-+]?\d{3}$", joined)
            ):
                doubtful = cells.index[joined.count("\n", 0, found.start())], found[0]
    if doubtful and not shown:
        raise ValueError(
            f"line {doubtful[0]} has {doubtful[1]!r}, whose mark may be a decimal one or stand "
            "between thousands. Save the file with commas between the columns, decimal points, "
            "and no mark between thousands"
        )
    return "," if shown == {","} else "."

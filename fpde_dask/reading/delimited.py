"""The header and the cells of a CSV file, as people and loggers lay one out."""

import csv
import io
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from fpde_dask.reading.dates import CLOCK, DATE
from fpde_dask.reading.headings import (
    DATE_NAME,
    LABEL_NAME,
    LATITUDES,
    LONGITUDES,
    SPARE_AXES,
    axis_named,
    plain_name,
)

MISSING = "", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "---", "."
NUMERIC = re.compile(r"[-+]?[.,]?\d[\d.,'’ ]*([eEdD][-+]?\d+)?")

_SAMPLE = 500  # lines in which the header and the separator are sought
_TYPOGRAPHY = (
    dict.fromkeys("−–－", "-") | {"．": "."} | dict.fromkeys("\u00a0\u2009\u202f\u3000", " ")
)
_TYPOGRAPHY |= dict.fromkeys("\u200b\x1a\ufeff", "") | dict.fromkeys("“”„", '"')
_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")  # of a spreadsheet
_TIME_UNIT = re.compile(
    r"[mµμnk]?[sahdy]|secs?|mins?|hrs?|yrs?|std|[mk]yr|(second|minute|hour|day|week|month|year|"
    r"sekunde|stunde|tag|jahr|heure|jour|an|hora|d[ií]a|año)(s|e|n|en)?"
    r"|ts|utc|gmt\S*|[ymdhstj]+([-/.:][ymdhstj]+)+|\d+d"  # what loggers write under a date
)
_LENGTH_UNIT = re.compile(r"[mcdkµμun]?m|ft|feet|in|mi|\w*met(er|re)s?|deg\w*|°[en]?")
_TOTAL = re.compile(r"(?i)(grand )?total|sum|summe|gesamt")
_STATISTIC = re.compile(r"(?i)mean|average|avg|median|min(imum)?|max(imum)?|st\.? ?dev|mittelwert")
_OTHER_AXES = SPARE_AXES | dict.fromkeys(LONGITUDES, "lon") | dict.fromkeys(LATITUDES, "lat")
_WORD = re.compile(r'"[^"]*"|\S+')
_HEADING = re.compile(r'"[^"]*"|\[.*?\]|\(.*?\)|[^\s\[(]+(?:\s*(?:\[.*?\]|\(.*?\)))*')


class Cells(NamedTuple):
    headings: dict[int, str]
    """By the number of the column; none if the file has no header."""
    units: dict[int, str]
    """From a row below the header."""
    rows: pd.DataFrame
    """As text, by the numbers of their lines, with no empty row and no comment."""
    separator: str


def cells_of(text: str) -> Cells:
    text = _tidied(text)
    lines = text.split("\n", _SAMPLE)[:_SAMPLE]
    separator, data_lines = _layout(lines)
    first = _past_preamble(lines, separator, data_lines)
    line, names = _header(lines[:first], separator)
    # Below the header only units may be passed over: a row with a number is data, however spoilt.
    first = next((k for k in range(line + 1, first) if _has_number(lines[k], separator)), first)
    written = _headings(lines[line], separator) if names else []
    body = text.split("\n", first)[-1]
    if separator == " ":
        rows = _aligned(body, first, lines[line] if names else "")
    else:
        rows = _separated(body, first, separator)
    rows = _without_comments(rows, names)
    if names:
        rows = _without_headers_and_footer(rows, written)
    headings = {k: each for k, each in enumerate(written) if each and k in rows.columns}
    rows = rows[[k for k in rows if k in headings or (rows[k] != "").any()]]
    if names and (nameless := [k for k in rows if k not in headings]):
        if nameless != [0]:  # which is the index that pandas and R write
            raise ValueError(
                f"line {rows.index[rows[nameless[-1]] != ''][0]} has more cells than the header "
                "has names. If its commas are decimal commas, put semicolons between the columns"
            )
        rows = rows.drop(columns=0)
    return Cells(headings, _units(lines[line + 1 : first], names, separator), rows, separator)


def _tidied(text: str) -> str:
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if text.rstrip("\0").endswith("\n"):  # a logger fills its last block
        text = text.rstrip("\0")
    if (at := text.find("\0")) >= 0:
        line = text.count("\n", 0, at) + 1
        raise ValueError(
            f"line {line} holds NUL bytes, as a file does that is not text or whose writing was "
            "cut short. Remove that line, or export the data again"
        )
    for odd, plain in _TYPOGRAPHY.items():
        text = text.replace(odd, plain)
    return text


def _split(line: str, separator: str) -> list[str]:
    line = line.strip(" ").replace("\t", " ") if separator == " " else line
    cells = next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _headings(line: str, separator: str) -> list[str]:
    if separator != " ":
        return _split(line, separator)
    return [each.strip('"') for each in _HEADING.findall(re.sub(r"^\s*[#%]", "", line[:100_000]))]


def _is_value(cell: str) -> bool:
    return any(kind.fullmatch(cell.lstrip("'")) for kind in (NUMERIC, DATE, CLOCK))


def _is_data(cells: list[str]) -> bool:
    """Whether the first of two or more cells is a number or a date, or else two are."""
    are_values = [_is_value(cell) for cell in cells if cell.lower() not in MISSING]
    return len(cells) > 1 and bool(are_values) and (are_values[0] or sum(are_values) > 1)


def _has_number(line: str, separator: str) -> bool:
    cells = _split(line, separator)
    return len(cells) > 1 and not _is_comment(line) and any(map(NUMERIC.fullmatch, cells))


def _is_comment(text: str) -> bool:
    return text.lstrip().startswith("#") and not _ERROR.match(text.lstrip())


def _layout(lines: list[str]) -> tuple[str, list[int]]:
    """The separator that makes data of the most lines, and those lines."""
    found = {
        separator: [k for k, line in enumerate(lines) if _is_data(_split(line, separator))]
        for separator in ";\t|, "
    }
    most = max(map(len, found.values()))
    if not most:
        raise ValueError("it has no rows of two or more numbers; save it as CSV, with a header")
    # A decimal comma, or a space after a comma or within a cell, makes a second separator fit.
    fitting = [each for each, rows in found.items() if 2 * len(rows) > most]
    rows = found[fitting[0]]
    above = lines[rows[0] - 1] if rows[0] else ""
    if not _is_comment(above) and (fitting[0] == " " or fitting[0] not in above):
        for separator in ";\t|, ":
            header = _names(above, separator)
            if len(header) > 1 and _axes_in(header) and all(separator in lines[k] for k in rows):
                return separator, found[separator] if separator in fitting else rows
    return fitting[0], rows


def _past_preamble(lines: list[str], separator: str, data_lines: list[int]) -> int:
    """The first row. A logger's settings can look like rows, but stand above any header."""
    are_data = set(data_lines)
    for k, line in enumerate(lines[: data_lines[-1]]):
        names = _names(line, separator)
        if k not in are_data and len(names) > 1 and _axes_in(names):
            is_remark = _is_comment(line) and k > data_lines[0]
            if not (is_remark or any(map(_is_value, _split(line, separator)))):
                return next(each for each in data_lines if each > k)
    return data_lines[0]


def _names(line: str, separator: str) -> dict[int, str]:
    names = enumerate(map(plain_name, _headings(line, separator)))
    return {k: name for k, name in names if name}


def _header(lines: list[str], separator: str) -> tuple[int, dict[int, str]]:
    """The nearest line of names above the data, by its index and its columns.

    A unit can look like a coordinate, as t/yr and y do, so a row of units is told by the row above.
    """
    found = []
    for index, line in reversed(list(enumerate(lines))):
        named = _names(line, separator)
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
    """Of two that could be t, as in t,T, the first."""
    axes = {
        k: "t" if DATE_NAME.fullmatch(name) else axis_named(name) or _OTHER_AXES.get(name)
        for k, name in names.items()
    }
    first = {axis: k for k, axis in reversed(axes.items()) if axis}
    return {k: axis for axis, k in first.items()}


def _unit_cells(line: str, separator: str) -> dict[int, str]:
    cells = _split(line.lstrip().removeprefix("#"), separator) if _is_comment(line) else None
    bare = (re.sub(r"^[\[(](.*)[\])]$", r"\1", cell) for cell in cells or _split(line, separator))
    return dict(enumerate(bare))


def _has_units_of_axes(cells: dict[int, str], header: dict[int, str]) -> bool:
    words = {k: cell.strip("%").lower().split() for k, cell in cells.items()}
    return all(
        not words.get(k)
        or words[k][0] in MISSING
        or (_TIME_UNIT if axis == "t" else _LENGTH_UNIT).fullmatch(words[k][0].strip("."))
        for k, axis in _axes_in(header).items()
    )


def _has_quotient(cells: dict[int, str]) -> bool:
    return any(re.fullmatch(r"\S+/\S+", cell) for cell in cells.values())


def _qualifies(line: str, names: dict[int, str], header: dict[int, str], separator: str) -> bool:
    """Whether a line below this header holds its units, or a remark."""
    cells = _unit_cells(line, separator)
    if not _axes_in(names) and (_is_comment(line) or _has_quotient(cells)):
        return True
    return max(_axes_in(header)) < len(cells) and _has_units_of_axes(cells, header)


def _units(lines: list[str], header: dict[int, str], separator: str) -> dict[int, str]:
    """From the lines between the header and the rows."""
    for line in lines:
        cells = _unit_cells(line, separator)
        are_units = _has_units_of_axes(cells, header)
        are_units |= _has_quotient(cells) and not _is_comment(line)
        if are_units and len(cells) > 1 and any(cells.values()):
            if separator == " " and len(cells) != len(header):
                raise ValueError(
                    f"the line {line.strip()[:60]!r} below the header has not one unit for each "
                    "column; write - for none"
                )
            return cells
    return {}


def _separated(body: str, first: int, separator: str) -> pd.DataFrame:
    width = 1 + max(line.count(separator) for line in body.split("\n"))
    try:
        rows = pd.read_csv(
            io.StringIO(body),
            sep=separator,
            names=range(width),
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        raise ValueError('a cell opens a " and does not close it; remove or close it') from error
    rows.index += first + 1
    return rows.map(lambda cell: cell.strip(" \t'"))


def _aligned(body: str, first: int, header: str) -> pd.DataFrame:
    """Columns between spaces. Only its place in the line tells which cell of a row is blank."""
    lines = {
        number: line.expandtabs()
        for number, line in enumerate(body.split("\n"), first + 1)
        if line.strip() and not (_is_comment(line) and not re.match(r"\s*#\d", line))
    }
    names = list(_names(header, " ").values())
    # A date and its time share a heading, unless each has one.
    is_one_stamp = sum(bool(DATE_NAME.fullmatch(n) or n == "time") for n in names) < 2
    word = re.compile(r"[\d./-]{6,10} \d\d?:\d\d\S*(?: [AP]M)?|" * is_one_stamp + _WORD.pattern)
    rows = {
        number: [cell.strip("\"'") for cell in word.findall(re.sub(r"\s#\s.*", "", line))]
        for number, line in lines.items()
    }
    width = len(names) or max(map(len, rows.values()), default=2)
    has_remarks = bool(names and LABEL_NAME.fullmatch(names[-1]))
    if has_remarks:
        rows = {k: [*row[: width - 1], " ".join(row[width - 1 :])] for k, row in rows.items()}
    short = [
        number
        for number, row in rows.items()
        if len(row) < width or (has_remarks and row[-1] and not _is_value(row[-2]))
        if not _is_comment(lines[number]) and any(map(_is_value, row))
    ]
    if short:
        whole = [line for k, line in lines.items() if len(rows[k]) == width and k not in short]
        edges = _edges([*whole, *(lines[k] for k in short)], word, width, header, has_remarks)
        if not edges:
            raise ValueError(
                f"line {short[0]} has fewer cells than there are columns, and their places do not "
                "show which is blank. Write nan there"
            )
        for number in short:
            rows[number] = [lines[number][a:b].strip(" \"'") for a, b in edges]
    most = max(map(len, rows.values()), default=0)
    padded = [row + [""] * (most - len(row)) for row in rows.values()]
    return pd.DataFrame(padded, list(rows), dtype=object)


def _edges(
    lines: list[str], word: re.Pattern[str], width: int, header: str, has_remarks: bool
) -> list[tuple[int, int | None]]:
    """Where each column lies in a line, if blanks run down between them all."""
    header = re.sub(r"^(\s*)[#%]", r"\1 ", header.expandtabs())
    is_inked = np.zeros(max(map(len, [*lines, header])) + 1, bool)
    for line in lines:
        for found in word.finditer(line):
            is_inked[found.start() : found.end()] = True
    with_header = is_inked.copy()
    for found in _HEADING.finditer(header):
        with_header[found.start() : found.end()] = True
    for inked in with_header, is_inked:
        starts = np.flatnonzero(np.diff(inked, prepend=False) & inked).tolist()
        if len(starts) == width or (has_remarks and inked is with_header and len(starts) > width):
            edges = list(zip(starts[:width], [*starts[1:width], None], strict=True))
            closed = edges[:-1] if has_remarks else edges
            if all(len(word.findall(line[a:b])) < 2 for line in lines for a, b in closed):
                return edges
    return []


def _without_comments(rows: pd.DataFrame, names: dict[int, str]) -> pd.DataFrame:
    """A # starts a comment, but in a column of labels #2 is a label."""
    rows = rows[(rows != "").any(axis=1)]
    if rows.empty:
        return rows
    is_marked = np.array(["#" in cell and _is_comment(cell) for cell in rows[0]], bool)
    labels = rows[0][~is_marked]
    are_numbered = any(map(_is_value, labels))
    if (
        not names
        or 0 in _axes_in(names)
        or (are_numbered and not LABEL_NAME.fullmatch(names.get(0, "")))
    ):
        return rows[~is_marked]
    for k in np.flatnonzero(is_marked):
        label, *others = rows.iloc[k]
        if not _is_data(others):
            continue
        if are_numbered or not re.match(r"# ?\d", label):
            raise ValueError(
                f"line {rows.index[k]} starts with {label[:20]!r}, which may be a label or may "
                "put the row out of use. Remove the # or the line"
            )
        is_marked[k] = False
    return rows[~is_marked]


def _without_headers_and_footer(rows: pd.DataFrame, written: list[str]) -> pd.DataFrame:
    """Joined logs repeat their header. A sheet may end with a total, and a log with END OF DATA."""
    count = min(len(written), rows.shape[1])
    rows = rows[(rows.iloc[:, :count] != written[:count]).any(axis=1)]
    if len(rows) < 2:
        return rows
    filled = [(k, cell) for k, cell in rows.iloc[-1].items() if cell]
    column, label = filled[0]
    word = label.rstrip(": ")
    if (rows[column] == label).sum() > 1:
        return rows
    if _STATISTIC.fullmatch(word):
        raise ValueError(
            f"line {rows.index[-1]} starts with {label!r}, and may sum up the rows above it. "
            "Remove it, or if it is a measurement call it otherwise"
        )
    is_end = word.lower().startswith("end") and not any(_is_value(cell) for _, cell in filled)
    return rows.iloc[:-1] if is_end or _TOTAL.fullmatch(word) else rows

"""Columns from a CSV file, a workbook or pandas. Only those that are used are read as numbers."""

import csv
import datetime
import functools
import io
import itertools
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fpde_dask._checks import Array
from fpde_dask._text import decoded
from fpde_dask.reading import dates
from fpde_dask.reading.delimited import MISSING, NUMERIC, cells_of
from fpde_dask.reading.headings import DATE_NAME, plain_name, units_in

SHARE = "share"
"""The units of cells such as 5%, which are read as 0.05."""

_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:{0}\d{{3}})+(?:{1}\d*)?"
_CENSORED = re.compile(r"(?i)[<>≤≥]=? ?([-.,\d]+|lo[dq]|[mr]?dl)|n\.?d\.?|bdl")
_SWAPPED = str.maketrans(",.", ".,")
_LOOKED_AT = 200  # cells, to tell dates from numbers


@dataclass(frozen=True, eq=False)
class Column:
    heading: str
    """Empty if the file has no header."""
    cells: pd.Series
    """Text, or from pandas also numbers, dates or durations. The index is for messages."""
    where: str = "line"
    units_below: str = ""
    decimal_marks: frozenset[str] = frozenset()
    """Those that some cell of the file shows to be decimal."""
    may_group: bool = False
    """Whether a spreadsheet may have written it, with points between thousands."""

    @property
    def name(self) -> str:
        return plain_name(self.heading)

    @property
    def units(self) -> str:
        return SHARE if self._is_in_percent else units_in(self.heading) or self.units_below

    @functools.cached_property
    def is_text(self) -> bool:
        return self.cells.dtype.kind == "O" and not dates.is_timed(self.cells)

    @functools.cached_property
    def kind(self) -> str:
        """One of "numbers", "dates", "clock" (times of day), "words" and "empty".

        One number among words makes numbers, so that a spoilt column is refused, not passed over.
        """
        if self.cells.isna().all():
            return "empty"
        if not self.is_text:
            is_durations = self.cells.dtype.kind == "m"
            return "dates" if dates.is_timed(self.cells) and not is_durations else "numbers"
        if not (first := self._first_known):
            return "empty"
        stamp = (
            r"(19|20)\d\d[01]\d[0-3]\d(\d\d){0,3}" if DATE_NAME.fullmatch(self.name) else dates.DATE
        )
        for kind, pattern in ("dates", dates.DATE), ("dates", stamp), ("clock", dates.CLOCK):
            if 2 * sum(bool(re.fullmatch(pattern, cell)) for cell in first) > len(first):
                return kind
        if any(NUMERIC.fullmatch(cell) or _CENSORED.fullmatch(cell) for cell in self.cells):
            return "numbers"
        with_units = sum(bool(NUMERIC.match(cell)) for cell in self.cells)
        return "numbers" if 2 * with_units > len(self.cells) else "words"

    @functools.cached_property
    def _first_known(self) -> list[str]:
        known = (cell for cell in self.cells if cell.lower() not in MISSING)
        return list(itertools.islice(known, _LOOKED_AT))

    @functools.cached_property
    def _is_in_percent(self) -> bool:
        first = self._first_known if self.is_text else []
        return bool(first) and all(cell.endswith("%") for cell in first)

    @property
    def is_blank(self) -> Any:
        blank = self.cells.str.lower().isin(MISSING) if self.is_text else self.cells.isna()
        return blank.to_numpy(bool)

    def numbers(self) -> Array:
        """An empty cell is NaN."""
        if not self.is_text:
            if self.cells.dtype.kind not in "biuf":
                raise ValueError(f"its column {self.heading} must hold real numbers")
            return self.cells.to_numpy(float, na_value=np.nan, copy=True)
        if self._is_in_percent:
            return self._parsed(self.cells.str.rstrip("% ")) / 100
        return self._parsed(self.cells)

    def _parsed(self, cells: pd.Series) -> Array:
        if not self.decimal_marks:
            self._check_marks(cells)
        mark = "," if self.decimal_marks == {","} else "."
        try:
            if mark == ".":
                return cells.to_numpy().astype(float)
            return np.array([float(cell.translate(_SWAPPED)) for cell in cells])
        except ValueError:
            pass
        groups = r"[.'’ ]" if mark == "," else r"[,'’ ]"
        grouped = re.compile(_GROUPED.format(groups, re.escape(mark)))
        return np.array([self._number(line, cell, mark, grouped) for line, cell in cells.items()])

    def _number(self, line: Any, cell: str, mark: str, grouped: re.Pattern[str]) -> float:
        text = re.sub(f"[^-+0-9{mark}]", "", cell) if grouped.fullmatch(cell) else cell
        if NUMERIC.fullmatch(text) and not (mark == "," and "." in text):
            try:
                return float(text.replace(mark, ".").lower().replace("d", "e"))
            except ValueError:
                pass
        if cell.lower() in MISSING:
            return np.nan
        mend = "keep units and remarks out of the rows, and use one decimal mark"
        if _CENSORED.fullmatch(cell):
            mend = "for a value beyond the limit of detection, write a number or leave it blank"
        raise ValueError(
            f"{self.where} {line} has {cell[:40]!r} where a number should stand; {mend}"
        )

    def _check_marks(self, cells: pd.Series) -> None:
        """1,250 may be 1.25 or 1250, and no other cell shows which."""
        joined = "\n".join(cells)
        for mark in ",", r"\.":
            found = re.search(rf"(?m)^[-+]?[1-9]\d{{0,2}}{mark}\d{{3}}$", joined)
            # Spreadsheets group thousands; other programs do not write 950 beside 1.200.
            if found and (mark == "," or self.may_group or re.search(r"(?m)^[-+]?\d{3}$", joined)):
                line = cells.index[joined.count("\n", 0, found.start())]
                raise ValueError(
                    f"{self.where} {line} has {found[0]!r}, whose mark may be a decimal one or "
                    "stand between thousands. Save the file with commas between the columns, "
                    "decimal points, and no mark between thousands"
                )


def sheets_in(path: Path) -> dict[str, list[Column]]:
    """The sheets of a workbook that hold rows of numbers, or the one of a CSV file.

    The first bytes tell which it is, since a job's copy of a file has no suffix.
    """
    data = path.read_bytes()
    if data.startswith(b"PK\x03\x04"):
        return _workbook(data)
    if data.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ValueError("it is an old workbook or an archive; save the sheet as .xlsx or CSV")
    return {"": _from_text(decoded(data))}


def renamed(columns: list[Column], headings: Sequence[str] | None) -> list[Column]:
    if headings is None:
        return columns
    if isinstance(headings, str) or not all(isinstance(each, str) for each in headings):
        raise TypeError(f"columns must be a list such as ['t [d]', 'c'], not {headings!r:.60}")
    if len(headings) != len(columns):
        raise ValueError(f"it has {len(columns)} columns, and columns names {len(headings)}")
    pairs = zip(columns, headings, strict=True)
    return [replace(column, heading=heading, units_below="") for column, heading in pairs]


def from_frame(frame: pd.DataFrame) -> list[Column]:
    """An index counts as columns if it has names or holds dates."""
    if not len(frame):
        raise ValueError("it has no rows")
    if frame.index.names == [None] and frame.index.dtype.kind in "mM":
        frame = frame.rename_axis("date" if frame.index.dtype.kind == "M" else "t")
    labels = frame.index
    frame = frame.reset_index(drop=None in frame.index.names)
    frame.index = labels if labels.names == [None] else frame.index
    columns = [Column(str(name), _uniform(cells), "row") for name, cells in frame.items()]
    marks = _decimal_marks([each.cells for each in columns if each.is_text])
    return [replace(each, decimal_marks=marks) for each in columns]


def _uniform(cells: pd.Series) -> pd.Series:
    """Numbers, dates, durations, or else all text."""
    if isinstance(cells.dtype, pd.CategoricalDtype):
        cells = cells.astype(object)
    if isinstance(cells.dtype, pd.PeriodDtype):
        cells = cells.dt.to_timestamp()
    if cells.dtype.kind == "O":
        cells = cells.astype(object).infer_objects()
    if cells.dtype.kind not in "OU" or dates.is_timed(cells):
        return cells
    if not any(isinstance(cell, str | datetime.time) for cell in cells):
        try:
            return cells.where(cells.notna(), np.nan).astype(float)
        except (TypeError, ValueError):
            pass
    text = ["" if cell is None or cell is pd.NA else str(cell).strip() for cell in cells]
    return pd.Series(text, cells.index, dtype=object)


def _from_text(text: str, marks: frozenset[str] = frozenset()) -> list[Column]:
    headings, units, rows, separator = cells_of(text)
    if rows.empty:
        raise ValueError("it has no rows")
    marks |= _decimal_marks([rows[k] for k in rows])
    return [
        Column(headings.get(k, ""), rows[k], "line", units.get(k, ""), marks, separator in ";\t")
        for k in rows
    ]


def _decimal_marks(columns: list[pd.Series]) -> frozenset[str]:
    shown = set[str]()
    for joined in ("\n".join(cells).replace("%", "") for cells in columns):
        for mark, other in (",", r"\."), (r"\.", ","):
            either = rf"[-+]?[1-9]\d{{0,2}}{mark}\d{{3}}$"
            plain = rf"(?!{either})[-+]?\d*([{other}'’ ]\d{{3}})*{mark}\d+([eE][-+]?\d+)? ?$"
            if mark[-1] not in joined:
                continue
            if re.search(f"(?m)^{plain}", joined):
                shown.add(mark[-1])
            elif re.search(rf"(?m)^[-+]?[1-9]\d{{0,2}}({mark}\d{{3}}){{2,}}$", joined):
                shown.add(other[-1])
    return frozenset(shown)


def _workbook(data: bytes) -> dict[str, list[Column]]:
    """Each sheet goes the way of a CSV file, so that both allow the same titles and units."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # of styles that it skips
            with pd.ExcelFile(io.BytesIO(data), engine="openpyxl") as book:
                texts = {str(name): _sheet(book, name) for name in book.sheet_names}
    except Exception as error:  # zip, XML and openpyxl each fail in their own ways
        raise ValueError(
            f"it is damaged, or is no .xlsx workbook ({error}); save the sheet as .xlsx or CSV"
        ) from error
    sheets = {}
    errors = []
    for name, (text, marks) in texts.items():
        try:
            sheets[name] = [replace(each, where="row") for each in _from_text(text, marks)]
        except ValueError as error:
            if "no rows" not in str(error):
                errors.append(f"sheet {name}: {error}")
    if errors or not sheets:
        raise ValueError(next(iter(errors), "no sheet has rows of two or more numbers"))
    return sheets


def _sheet(book: pd.ExcelFile, name: Any) -> tuple[str, frozenset[str]]:
    """As CSV, and a point as its decimal mark if a cell holds a fraction."""
    cells = pd.read_excel(book, name, header=None, dtype=object, na_filter=False).to_numpy(
        copy=True
    )
    has_fractions = any(isinstance(cell, float) for cell in cells.flat)
    for cell in itertools.chain.from_iterable(book.book[name].iter_rows()):
        # pandas gives 0.05 for what the sheet shows as 5%
        if type(cell.value) in (int, float) and re.search(r'%(?!.*")', cell.number_format or ""):
            cells[cell.row - 1, cell.column - 1] = f"{100 * cell.value:.15g}%"
    text = io.StringIO()
    rows = ([" ".join(str(cell).split()) for cell in row] for row in cells)
    csv.writer(text, delimiter="\t").writerows(rows)
    return text.getvalue(), frozenset("." * has_fractions)

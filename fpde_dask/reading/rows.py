"""Which columns are coordinates, which is the quantity, and which its error."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.reading import dates, headings
from fpde_dask.reading.columns import Column, renamed, sheets_in
from fpde_dask.reading.headings import axis_named, bare_name, plain_name
from fpde_dask.reading.units import Unit, is_time, stated_unit

NAMING = "name its coordinates t, x, or x1, x2, … (or x, y, z)"
IN_DEGREES = (
    "Degrees are no lengths: project them, as x, y = pyproj.Transformer.from_crs(4326, crs, "
    "always_xy=True).transform(lon, lat) does"
)
REGRIDDING = (
    "put each field on a grid of your own in x and y, as scipy.interpolate.griddata((x.ravel(), "
    "y.ravel()), field.ravel(), (X, Y)) does. Turn the parts of a velocity to the new axes"
)


class Wanted(NamedTuple):
    """Which of several quantities to take."""

    name: str | None = None
    is_asked: bool = False
    """Whether no other serves, even if it is the only one."""


class Rows(NamedTuple):
    axes: dict[str, Array]
    """By the names t, x1, x2, …."""
    units: dict[str, Unit]
    """Of the axes that state them."""
    values: Array
    quantity: Column
    error: Column | None


def columns_in(path: Path, wanted: Wanted, names: Sequence[str] | None) -> list[Column]:
    """Of a workbook, from the one sheet that has coordinates, or has the wanted column."""
    sheets = sheets_in(path)
    for is_fit in (
        lambda column: axis_named(column.name) or column.kind == "dates",
        lambda column: wanted.name and column.name == plain_name(wanted.name),
    ):
        sheets = {name: each for name, each in sheets.items() if any(map(is_fit, each))} or sheets
    if len(sheets) > 1:
        raise ValueError(
            f"its sheets {', '.join(sheets):.200} all hold data. Give variable a column that only "
            "one has, or pass pandas.read_excel(…, sheet_name=…)"
        )
    (columns,) = sheets.values()
    return renamed(columns, names)


def rows_of(columns: list[Column], wanted: Wanted, *, with_errors: bool = False) -> Rows:
    """A row with no value may lack its coordinates too."""
    if len(columns) < 2:
        raise ValueError("it has one column; it needs one of coordinates, and one of values")
    if not any(column.heading for column in columns):
        example = ["t", "c"] if len(columns) == 2 else ["t", "x", "c", "…"][: len(columns)]
        raise ValueError(f"it has no header. Give each column a name, as columns={example} does")
    axes, others = _axes_and_others(columns, wanted, with_errors)
    measured = [each for each in others if _is_measured(each, wanted)]
    if not measured:  # so that a message can name its first cell
        measured = [each for each in others if len(others) == 1 or not _is_label(each)][:1]
    names = [bare_name(each.heading) for each in measured]
    value, error = roles(names, wanted) if with_errors else (chosen(names, wanted), None)
    values = measured[value].numbers()
    clock = _clock_column(columns) if "t" in axes and axes["t"].kind == "dates" else None
    found = {name: _coordinate(name, column, clock) for name, column in axes.items()}
    for name, (side, _) in found.items():
        if (is_lacking := np.isnan(side) & ~np.isnan(values)).any():
            line = f"{axes[name].where} {axes[name].cells.index[is_lacking.argmax()]}"
            raise ValueError(
                f"{line} has a value but no {bare_name(axes[name].heading)}; fill it in, or leave "
                "the row out"
            )
    units = {name: unit for name, (_, unit) in found.items() if unit}
    check_lengths(units)
    sides = {name: side for name, (side, _) in found.items()}
    return Rows(sides, units, values, measured[value], None if error is None else measured[error])


def _axes_and_others(
    columns: list[Column], wanted: Wanted, with_errors: bool
) -> tuple[dict[str, Column], list[Column]]:
    dated = _of_kind(columns, "dates")
    named = [each for each in columns if axis_named(each.name)]
    if dated:  # beside a date, a time of day is its other half
        named = [each for each in named if each.kind != "clock"]
    located = [each for each in columns if headings.is_geographic(each.heading, each.units)]
    others = [
        each
        for each in columns
        if each not in (*named, *located) and each.kind not in ("dates", "clock")
    ]
    is_wanting = not any(
        _is_measured(each, wanted) or (each.kind == "empty" and not _is_label(each))
        for each in others
        if not (with_errors and each.name in headings.ERRORS)
    )
    if quantity := _misnamed(named, dated, wanted, is_wanting):
        named.remove(quantity)
        others = [each for each in columns if each is quantity or each in others]
    if any(axis_named(each.name) == "t" and each not in dated for each in named):
        named = [each for each in named if each not in dated]
    axes = {str(axis_named(each.name)): each for each in named}
    if len(axes) < len(named):
        listed = ", ".join(bare_name(each.heading) for each in named)
        raise ValueError(f"it has the coordinates {listed:.200}; {NAMING}, each once")
    if "t" not in axes and dated:
        axes["t"] = _date_column(dated)
    for each in list(others):
        if (axis := headings.SPARE_AXES.get(each.name)) and axis not in axes:
            axes[axis] = others.pop(others.index(each))
    moving = [e for e in located if e in named or ("x1" not in axes and e.cells.nunique() > 1)]
    if moving:
        raise in_degrees([each.heading for each in moving], needs_grid=not with_errors)
    serial = next((each for each in others if headings.DATE_NAME.fullmatch(each.name)), None)
    if "t" not in axes and serial and serial.kind == "numbers":
        raise ValueError(
            f"its column {serial.heading} holds plain numbers. Say what they count in its heading, "
            "in the file or by columns=[…]: 't [days since 1899-12-30]' for a spreadsheet's "
            "dates, or 't [seconds since 1970-01-01T00:00Z]' for Unix time"
        )
    if not axes:
        listed = ", ".join(each.name for each in columns)
        raise ValueError(
            f"it has the columns {listed:.200}; {NAMING}, in the file or by columns=[…]"
        )
    return axes, others


def _misnamed(
    named: list[Column], dated: list[Column], wanted: Wanted, is_wanting: bool
) -> Column | None:
    """The quantity, if it has the name of a coordinate: a temperature T, or a curve y(x)."""
    if len({*named, *dated}) < 2:
        return None
    for each in named:
        is_asked = wanted.is_asked and bare_name(each.heading) == bare_name(wanted.name)
        if is_asked and each not in dated:
            return each
    for each in named:
        if bare_name(each.heading) == "T" and each not in dated:
            has_rival = any(axis_named(other.name) == "t" for other in named if other is not each)
            if each.units and not has_rival:
                return None if is_time(each.units) else each
            if has_rival or dated or is_wanting:
                return each
    return named[-1] if is_wanting and named[-1].name in ("y", "z") else None


def _date_column(dated: list[Column]) -> Column:
    if len(dated) > 1:
        dated = [each for each in dated if headings.DATE_NAME.fullmatch(each.name)] or dated
    if len(dated) > 1:
        listed = " and ".join(each.heading for each in dated)
        raise ValueError(
            f"its columns {listed:.200} all hold dates; name t the one that counts, in the file "
            "or by columns=[…]"
        )
    return dated[0]


def _clock_column(columns: list[Column]) -> Column | None:
    """The time of day that goes with the dates."""
    clocks = _of_kind(columns, "clock")
    named = [each for each in clocks if headings.CLOCK_NAME.fullmatch(each.name)]
    if clocks and len(named) != 1:
        raise ValueError(
            f"its column {clocks[-1].heading} may hold the time of day of each date, or not. Name "
            "that one time and any other note, in the file or by columns=[…]"
        )
    return named[0] if named else None


def _of_kind(columns: list[Column], kind: str) -> list[Column]:
    return [each for each in columns if each.kind == kind and not (each.name and _is_label(each))]


def _is_measured(column: Column, wanted: Wanted) -> bool:
    if wanted.name and column.name == plain_name(wanted.name):
        return True
    # Units mark a quantity, even one whose sensor gave nothing.
    is_quantity = column.kind == "numbers" or (column.kind == "empty" and bool(column.units))
    return is_quantity and not _is_label(column)


def _is_label(column: Column) -> bool:
    return bool(headings.LABEL_NAME.fullmatch(column.name))


def _coordinate(name: str, column: Column, clock: Column | None) -> tuple[Array, Unit | None]:
    if column.kind == "clock":
        raise ValueError(
            f"{column.where} {column.cells.index[0]} has the time of day "
            f"{column.cells.iloc[0][:20]!r} and no date; add dates, or give t as a number"
        )
    if name != "t" or (column.kind != "dates" and column.cells.dtype.kind != "m"):
        return column.numbers(), stated_unit(column.units)
    if not column.is_text and not clock:
        return dates.from_objects(column.cells)
    is_known = ~column.is_blank
    cells = column.cells.astype(str).astype(object)
    heading = f"{column.heading} {column.units_below}"
    # A spreadsheet's date comes with a midnight of its own.
    days = cells.str.replace(r"[ T]00:00(:00)?$", "", regex=True)
    if clock and not days.str.contains(":").any():
        cells = days + " " + clock.cells
        heading += f" {clock.heading} {clock.units_below}"
    found = np.full(len(cells), np.nan)
    found[is_known], unit = dates.from_text(cells[is_known], heading, column.where)
    return found, unit


def check_lengths(units: dict[str, Unit]) -> None:
    """One axis in degrees may be an angle. Two are a map."""
    angles = [name for name, unit in units.items() if headings.is_degrees(unit.text)]
    if len(angles) > 1:
        raise in_degrees(angles, needs_grid=True)


def in_degrees(names: Sequence[str], *, needs_grid: bool) -> ValueError:
    return ValueError(
        f"it lies over {' and '.join(names):.200}, in degrees. {IN_DEGREES}"
        + f". Then {REGRIDDING}" * needs_grid
    )


def chosen(names: list[str], wanted: Wanted) -> int:
    """Letter case counts only where it tells two names apart."""
    listed = f"{', '.join(names) or 'none':.200}"
    for spelt in bare_name, plain_name:
        found = [k for k, name in enumerate(names) if spelt(name) == spelt(wanted.name)]
        if wanted.name and len(found) == 1:
            return found[0]
    if wanted.is_asked and not found:
        raise ValueError(f"it has no {wanted.name}, but {listed}")
    if len(names) != 1:
        choice = f'. Say which, as variable="{names[0]}" does' if names else ""
        raise ValueError(f"it must hold one quantity, and has {listed}{choice}")
    return 0


def roles(names: list[str], wanted: Wanted) -> tuple[int, int | None]:
    """Which holds the measured values, and which their errors: sigma, or c_sigma for c."""
    word = "|".join(headings.ERRORS)
    owners = {}
    for k, name in enumerate(map(plain_name, names)):
        owner = re.sub(rf"^({word})([_ ]|$)|[_ ]({word})$", "", name, count=1)
        is_asked = wanted.is_asked and name == plain_name(wanted.name)
        if owner != name and (not owner or owner in map(plain_name, names)) and not is_asked:
            owners[k] = owner
    quantities = [k for k in range(len(names)) if k not in owners]
    value = quantities[chosen([names[k] for k in quantities], wanted)]
    own = [k for k, owner in owners.items() if owner == plain_name(names[value])]
    shared = [k for k, owner in owners.items() if not owner]
    if "u" in (names[k] for k in quantities if k != value):  # in a fit's result they are those of u
        shared = []
    elif shared and not own and len(quantities) > 1 and wanted.is_asked:
        if value + 1 not in shared:
            raise ValueError(
                f"its {names[shared[0]]} may belong to another quantity than {names[value]}; call "
                f"it {names[value]}_sigma, or after the one that it belongs to"
            )
        shared = [value + 1]
    return value, next(iter(own or shared), None)

"""The measured data of a problem file: tables and outlines, in files or written out."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from fpde_dask import _checks
from fpde_dask.problem_files import values
from fpde_dask.reading.gridded import from_axes, gridded
from fpde_dask.reading.outlines import outline
from fpde_dask.reading.table import Table

Locate = Callable[[str], Path]
"""From the name of a file, as the problem file gives it."""

_HOLDERS = "time", "space", "equation", "domain", "parameters"
_KEYS = "file", "variable", "digest", "coords", "values", "interpolation", "outside", "kind"
_FILE_NAME = re.compile(r"(?i).*\.(csv|tsv|txt|dat|nc4?|cdf|xlsx?)\s*")


def beside(problem: Path | None) -> Locate:
    """Names start from the problem file's folder, and may have the backslashes of Windows."""
    folder = problem.parent if problem else Path()
    return lambda name: folder / Path(name.replace("\\", "/")).expanduser()


def with_data(file: dict[str, Any], locate: Locate) -> dict[str, Any]:
    """With a `Table` for each that it states, and the vertices for each file of an outline."""

    def found(name: Any) -> Path:
        if not isinstance(name, str):
            raise ValueError(f"file must be a name in quotes, not {name!r:.60}")
        if not (path := locate(name)).is_file():
            raise ValueError(f"there is no file {name}; names start from the problem file's folder")
        return path

    def read(key: str, given: Any, home: str) -> Any:
        if isinstance(given, list):
            is_plain = home == "domain" and key.lower() == "vertices"
            return given if is_plain else [read(key, item, home) for item in given]
        if home == "domain" and key.lower() == "vertices":
            if isinstance(given, dict):
                given = values.table(key, given, ["file"], ["file"])["file"]
            return outline(found(given), given)
        if isinstance(given, str) and _FILE_NAME.fullmatch(given):
            given = {"file": given.strip()}
        if not isinstance(given, dict):
            return given
        if {"file", "coords", "values"} & set(map(str.lower, given)):
            return _table(key, given, found)
        return {name: read(name, item, home) for name, item in given.items()}

    return file | {
        home: {key: read(key, item, home) for key, item in file[home].items()}
        for home in _HOLDERS
        if isinstance(file.get(home), dict)
    }


def _table(key: str, given: dict[str, Any], found: Locate) -> Table:
    spec = values.table(f"the table {key}", given, _KEYS)
    _checks.choice("kind", spec.get("kind", "table"), ["table"])
    name, variable = spec.get("file"), spec.get("variable")
    if {"file", "coords", "values"} & set(spec) not in ({"file"}, {"coords", "values"}):
        raise ValueError(f"the table {key} needs either file, or coords and values")
    path = None if name is None else found(name)
    try:
        if path:
            data = gridded(path, variable or key, is_asked=variable is not None)
        elif isinstance(coords := spec["coords"], dict):
            data = from_axes({n: values.axis(n, v) for n, v in coords.items()}, spec["values"])
        else:
            raise ValueError("coords must give each axis its knots, as { t = [0, 1, 2] } does")
        table = Table(data, **{n: spec[n] for n in ("interpolation", "outside") if n in spec})
    except ValueError as error:
        raise ValueError(f"{name or f'the table {key}'}: {error}") from error
    if spec.get("digest", table.digest) != table.digest:
        raise ValueError(
            f"{name or key} does not hold the data that its digest stands for; find the file that "
            "did, or remove digest"
        )
    table.file, table.variable = name, variable or key
    return table

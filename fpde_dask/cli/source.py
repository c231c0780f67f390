"""The problem that the options ask for."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from fpde_dask import _files
from fpde_dask.equation.problem import model_of
from fpde_dask.equation.readings import check_readings
from fpde_dask.problem_files import reading, toml_text, values
from fpde_dask.problem_files.catalogue import find_example
from fpde_dask.problem_files.data_files import beside
from fpde_dask.runs.request import Request


@dataclass(frozen=True)
class Source:
    """A problem file that has been read and checked."""

    name: str
    text: str
    overrides: dict[str, Any]
    request: Request
    files: dict[str, Path]
    """Its data, by the names that it gives them."""

    @classmethod
    def read(cls, problem: Path | None, example: str | None, **overrides: Any) -> "Source":
        if (problem is None) == (example is None):
            raise click.UsageError("give either a problem file or --example NAME")
        if problem and problem.suffix.lower() in (".nc", ".zarr"):
            raise ValueError(f"{problem} is a result; `fpde-dask show --problem` prints its file")
        given = {name: value for name, value in overrides.items() if value not in (None, ())}
        files: dict[str, Path] = {}

        def locate(name: str) -> Path:
            return files.setdefault(name, beside(problem and _files.real_path(problem))(name))

        try:
            for key in given.keys() & {"paths", "seed"}:
                given[key] = values.count(key, given[key])
            name, text = (
                (problem.stem, toml_text.read_text(problem)) if problem else find_example(example)
            )
            request = reading.parse_request(text, given, locate)
            # Here and not in the reader, since jobs that are already queued must still open.
            if request.doubts:
                raise ValueError(request.doubts[0])
            check_readings(model_of(request.problem))
            return cls(name, text, given, request, files)
        except (ValueError, TypeError) as error:
            blamed = (
                "--" if str(error).startswith(tuple(given)) else (f"{problem}: " if problem else "")
            )
            raise ValueError(f"{blamed}{error}") from error

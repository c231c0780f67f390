"""The problem that the options ask for."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from fpde_dask.problem_files import reading, toml_text, values
from fpde_dask.problem_files.catalogue import find_example
from fpde_dask.runs.request import Request


@dataclass(frozen=True)
class Source:
    """A problem file that has been read and checked."""

    name: str
    text: str
    overrides: dict[str, Any]
    request: Request

    @classmethod
    def read(cls, problem: Path | None, example: str | None, **overrides: Any) -> "Source":
        if (problem is None) == (example is None):
            raise click.UsageError("give either a problem file or --example NAME")
        if problem and problem.suffix.lower() in (".nc", ".zarr"):
            raise ValueError(f"{problem} is a result; `fpde-dask show --problem` prints its file")
        given = {name: value for name, value in overrides.items() if value not in (None, ())}
        try:
            for key in given.keys() & {"paths", "seed"}:
                given[key] = values.count(key, given[key])
            name, text = (
                (problem.stem, toml_text.read_text(problem)) if problem else find_example(example)
            )
            return cls(name, text, given, reading.parse_request(text, given))
        except (ValueError, TypeError) as error:
            blamed = "--" if str(error).startswith(tuple(given)) else f"{problem}: " * bool(problem)
            raise ValueError(f"{blamed}{error}") from error

"""[scan] and --set: other values for a file's numbers. What the file derives from them follows."""

import re
import tomllib
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from fpde_dask import _checks
from fpde_dask.equation.problem import Problem
from fpde_dask.problem_files import values
from fpde_dask.runs.scan import adjustable, homes_of

Tables = dict[str, Any]


def adjusted(
    file: Tables, settings: Iterable[str], read: Callable[[Tables], Problem]
) -> tuple[Tables, dict[str, Any] | None]:
    """The file with each NAME=VALUE set, and what it then scans. A list or a range is scanned."""
    if "scan" not in file and not settings:
        return file, None
    problem, given = read(file), file.get("scan", {})
    if not isinstance(given, dict) or ("scan" in file and not given):
        raise ValueError('[scan] must name what to vary, as in alpha = [0.5, 0.7] or k = "1:0.5:3"')
    over = {_name(problem, name): side for name, side in given.items()}
    for setting in settings:
        try:
            written, _, text = setting.partition("=")
            if not text.strip():
                raise ValueError("write NAME=VALUE, as in alpha=0.7")
            name, text = _name(problem, written.strip()), text.strip()
            if re.fullmatch(r"[^\[{(]*,.*", text):
                raise ValueError(f"write decimals with a point, and a list as '{name}=[0.2, 0.4]'")
            side = tomllib.loads(f"side = {text}")["side"] if text[0] in "[{" else text
            if np.ndim(side := values.axis(name, side, problem.parameters)):
                over[name] = list(side)
                continue
            over.pop(name, None)
            file = with_values(file, problem, {name: _checks.number(name, side)})
            problem = read(file)
        except (ValueError, TypeError) as error:
            raise ValueError(f"set {setting}: {error}") from error
    return file, {n: values.axis(n, side, problem.parameters) for n, side in over.items()} or None


def with_values(file: Tables, problem: Problem, setting: dict[str, float]) -> Tables:
    file = dict(file)
    for name, value in setting.items():
        for home in homes_of(problem, name):
            spelt = (lambda key: key) if home == "parameters" else str.lower
            written = next((key for key in file[home] if spelt(key) == name), name)
            file[home] = file[home] | {written: value}
    return file


def _name(problem: Problem, written: str) -> str:
    """A parameter's letter case counts, and an argument's does not."""
    homes = adjustable(problem)
    lowered = homes.get(written.lower(), ["parameters"])
    is_argument = written not in homes and lowered != ["parameters"]
    name = written.lower() if is_argument else written
    homes_of(problem, name)
    return name

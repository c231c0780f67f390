"""[scan] and --set: other values for a file's numbers. What the file derives from them follows."""

import re
import tomllib
from collections.abc import Iterable
from typing import Any

import numpy as np

from fpde_dask import _checks
from fpde_dask.equation.problem import Problem
from fpde_dask.expressions.tokens import tokens
from fpde_dask.problem_files import values
from fpde_dask.problem_files.statement import problem_from, statement_of
from fpde_dask.runs.scan import adjustable, homes_of, with_setting

Tables = dict[str, Any]


def adjusted(
    file: Tables, settings: Iterable[str]
) -> tuple[Tables, dict[str, Any] | None, list[str]]:
    """The file with each NAME=VALUE set, what it then scans, and the names set or scanned.

    A list or a range is scanned.
    """
    if "scan" not in file and not settings:
        return file, None, []
    problem, given = problem_from(file), file.get("scan", {})
    if not isinstance(given, dict) or ("scan" in file and not given):
        raise ValueError('[scan] must name what to vary, as in alpha = [0.5, 0.7] or k = "1:0.5:3"')
    over = {_name(problem, name): side for name, side in given.items()}
    changed = list(over)
    for setting in settings:
        try:
            written, _, text = setting.partition("=")
            if not text.strip():
                raise ValueError("write NAME=VALUE, as in alpha=0.7")
            name, text = _name(problem, written.strip()), text.strip()
            changed.append(name)
            if re.fullmatch(r"[^\[{(]*,.*", text):
                raise ValueError(f"write decimals with a point, and a list as '{name}=[0.2, 0.4]'")
            side = tomllib.loads(f"side = {text}")["side"] if text[0] in "[{" else text
            if np.ndim(side := values.axis(name, side, problem.parameters)):
                over[name] = list(side)
                continue
            over.pop(name, None)
            file = with_values(file, problem, {name: _checks.number(name, side)})
            problem = problem_from(file)
        except (ValueError, TypeError) as error:
            raise ValueError(f"set {setting}: {error}") from error
    sides = {name: values.axis(name, side, problem.parameters) for name, side in over.items()}
    return file, sides or None, changed


def varied(problem: Problem, setting: dict[str, float]) -> Problem:
    """If it came from a file, what that derives from these numbers follows them."""
    if tables := statement_of(problem):
        return problem_from(with_values(tables, problem, setting))
    return with_setting(problem, setting)


def idle_parameters(file: Tables, problem: Problem, names: Iterable[str]) -> tuple[str, ...]:
    """A warning for each of these names that is a parameter on which nothing depends."""
    used = _names_in([table for name, table in file.items() if name not in ("parameters", "scan")])
    for name, value in reversed(file.get("parameters", {}).items()):
        used |= _names_in(value) if name in used else set()
    return tuple(
        f"Nothing depends on the parameter {name}, so its value has no effect. Write its name "
        "where its number stands; a Python function cannot see it."
        for name in dict.fromkeys(names)
        if name not in used and homes_of(problem, name) == ["parameters"]
    )


def _names_in(given: Any) -> set[str]:
    if isinstance(given, str):
        return {token.written for token in tokens(given) if token.kind == "name"}
    items = given.values() if isinstance(given, dict) else given if isinstance(given, list) else ()
    return set().union(*map(_names_in, items))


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

"""[scan] and --set: other values for a file's numbers. What the file derives from them follows."""

import re
import tomllib
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from fpde_dask import _checks
from fpde_dask.equation.problem import Problem
from fpde_dask.problem_files import values
from fpde_dask.problem_files.statement import names_in, origin, problem_from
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
    problem = problem_from(file)
    given = file.get("scan", {})
    if not isinstance(given, dict) or ("scan" in file and not given):
        raise ValueError('[scan] must name what to vary, as in alpha = [0.5, 0.7] or k = "1:0.5:3"')
    over = {_name(problem, name): side for name, side in given.items()}
    changed = list(over)
    for setting in settings:
        try:
            written, _, text = setting.partition("=")
            if not text.strip():
                raise ValueError("write NAME=VALUE, as in alpha=0.7")
            name = _name(problem, written.strip())
            text = text.strip()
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


def variation(problem: Problem) -> Callable[[dict[str, float]], Problem]:
    """The problem at a setting. What its file derives from those numbers follows them."""
    file, kept = origin(problem)
    linked = {"equation", *kept}

    def at(setting: dict[str, float]) -> Problem:
        plain = with_setting(problem, setting)
        if not file:
            return plain
        # An operator that has been replaced may have arguments that the file's lacks.
        known = {name: v for name, v in setting.items() if set(homes_of(problem, name)) <= linked}
        theirs = problem_from(with_values(file, problem, known))
        return replace(plain, **{name: getattr(theirs, name) for name in kept})

    return at


def idle_parameters(
    file: Tables, problem: Problem, names: Iterable[str], scanned: Collection[str]
) -> tuple[str, ...]:
    """A warning for each of these names that is a parameter on which nothing depends."""
    # A scanned argument replaces the expression that stood for it.
    file = file | {
        home: {
            key: value
            for key, value in file[home].items()
            if key not in scanned or key in (problem.parameters or ())
        }
        for home in ("time", "space", "equation")
    }
    used = _needed(file, set(file) - {"parameters", "labels", "units"}, scanned)
    return tuple(
        f"Nothing depends on the parameter {name}, so its value has no effect. Write its name "
        "where its number stands; a Python function cannot see it."
        for name in dict.fromkeys(names)
        if name not in used and homes_of(problem, name) == ["parameters"]
    )


def unvaried(problem: Problem, scanned: Collection[str]) -> tuple[str, ...]:
    """Warnings for a scan from Python, whose grid and options `read` has made numbers."""
    file = getattr(problem.parameters, "file", None) or {}
    return tuple(
        f"The file's [{table}] depends on {name}, but a scan does not vary it."
        for table in ("grid", "run")
        for name in scanned
        if name in _needed(file, [table], scanned)
    )


def _needed(file: Tables, tables: Iterable[str], scanned: Collection[str]) -> set[str]:
    """The names on which these tables depend. A scanned parameter is derived from none."""
    used = set(names_in([file.get(table) for table in tables]))
    for name, value in reversed(file.get("parameters", {}).items()):
        if name in used and name not in scanned:
            used.update(names_in(value))
    return used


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

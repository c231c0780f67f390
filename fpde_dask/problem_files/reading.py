"""Problem files. Their keys are the classes' arguments, so a new argument needs nothing here."""

import dataclasses
import re
from pathlib import Path
from typing import Any

from fpde_dask import _checks, _files
from fpde_dask.equation.clocks import Caputo, MixedCaputo
from fpde_dask.equation.motions.gaussian import Brownian, FractionalLaplacian
from fpde_dask.equation.motions.stable import RieszFeller, SpectralStable
from fpde_dask.equation.point_source import PointSource
from fpde_dask.equation.problem import Problem, resolved
from fpde_dask.equation.regularity import Regularity
from fpde_dask.equation.tempered_clock import TemperedCaputo
from fpde_dask.estimation.monte_carlo import MonteCarlo, QuasiMonteCarlo
from fpde_dask.estimation.multilevel import Multilevel
from fpde_dask.estimation.riemann import Riemann
from fpde_dask.problem_files import toml_text, values
from fpde_dask.problem_files.domains import domain_from
from fpde_dask.problem_files.settings import adjusted, with_values
from fpde_dask.runs.request import Request
from fpde_dask.runs.scan import is_same_run, scan_request, varied

FORMAT_VERSION = 1


_OPERATORS = {
    "time": values.by_name(Caputo, MixedCaputo, TemperedCaputo),
    "space": values.by_name(FractionalLaplacian, RieszFeller, SpectralStable, Brownian),
}
_METHODS = values.by_name(MonteCarlo, QuasiMonteCarlo, Multilevel, Riemann)
_REQUIRED = ("time", "space", "equation", "grid")
_STATEMENT = ("parameters", "time", "space", "domain", "equation", "regularity")
_GOAL = ("paths", "seed", "atol", "rtol", "confidence")
_DATA = ("initial", "source", "exterior")
_EQUATION = (*_DATA, "start", "decay")
_FLAGS = ("output", "plot", "checkpoint", "workers", "cluster", "scheduler")
_COEFFICIENTS = ("drift", "diffusivity", "covariance", "decay")
_WORDS = ("endpoint", "tail_weighting")


def parse_request(text: str, overrides: dict[str, Any]) -> Request:
    """`overrides` replace settings of the [run] table; under "set" is a list of NAME=VALUE."""
    return _parsed(text, overrides)[1]


def read(path: _files.PathLike) -> dict[str, Any]:
    """A problem file as keyword arguments: `solve(**read("mine.toml"))`.

    A file with a [scan] table gives `over` too, and so is for `scan`.

    >>> import pathlib
    >>> _ = pathlib.Path("mine.toml").write_text('''
    ... time = { operator = "caputo", alpha = 0.5 }
    ... space = { operator = "brownian" }
    ... equation = { initial = "cos(x)" }
    ... grid = { t = "logspace(0, 2, 5)", x = 0 }
    ... ''')
    >>> fd.solve(**fd.read("mine.toml") | {"seed": 1}).u.shape
    (5, 1)
    """
    if Path(path).suffix.lower() in (".nc", ".zarr"):
        raise ValueError(f"{path} is a result, not a problem file; open it with load")
    try:
        file, request = _parsed(toml_text.read_text(_files.real_path(path)), {})
    except (ValueError, TypeError) as error:
        raise ValueError(f"{path}: {error}") from error
    arguments = _arguments(file, {})
    if not request.scan:
        return arguments
    if not _scan_would_match(request, arguments):
        raise ValueError(
            f"{path}: other numbers of the file depend on the scanned ones, and scan would not "
            "vary them; run it with `fpde-dask run`, and open the result with load"
        )
    return arguments | {"over": request.scan.over}


def _scan_would_match(request: Request, arguments: dict[str, Any]) -> bool:
    """Whether `scan`, which varies only the named numbers, would solve the file's slices."""
    unscanned = Request.checked(**arguments)
    return is_same_run(request, unscanned) and all(
        arguments["method"] in (None, each.method)
        and each.problem == resolved(varied(arguments["problem"], setting or {}))
        for each, setting in request.slices
    )


def _parsed(text: str, overrides: dict[str, Any]) -> tuple[dict[str, Any], Request]:
    given = toml_text.tables(text)
    version = next((v for key, v in given.items() if key.lower() == "format_version"), 1)
    if _checks.whole("format_version", values.numbers("format_version", version)) > FORMAT_VERSION:
        raise _files.too_new("the file", version, FORMAT_VERSION)
    file = values.table(
        "the file",
        given,
        (*_REQUIRED, "domain", "parameters", "regularity", "run", "scan", "format_version"),
        _REQUIRED,
    )
    _check_places(file)
    overrides = dict(overrides)
    file, over = adjusted(file, overrides.pop("set", ()), problem_from)
    if over is None:
        return file, _request(file, overrides)
    problem = problem_from(file)
    tables = {name: file[name] for name in _STATEMENT if name in file}
    return file, scan_request(
        over, lambda at: _request(with_values(file, problem, at), overrides), tables
    )


def _request(file: dict[str, Any], overrides: dict[str, Any]) -> Request:
    return Request.checked(**_arguments(file, overrides))


def _arguments(file: dict[str, Any], overrides: dict[str, Any]) -> dict[str, Any]:
    problem = problem_from(file)
    known = problem.parameters
    method, run = _chosen(
        "run", file.get("run", {}), "method", _METHODS, known, "monte_carlo", _GOAL
    )
    if not any(key.lower() == "method" for key in file.get("run", {})) and method == MonteCarlo():
        method = None
    settings = {
        name: (values.count if name in ("paths", "seed") else values.numbers)(name, value, known)
        for name, value in run.items()
        if name not in overrides
    }
    # Jobs that earlier releases queued hold the options as text, which must keep its meaning.
    settings |= {name: values.numbers(name, value, known) for name, value in overrides.items()}
    t, x = _grid(file["grid"], known)
    return {"problem": problem, "t": t, "x": x, "method": method, **settings}


def problem_from(file: dict[str, Any]) -> Problem:
    known = values.parameters_in(file.get("parameters", {}))
    parts = {
        name: _chosen(name, file[name], "operator", kinds, known)[0]
        for name, kinds in _OPERATORS.items()
    }
    if "domain" in file:
        parts["domain"] = domain_from(file["domain"], known)
    if "regularity" in file:
        parts["regularity"] = _build("regularity", Regularity, file["regularity"], known)[0]
    for key, value in values.table("[equation]", file["equation"], _EQUATION, ["initial"]).items():
        parts[key] = _datum(key, value, known) if key in _DATA else _argument(key, value, known)
    return Problem(**parts, parameters=known)


def _datum(name: str, given: Any, known: values.Named) -> Any:
    """A table stands for a point release."""
    if not isinstance(given, dict) or name == "exterior":
        return given
    table = values.table(name, given, ("kind", "at", "mass"))
    _checks.choice("kind", table.pop("kind", "point_source"), ["point_source"])
    at = values.numbers("at", table.get("at", 0), known)
    return PointSource(at, table.get("mass", 1))


def _check_places(file: dict[str, Any]) -> None:
    homes = dict.fromkeys(_EQUATION, "equation") | dict.fromkeys(_GOAL, "run")
    for name, table in file.items():
        for key in map(
            str.lower,
            table if isinstance(table, dict) and name not in ("parameters", "scan") else (),
        ):
            if key in _FLAGS:
                raise ValueError(f"{key} is no key of [{name}]; give it to the command as --{key}")
            if homes.get(key, name) != name:
                raise ValueError(f"{key} is no key of [{name}]; move it to [{homes[key]}]")


def _chosen(
    name: str,
    given: Any,
    key: str,
    kinds: dict[str, type],
    known: values.Named,
    default: str | None = None,
    others: tuple[str, ...] = (),
) -> tuple[Any, dict[str, Any]]:
    """The object of the class that `key` names, and the values of the `others` keys."""
    every_key = dict.fromkeys(f.name for cls in kinds.values() for f in dataclasses.fields(cls))
    given = values.table(f"[{name}]", given, [key, *others, *every_key])
    if key not in given and not default:
        raise ValueError(f"[{name}] lacks {key}; choose from {', '.join(kinds)}")
    kind = _checks.choice(key, given.pop(key, default), kinds)
    return _build(name, kinds[kind], given, known, others, f' with {key} = "{kind}"')


def _build(
    name: str,
    cls: type,
    given: Any,
    known: values.Named,
    others: tuple[str, ...] = (),
    context: str = "",
) -> tuple[Any, dict[str, Any]]:
    fields = dataclasses.fields(cls)
    required = [field.name for field in fields if field.default is dataclasses.MISSING]
    given = values.table(
        f"[{name}]{context}", given, [*(f.name for f in fields), *others], required
    )
    rest = {key: given.pop(key) for key in others if key in given}
    return cls(**{key: _argument(key, value, known) for key, value in given.items()}), rest


def _argument(key: str, value: Any, known: values.Named) -> Any:
    if key in _COEFFICIENTS:
        return values.coefficients(key, value, known)
    if key not in _WORDS:
        return values.numbers(key, value, known)
    word = value.strip().lower() if isinstance(value, str) else None
    return {"true": True, "false": False}.get(word, word) if word else value


def _grid(given: Any, known: values.Named) -> tuple[Any, Any]:
    """t and x. The axes of a box stand beside t, or in a table x."""

    def axes_in(table: Any) -> list[str]:
        keys = table if isinstance(table, dict) else ()
        return list(dict.fromkeys(key.lower() for key in keys if re.fullmatch("[xX][0-9]+", key)))

    axes = axes_in(given)
    grid = values.table("[grid]", given, ["t", "x", *axes], ["t"])
    t, x = values.axis("t", grid.pop("t"), known), grid.pop("x", None)
    if (x is None) == (not axes):
        raise ValueError("[grid] needs either x, or axes such as x1 and x2")
    if axes_in(x):
        grid = values.table("x", x, axes_in(x))
    sides = {name: values.axis(name, side, known) for name, side in grid.items()}
    return t, sides or values.axis("x", x, known)

"""Numbers, lists and ranges as a problem file may spell them."""

import math
import re
import warnings
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from fpde_dask import _checks
from fpde_dask._warnings import AccuracyWarning
from fpde_dask.equation.grid import MAX_POINTS
from fpde_dask.equation.parameters import Parameters
from fpde_dask.expressions.parser import parse

Named = Mapping[str, float] | None


def snake_case(class_name: str) -> str:
    return re.sub("(?<=[a-z])(?=[A-Z])", "_", class_name).lower()


def by_name(*classes: type) -> dict[str, Any]:
    return {snake_case(cls.__name__): cls for cls in classes}


def choice(what: str, written: Any, known: Collection[str]) -> str:
    """The known name that `written` spells, in any case and with any separators."""

    def letters(name: str) -> str:
        return re.sub(r"[\s_-]", "", name).lower()

    for name in known:
        if isinstance(written, str) and letters(written) == letters(name):
            return name
    raise ValueError(
        f"unknown {what} {written!r}; {_checks.suggestion(str(written).lower(), known)}"
    )


def table(name: str, given: Any, keys: Collection[str], required: Collection[str] = ()) -> Any:
    """The table with its keys in their proper spelling."""
    if not isinstance(given, dict):
        raise ValueError(f"{name} must be a table with the keys {', '.join(keys)}")
    proper = {}
    for written, value in given.items():
        key = choice(f"key in {name}:", written, keys)
        if key in proper:
            raise ValueError(f"{name} gives {key} twice; keep one")
        proper[key] = value
    if missing := [key for key in required if key not in proper]:
        raise ValueError(f"{name} lacks {' and '.join(missing)}; add it")
    return proper


def numbers(name: str, given: Any, parameters: Named = None) -> Any:
    """Quoted numbers, such as "1_000", "3/2" or "2*pi", as numbers; also inside lists."""
    if isinstance(given, list):
        if any(isinstance(item, bool) for item in given):
            raise TypeError(f"{name} must hold numbers, not true or false")
        return [numbers(name, item, parameters) for item in given]
    if not isinstance(given, str):
        return given
    if re.fullmatch(r"\s*[0-9]{1,300}(_[0-9]{3}){0,9}\s*", given):
        return int(given)  # exactly: a seed can have 128 bits
    word = given.strip().replace("−", "-")
    if re.fullmatch(r"(?i)[-+]?\s*((np\.|math\.)?inf(inity)?|∞)", word) and word not in (
        parameters or ()
    ):
        return -math.inf if word[0] == "-" else math.inf
    expression = parse(given, name=name, dim=1, timed=False, parameters=parameters)
    if expression.constant is None:
        raise ValueError(f"{name} must be a number, not {given!r}; declare names in [parameters]")
    for doubt in expression.doubts:
        warnings.warn(doubt, AccuracyWarning, stacklevel=2)
    return expression.constant


def coefficients(name: str, given: Any, parameters: Named) -> Any:
    """As `numbers`, but other text stays, for the problem to read as a function of x."""
    if isinstance(given, list) and not any(isinstance(item, bool) for item in given):
        return [coefficients(name, item, parameters) for item in given]
    try:
        return numbers(name, given, parameters)
    except ValueError:
        return given


def parameters_in(given: Any) -> dict[str, float]:
    """Each may be written in terms of those before it."""
    if not isinstance(given, dict):
        raise ValueError("[parameters] must be a table of names and numbers, such as k = 2")
    known: dict[str, float] = {}
    for name, value in given.items():
        known |= Parameters({name: numbers(name, value, known)})
    return known


def axis(name: str, given: Any, parameters: Named = None) -> Any:
    """A number, a list, {start, stop, num or step}, or "start:step:stop"."""
    if isinstance(given, str) and ":" in given:
        parts = [
            _checks.number(name, numbers(name, part, parameters)) for part in given.split(":", 2)
        ]
        return _stepped(name, parts[0], parts[1] if len(parts) == 3 else 1.0, parts[-1])
    if isinstance(given, str) and re.search("(?i)linspace|range", given):
        raise ValueError(
            f'write {name} as "start:step:stop" or {{ start = 0, stop = 1, num = 11 }}'
        )
    if not isinstance(given, dict):
        return numbers(name, given, parameters)
    spec = table(name, given, ("start", "stop", "num", "step"), ("start", "stop"))
    spec = {
        k: _checks.number(f"{k} of {name}", numbers(name, v, parameters)) for k, v in spec.items()
    }
    if ("num" in spec) == ("step" in spec):
        raise ValueError(f"{name} needs either num or step beside start and stop")
    if "step" in spec:
        return _stepped(name, spec["start"], spec["step"], spec["stop"])
    count = _checks.whole(f"num of {name}", spec["num"], most=MAX_POINTS)
    return np.linspace(spec["start"], spec["stop"], count)


def _stepped(name: str, start: float, step: float, stop: float) -> Any:
    steps = (stop - start) / step if step else -1.0
    if steps < 1 - 1e-9 and start != stop:
        raise ValueError(
            f"{name}: steps of {step:g} from {start:g} do not lead to {stop:g}; "
            "a range is written start:step:stop"
        )
    if steps >= MAX_POINTS:
        raise ValueError(
            f"{name} has more than the limit of {MAX_POINTS:,} points; take longer steps"
        )
    whole = max(math.floor(steps * (1 + 1e-12) + 1e-9), 0)
    # As linspace, so that both ways of writing a range give the same bits.
    last = stop if abs(steps - whole) <= 1e-9 * max(steps, 1) else start + whole * step
    return np.linspace(start, last, whole + 1)

"""Numbers in a picture's titles and legends, to the digits that say which point is meant."""

import math
from typing import Any

import numpy as np

_TYPED_DIGITS = 10


def text(value: Any, digits: int = 6) -> str:
    """A number that looks typed is shown whole; any other to about `digits`."""
    if not isinstance(value, float):
        return str(value)
    if not math.isfinite(value):
        return str(value).replace("inf", "∞")

    def rounded(count: int) -> float:
        return float(f"{value:.{count}g}")

    needed = next(n for n in range(1, 18) if math.isclose(rounded(n), value, rel_tol=1e-14))
    if needed <= _TYPED_DIGITS:
        digits = max(digits, needed)
    elif rounded(digits - 2) == rounded(digits):  # 2020.003 must not pass for 2020
        digits = max(digits, 7)
    if needed > 3 and abs(value) < 10**_TYPED_DIGITS:  # a map's coordinate, with no exponent
        digits = max(digits, len(f"{abs(value):.0f}"))
    return f"{value:.{digits}g}"


def with_units(labels: dict[str, tuple[str, str]], units: Any) -> dict[str, tuple[str, str]]:
    """A problem's `units` serve where the labels give none."""
    found = dict(labels)
    for name, own in (units or {}).items():
        title, given = labels.get(name, ("", ""))
        found[name] = title, given or own
    return found


def of(name: str, values: Any) -> list[str]:
    """Such as "t = 1", and different for different values. A row of them is a position."""
    items = np.asarray(values).tolist()
    for more in range(14):
        found = [
            _position(item, 4 + more) if isinstance(item, list) else text(item, 6 + more)
            for item in items
        ]
        if len(set(found)) == len({str(i[:4] if isinstance(i, list) else i) for i in items}):
            break
    return [f"{name} = {each}" for each in found]


def _position(x: list[float], digits: int) -> str:
    """Of many coordinates, the first few."""
    shown = ", ".join(text(value, digits) for value in x[:4]) + (", …" if len(x) > 4 else "")
    return f"({shown})" if len(x) > 1 else shown


def with_interval(value: float, lower: float, upper: float) -> str:
    """To the digits that the interval's width warrants."""
    width = upper - lower
    if not (width > 0 and np.isfinite(width) and np.isfinite(value)):
        return f"{value:.6g}"
    digits = int(np.clip(np.log10(max(abs(lower), abs(upper)) / width) + 3, 3, 15))
    return f"{value:.{digits}g} [{lower:.{digits}g}, {upper:.{digits}g}]"

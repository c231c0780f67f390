"""Numbers that stand for a missing value."""

import re
from typing import Any

import numpy as np

from fpde_dask import _checks
from fpde_dask._checks import Array

# Of loggers, well logs, GIS rasters and integers at their limits.
_CUSTOMARY = re.compile(
    r"-?(9{3,10}(\.9+)?|[67]999|32767|32768|65535|2147483647|999\.25)|-99(\.9+)?"
)
_LEAST = 99.0
_WHOLE_PARTS = [*(10**n - 1 for n in range(2, 11)), 6999, 7999, 32767, 32768, 65535, 2147483647]
_HUGE = 0.999e30  # MODFLOW's dry cell, NetCDF's fill and the largest floats are all beyond
_CLIMATE = 1e20  # the mark of CMIP's models
_APART = 1e6  # a huge number is a mark if all others are this many times smaller


def checked_marks(missing: Any) -> tuple[float, ...] | None:
    if missing is None:
        return None
    listed = missing if isinstance(missing, list | tuple | set | np.ndarray) else [missing]
    return tuple(_checks.number("missing", each) for each in listed)


def without_marks(values: Array, missing: tuple[float, ...] | None) -> Array:
    """NaN for each of `missing`. If that is None, a number that looks like a mark is refused."""
    if missing is None:
        if marks := _suspects(values):
            listed = marks[0] if len(marks) == 1 else f"[{', '.join(marks)}]"
            raise ValueError(
                f"it holds {' and '.join(marks)}, far from its other values, as a mark for a gap "
                f"is. Give missing={listed} if it is one, or missing=[] if it is a value"
            )
        return values
    is_gap = np.zeros(values.shape, bool)
    with np.errstate(over="ignore"):
        for mark in missing:
            # A file may hold it in single precision, and a message prints a huge one to 7 digits.
            is_gap |= (values == mark) | (values == np.float32(mark))
            if abs(mark) >= _CLIMATE:
                is_gap |= np.abs(values / mark - 1) < 1e-5
    return np.where(is_gap, np.nan, values) if is_gap.any() else values


def _suspects(values: Array) -> list[str]:
    """Customary marks that lie far from all other values."""
    large = values[np.isfinite(values) & (np.abs(values) >= _LEAST)]
    sizes = np.abs(large)
    is_huge = (sizes >= _HUGE) | (np.abs(sizes / _CLIMATE - 1) < 1e-6)
    # Few pass this test, which spares printing a million numbers.
    is_round = np.isin(np.floor(sizes), _WHOLE_PARTS)
    named = [each for each in np.unique(large[is_round]) if _CUSTOMARY.fullmatch(_printed(each))]
    candidates = [*named, *np.unique(large[is_huge])]
    if not candidates or len(candidates) > 20:  # as in a field of number densities
        return []
    others = values[np.isfinite(values) & ~np.isin(values, candidates)]
    return list(dict.fromkeys(_printed(each) for each in candidates if _is_far(each, others)))


def _printed(number: float) -> str:
    return f"{number:.0f}" if number.is_integer() and abs(number) < 1e10 else f"{number:.7g}"


def _is_far(mark: float, others: Array) -> bool:
    if not others.size:
        return mark < 0 or mark > _CLIMATE / 2
    if abs(mark) > _CLIMATE / 2:
        return bool(np.abs(others).max() < abs(mark) / _APART)
    distance = np.abs(others - mark).min()
    is_only_negative = mark < 0 <= others.min()
    return bool(distance > abs(mark) / 2 and (distance > np.ptp(others) or is_only_negative))

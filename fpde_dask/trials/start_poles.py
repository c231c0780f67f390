"""Poles of the coefficients at the start, such as t^−0.9, much of whose mass no step can reach."""

import functools
from collections.abc import Callable

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.equation.grid import Grid
from fpde_dask.paths.steps.medium import Medium, StartPoles

_SHIFT = 2.0**-20  # of the grid's first time
_OCTAVES = 512
_MILD, _STEEP = 0.55, 0.71  # steps then miss 2⁻¹⁶ and 2⁻¹⁰ of the pole's mass

Values = Callable[[Array, Array], Array]


def find_start_poles(medium: Medium, grid: Grid, points: Array) -> StartPoles | None:
    """Raises `ValueError` for one that has no integral, or that steps cannot stand in for."""
    timed: dict[str, Values] = {
        name: field for name, field in medium.fields.items() if field.uses_time and name != "alpha"
    }
    if medium.source and medium.source.uses_time:
        timed["source"] = medium.source.values
    first, rounding = float(grid.abar[grid.rows].min()), np.spacing(abs(grid.start))
    shift = max(_SHIFT * first, 2**12 * rounding)
    lags = shift * 2.0 ** -np.arange(_OCTAVES)
    lags = (grid.start + lags[lags >= max(2**6 * rounding, 1e-290)]) - grid.start
    tables = {name: _table(each, points, grid.start + lags) for name, each in timed.items()}
    powers = {name: _power(table, lags) for name, table in tables.items()}
    is_ordinary = medium.clock is not None and medium.clock.order == 1
    poles = {name: p for name, p in powers.items() if p > (_MILD if is_ordinary else _STEEP)}
    if not poles:
        return None
    name = max(poles, key=poles.__getitem__)
    refusal = functools.partial(_refusal, name, poles[name], grid.start)
    if poles[name] > 1 - 1e-6:
        raise refusal("has no integral")
    if not is_ordinary:
        raise refusal("time steps resolve only under Caputo(1)")
    commute = medium.is_uniform and "source" not in poles
    if np.ptp(list(poles.values())) > 1e-3 and not commute:
        raise refusal("time steps cannot resolve beside a pole of another order")
    if shift > 1e-4 * first:
        raise refusal("rounding hides at so late a start")
    means = {}
    for name in poles:
        table = tables[name]
        masses, held = _integral(table, lags), lags[0] * table[..., 0]
        means[name] = (masses * held).sum(axis=1) / ((held * held).sum(axis=1) + 1e-300)
        if np.abs(masses - means[name][:, None] * held).max() > 1e-3 * np.abs(masses).max():
            raise _refusal(name, poles[name], grid.start, "changes its order with x")
    return StartPoles(float(lags[0]), {name: each.tolist() for name, each in means.items()})


def _refusal(name: str, power: float, start: float, cause: str) -> ValueError:
    return ValueError(
        f"{name} has a pole of order {power:.2g} at t = {start:g}, which {cause}. Move the pole "
        "a little before the start"
    )


def _table(values: Values, points: Array, times: Array) -> Array:
    """With shape (entries, points, times)."""
    with np.errstate(all="ignore"):
        found = values(np.repeat(points, len(times), axis=1), np.tile(times, points.shape[1]))
    found = np.nan_to_num(found, posinf=0.0, neginf=0.0)
    return found.reshape(-1, points.shape[1], len(times))


def _power(table: Array, lags: Array) -> float:
    """The largest, as near to the start as the values are finite."""
    sizes = np.abs(table).max(axis=(0, 1))
    if len(known := np.flatnonzero(sizes)) < 5:
        return 0.0
    far, near = known[-5], known[-1]
    return float(np.log(sizes[near] / sizes[far]) / np.log(lags[far] / lags[near]))


def _integral(table: Array, lags: Array) -> Array:
    """From 0 to the first lag. It is a power law between each two, and beyond the last."""
    masses = table * lags
    with np.errstate(all="ignore"):
        slopes = np.diff(np.log(np.abs(masses))) / np.diff(np.log(lags))
        parts = np.concatenate([-np.diff(masses) / slopes, masses[..., -1:] / slopes[..., -1:]], -1)
    return np.nan_to_num(parts, posinf=0.0, neginf=0.0).sum(axis=-1)

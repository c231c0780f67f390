"""Poles of the coefficients at the start, such as t^−0.9, much of whose mass no step can reach."""

import functools
from collections.abc import Callable

import numpy as np
from scipy import special

from fpde_dask._checks import Array
from fpde_dask.equation.grid import Grid
from fpde_dask.paths.steps.medium import Medium, StartPoles
from fpde_dask.trials.time_poles import STEEPEST, is_too_steep, least_order
from fpde_dask.trials.variation import spread_times

_SHIFT = 2.0**-20  # of the grid's first time
_DEEP = 2.0**-32  # of its last; steps resolve what a coefficient does after this
_OCTAVES, _RUNGS = 512, 4  # of the table, and in an octave
_MILD = 0.55  # steps then miss 2⁻¹⁶ of the pole's mass
_TOLERANCE = 1e-3  # of that mass

Values = Callable[[Array, Array], Array]


def find_start_poles(medium: Medium, grid: Grid, points: Array) -> StartPoles | None:
    """Raises `ValueError` for one that has no integral, or that steps cannot stand in for."""
    timed: dict[str, Values] = {
        name: field for name, field in medium.fields.items() if field.uses_time and name != "alpha"
    }
    if medium.source and medium.source.uses_time:
        timed["source"] = medium.source.values
    first = float(grid.abar[grid.rows].min())
    rounding = np.spacing(abs(grid.start))
    shift = max(_SHIFT * first, 2**12 * rounding)
    lags = shift * 2.0 ** -np.arange(0, _OCTAVES, 1 / _RUNGS)
    lags = (grid.start + lags[lags >= max(2**6 * rounding, 1e-290)]) - grid.start
    deep = min(np.count_nonzero(lags > _DEEP * grid.spans.max()), max(len(lags) - 5 * _RUNGS, 0))
    tables = {name: _table(each, points, grid.start + lags) for name, each in timed.items()}
    later = spread_times(grid, 16)
    usual = {name: np.abs(_table(each, points, later)).mean() for name, each in timed.items()}
    powers = {
        name: _power(table[..., deep:], lags[deep:], usual[name] * first)
        for name, table in tables.items()
    }
    is_ordinary = medium.clock is not None and medium.clock.order == 1
    if is_ordinary:
        poles = {name: p for name, p in powers.items() if p > _MILD}
    elif medium.model.is_forward:  # particles linger at their births
        order = least_order(medium, grid, points)
        poles = {name: p for name, p in powers.items() if is_too_steep(p, order, grid)}
    else:
        poles = {name: p for name, p in powers.items() if p > STEEPEST}
    if not poles:
        return None
    for name in poles:
        if (lag := _break(tables[name], lags)) is not None:
            raise ValueError(
                f"{name} has a pole or a pulse about {lag:.1g} after the start, too soon for time "
                "steps. Put a pole at the start itself; widen a pulse, keeping its integral"
            )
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
        parts = _masses(table, lags)
        held = lags[0] * table[..., 0]
        coarse = _masses(table[..., ::2], lags[::2]).sum(axis=-1)
        masses = (4 * parts.sum(axis=-1) - coarse) / 3  # Richardson's rule, for a law that bends
        tops = _table(timed[name], points, np.array([grid.start]))
        is_capped = np.abs(tops[..., 0]) >= np.abs(table[..., -1])
        if np.abs(parts[..., -1] * is_capped).max() > _TOLERANCE * np.abs(masses).max():
            raise _refusal(name, poles[name], grid.start, "has a cap that rounding hides")
        means[name] = (masses * held).sum(axis=1) / ((held * held).sum(axis=1) + 1e-300)
        if np.abs(masses - means[name][:, None] * held).max() > _TOLERANCE * np.abs(masses).max():
            raise _refusal(name, poles[name], grid.start, "changes its order with x")
    return StartPoles(float(lags[0]), {name: each.tolist() for name, each in means.items()})


def _refusal(name: str, power: float, start: float, cause: str) -> ValueError:
    return ValueError(
        f"{name} has a pole of order {power:.2g} at t = {start:g}, which {cause}. Move the pole "
        "before the start, by at least 1e-8 of the time"
    )


def _table(values: Values, points: Array, times: Array) -> Array:
    """With shape (entries, points, times)."""
    with np.errstate(all="ignore"):
        found = values(np.repeat(points, len(times), axis=1), np.tile(times, points.shape[1]))
    found = np.nan_to_num(found, posinf=0.0, neginf=0.0)
    return found.reshape(-1, points.shape[1], len(times))


def _power(table: Array, lags: Array, usual_mass: float) -> float:
    """That of a pole with the same mass and the same first value; 1 or more if it has no mass."""
    sizes = np.abs(table).max(axis=(0, 1))
    if len(known := np.flatnonzero(sizes)) > 4 * _RUNGS:
        far, near = known[-1 - 4 * _RUNGS], known[-1]
        last = float(np.log(sizes[near] / sizes[far]) / np.log(lags[far] / lags[near]))
        if last > 1 - 1e-6:
            return last
    mass = _masses(sizes, lags).sum()
    if mass <= 1e-12 * usual_mass:
        return 0.0
    # The power 1 − 10⁻⁵ stands for a mass that has ended before the first lag.
    power = min(1 - float(sizes[0] * lags[0] / mass), 1 - 1e-5)
    return power if power < _MILD or mass > 1e-7 * usual_mass else 0.0


def _break(table: Array, lags: Array) -> float | None:
    """A lag that counts, at which the table follows no power law."""
    sizes = np.abs(table).max(axis=(0, 1))
    slopes = np.diff(np.log(sizes + 1e-300)) / np.diff(np.log(lags))
    masses = (sizes * lags)[1:-1]
    broken = masses * (np.abs(np.diff(slopes)) > 1.5)
    return float(lags[1 + broken.argmax()]) if broken.max() > 1e-5 * masses.sum() else None


def _masses(table: Array, lags: Array) -> Array:
    """Between each two lags, and beyond the last, by a power law."""
    masses = table * lags
    widths = -np.diff(np.log(lags))
    with np.errstate(all="ignore"):
        logs = np.log(np.abs(masses))
        parts = masses[..., :-1] * widths * special.exprel(np.diff(logs))
        slopes = (logs[..., -1 - _RUNGS] - logs[..., -1]) / widths[-_RUNGS:].sum()
        parts = np.concatenate([parts, (masses[..., -1] / slopes)[..., None]], axis=-1)
    return np.nan_to_num(parts, posinf=0.0, neginf=0.0)

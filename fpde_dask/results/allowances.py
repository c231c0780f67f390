"""What a derived value's interval must allow for beyond the spread of its replicates."""

import json
import math
from collections.abc import Callable

import numpy as np
import xarray as xr
from scipy import special

from fpde_dask._checks import Array
from fpde_dask.estimation.points import SCRAMBLES
from fpde_dask.intervals.rare_events import unmet_chance
from fpde_dask.intervals.statistics import LEAST_EFFECTIVE, normal_quantile
from fpde_dask.results.continuity import JUMPS, KINKS

Moved = Callable[[Array], Array]
"""How the derived value changes when u does by this much."""

_PATTERNS = 16  # of random signs. One difference in 65,536 is blind to them all
_ROUNDING = 3e-15
_CANCELLED = 0.5  # of the error that independent points would give
_TIE = 0.02  # of the standard error


def like(values: xr.DataArray, u: xr.DataArray) -> Array:
    return values.variable.set_dims(dict(u.sizes)).values


def carried(moved: Moved, widths: Array, u: Array) -> Array:
    """What these widths of single points make of the function. It is NaN where it uses a NaN."""
    is_open = np.isnan(widths)
    total = np.zeros(())
    widths = np.where(is_open | ~np.isfinite(u), 0.0, widths)
    rng = np.random.default_rng(0)
    for _ in range(_PATTERNS if widths.any() else 0):
        change = widths * rng.choice([-1.0, 1.0], u.shape)
        if not np.isfinite(effect := moved(change)).all():  # as a logarithm across 0
            safe = moved(np.where((u + change) * u < 0, -change, change))
            effect = np.where(np.isfinite(effect), effect, safe)
        total = total + effect**2 / _PATTERNS
    total = np.sqrt(total)
    return np.where(rests_on(moved, is_open, u), np.nan, total) if is_open.any() else total


def rests_on(moved: Moved, points: Array, u: Array) -> Array:
    """Whether the function uses these points. They go far each way, for a maximum or a minimum."""
    size = np.abs(np.nan_to_num(u, posinf=0.0, neginf=0.0)).max() or 1.0
    change = points * size * (1000 + 1000 * np.random.default_rng(0).random(u.shape))
    return (moved(change) != 0) | (moved(-change) != 0)


def unexplained(ds: xr.Dataset, apart: Array, confidence: float) -> Array:
    """The part of each interval that neither the replicates nor the bias account for.

    That is the allowance for what the paths may have missed. It is NaN where u has no interval.
    """
    u = ds["u"]
    count = len(apart)
    spread = apart.std(axis=0, ddof=1) / math.sqrt(count)
    stderr = like(ds["stderr"], u)
    is_even = json.loads(ds.attrs.get("method", "{}")).get("kind") == "QuasiMonteCarlo"
    quantile = normal_quantile(confidence)
    if is_even or "derived" in ds.attrs:
        quantile = -special.stdtrit((SCRAMBLES if is_even else count) - 1, (1 - confidence) / 2)
    seen = np.where((is_even and count == SCRAMBLES) | (spread < 1e-3 * stderr), spread, stderr)
    bias = ds.get("bias_estimate", ds.get("u_level_change", 0 * u))
    width = like(ds["clt_upper"] - u - abs(bias), u) - quantile * seen
    return np.where(~np.isfinite(u.values) | (width < 1e-13 * np.abs(u.values)), 0.0, width)


def for_unmet_paths(ds: xr.Dataset, moved: Moved, apart: Array, shifts: Array) -> Array:
    """For the few paths that tell neighbouring points apart, of which a run may meet none.

    Points share their paths, so a difference over a narrow spacing is carried by the paths that
    have a jump or a kink between its points. Where fewer than `LEAST_EFFECTIVE` such paths would
    explain the standard error, the interval allows for those that were not met.
    """
    u = ds["u"]
    stderr = shifts.std(axis=0, ddof=1)
    counts = ds.get("slice_paths", xr.DataArray(ds.attrs.get("paths", 1)))
    paths = np.maximum(np.nan_to_num(like(counts, u)), 1)
    sigma = apart.std(axis=0, ddof=1) * np.sqrt(paths / len(apart))
    kind = ds.attrs.get("continuity", JUMPS)
    may_jump = np.full(stderr.shape, kind == JUMPS)
    if "cell_volume" in ds:
        # A particle is in one cell at a time, and the cells' own intervals allow for that. So only
        # a function in which the cells' errors cancel, as between two close times, needs more.
        may_jump &= stderr < _CANCELLED * carried(moved, sigma / np.sqrt(paths), u.values)
    # Whatever is known of the data: if most replicates agree, the others show what one path does.
    offsets = np.abs(shifts - np.median(shifts, axis=0))
    most_agree = (offsets <= _TIE * stderr).mean(axis=0) >= 0.5
    one_path = np.where(most_agree, offsets.max(axis=0) / math.sqrt(len(shifts)), 0.0)
    if kind == KINKS:
        kinks = 2 * _between_neighbours(u.values, apart, paths)
        one_path = np.maximum(one_path, carried(moved, kinks / paths, u.values))
    jump = carried(moved, _size_of_a_jump(ds, sigma) / paths, u.values)
    all_agree = stderr <= _ROUNDING * jump * paths.max()  # as beside a layer that no path entered
    one_path = np.maximum(one_path, np.where(may_jump | all_agree, jump, 0.0))
    unmet = unmet_chance(1, float(ds.attrs.get("confidence", 0.95)))
    return np.where(stderr < math.sqrt(LEAST_EFFECTIVE) * one_path, unmet * one_path, 0.0)


def _size_of_a_jump(ds: xr.Dataset, sigma: Array) -> Array:
    """From σ and ρ: for samples that take two values, about the distance between them."""
    bulk = sigma
    if "rho" in ds and "sigma" in ds:
        own = like(ds["rho"], ds["u"]) / like(ds["sigma"], ds["u"]) ** 2
        bulk = np.where(np.isfinite(own), own, sigma)
    return (bulk + np.hypot(bulk, math.sqrt(8) * sigma)) / 2


def _between_neighbours(u: Array, apart: Array, paths: Array) -> Array:
    """The root mean square by which one path's samples differ at a point and its nearest."""
    least = np.full(u.shape, np.inf)
    scale = paths.max() / len(apart)
    for axis in range(u.ndim):
        spread = np.diff(apart, axis=axis + 1).var(axis=0, ddof=1) * scale
        steps = np.sqrt(np.diff(u, axis=axis) ** 2 + spread)
        steps = np.where(steps > 0, steps, np.inf)
        for side in ((1, 0), (0, 1)):
            ends = [side if other == axis else (0, 0) for other in range(u.ndim)]
            least = np.minimum(least, np.pad(steps, ends, constant_values=np.inf))
    return np.where(np.isfinite(least), least, 0.0)


def parameter_errors(ds: xr.Dataset, variable: str, count: int) -> Array:
    """Of a fit: `count` deviations of the variable, as the replicates' are, for its parameters.

    They are NaN if the fit has no errors, or if an early release kept no slopes.
    """
    names = f"{variable}_slopes", "fitted_stderr", "fitted_correlation"
    shape = count, *ds[variable].shape
    if not all(name in ds and "parameter" in ds[name].dims for name in names):
        return np.full(shape, np.nan)
    errors = ds["fitted_stderr"].values
    correlation = ds["fitted_correlation"].values
    known = correlation.shape == (len(errors),) * 2 and np.isfinite(errors * correlation).all()
    if not known or len(errors) >= count:
        return np.full(shape, np.nan)
    strengths, directions = np.linalg.eigh(correlation)
    root = errors[:, None] * directions * np.sqrt(np.maximum(strengths, 0))
    # Cosines are orthogonal and have the mean 0, so the deviations have exactly that covariance.
    phases = np.pi / count * np.outer(np.arange(count) + 0.5, np.arange(len(errors)) + 1)
    draws = math.sqrt(2 * (count - 1)) * np.cos(phases) @ root.T
    slopes = ds[names[0]].transpose("parameter", *ds[variable].dims).values
    return np.tensordot(draws, np.where(np.isfinite(ds[variable].values), slopes, 0.0), 1)


def degrees_of_freedom(ds: xr.Dataset, count: int) -> int:
    """Of the replicates; or of a fit's residuals, if they gave the size of the data's errors."""
    return min(count - 1, json.loads(ds.attrs.get("fit", "{}")).get("freedom") or count)

"""A fit as a result: u at the best values, with their errors and any doubts."""

import json

import numpy as np
import xarray as xr
from scipy import special

from fpde_dask._checks import Array
from fpde_dask.estimation.facts import Mask
from fpde_dask.fitting.model import MARGIN
from fpde_dask.fitting.observations import Observations
from fpde_dask.fitting.search import Estimate, Search


def outcome(search: Search, data: Observations, doubts: list[str]) -> xr.Dataset:
    """`doubts` are those of the input."""
    estimate, unknowns, model = search.best, search.unknowns, search.model
    assert estimate
    ds, values = estimate.misfit.result, estimate.values
    free, tail = len(model.data) - len(values), (1 - ds.attrs["confidence"]) / 2
    quantile = -special.ndtri(tail) if model.has_sigma else -special.stdtrit(free, tail)
    covariance = estimate.covariance + estimate.sampling_covariance
    errors = np.sqrt(np.diag(covariance))
    correlation = covariance / (np.outer(errors, errors) + 1e-300)
    is_open = _are_undetermined(search, estimate, quantile * errors)
    errors = np.where(_are_collinear(estimate), np.inf, errors)
    along = {
        "fitted": (values, "best value"),
        "fitted_stderr": (errors, "standard error of fitted, from the data and the paths"),
        "fitted_sampling_error": (
            np.sqrt(np.diag(estimate.sampling_covariance)),
            "the part of fitted_stderr that comes from the paths",
        ),
        "fitted_lower": (values - quantile * errors, "lower end of the interval of fitted"),
        "fitted_upper": (values + quantile * errors, "upper end of the interval of fitted"),
    }
    own = {"long_name": "observed"} | {k: v for k, v in ds["u"].attrs.items() if k == "units"}
    ds = ds.assign({n: ("parameter", v, {"long_name": words}) for n, (v, words) in along.items()})
    ds = ds.assign(
        fitted_correlation=(("parameter", "other_parameter"), correlation),
        observed=(ds["u"].dims, data.values.reshape(ds["u"].shape), own),
    )
    names = np.array(unknowns.names, dtype=object)
    ds = ds.assign_coords(parameter=names, other_parameter=names)
    squares = float((estimate.misfit.residuals**2).sum())
    doubts = doubts + _doubts(search, estimate, is_open)
    if model.has_sigma and free and special.chdtrc(free, squares) < 1e-4:
        doubts.append(
            f"The residuals are {(squares / free) ** 0.5:.2g} times sigma, so the model does not "
            "explain the data or sigma is too small, and fitted_stderr is too small too. Try "
            "another start, or leave sigma out."
        )
    facts = {"log": model.log, "has_sigma": model.has_sigma, "observations": len(model.data)}
    ds.attrs["fit"] = json.dumps(facts | {"squares": squares, "converged": search.has_converged})
    if lines := [*doubts, *ds.attrs.get("warnings", "").splitlines()]:
        ds.attrs["warnings"] = "\n".join(lines)
    return ds


def smoothing(search: Search) -> list[str]:
    """Where the means over touching cells differ from u at their centres by enough to matter."""
    estimate, model = search.best, search.model
    assert estimate
    u = estimate.misfit.result["u"].values
    excess = np.zeros(u.shape)
    for axis in range(1, u.ndim):  # a cell's mean exceeds its centre by h²u″/24
        ends = [(int(k == axis),) * 2 for k in range(u.ndim)]
        excess += np.pad(np.diff(u, 2, axis), ends, mode="edge") / 24
    if model.log:
        excess /= np.maximum(u, np.abs(excess) + 1e-300)
    shifts = estimate.slopes.inverse @ (excess.ravel()[model.is_known] / model.sigma)
    if (np.abs(shifts) <= 0.5 * np.maximum(estimate.errors, 1e-3 * estimate.slopes.sizes)).all():
        return []
    return [
        "u is a mean over cells that reach halfway to the next place, which is wide enough to "
        "move the fitted values. Give cell: the width that a measurement averages over, or a "
        "small one for values at points."
    ]


def _are_collinear(estimate: Estimate) -> Mask:
    """Or so nearly that the rest is noise."""
    return estimate.slopes.are_collinear | (estimate.slopes.noisiness > 0.4)


def _are_undetermined(search: Search, estimate: Estimate, widths: Array) -> Mask:
    unknowns = search.unknowns
    is_wide = widths > (unknowns.upper - unknowns.lower) / 2
    return (
        _are_collinear(estimate)
        | is_wide
        | (widths > 3 * np.maximum(estimate.slopes.sizes, np.abs(unknowns.start)))
    )


def _doubts(search: Search, estimate: Estimate, is_open: Mask) -> list[str]:
    unknowns, values, found = search.unknowns, estimate.values, []
    if not search.has_converged:
        found.append(
            "The fit did not converge, and fitted holds only the best values so far. Start again "
            "from those, or from a curve that lies nearer to the data."
        )
    if count := search.model.left_out:
        found.append(
            f"The fit leaves out {count} of the observed values: they are too small for the paths "
            "to give their logarithms. Raise paths, or set them to NaN."
        )
    if is_open.any():
        names = " and ".join(np.array(unknowns.names)[is_open])
        found.append(
            f"The data do not determine {names}: other values fit about as well. Fix one "
            "parameter, add data, or start from a curve that lies nearer to them."
        )
    near = np.clip(estimate.errors, *np.outer([3, 20], MARGIN * unknowns.sizes(values)))
    for side, bounds in (("lower", unknowns.lower), ("upper", unknowns.upper)):
        for k in np.flatnonzero(np.abs(values - bounds) < near):
            found.append(
                f"{unknowns.names[k]} is at its {side} bound, {bounds[k]:g}, so its interval does "
                "not hold. Move the bound, or fix the parameter there."
            )
    if search.has_converged and estimate.shortfall > 1.9 and not is_open.any():
        found.append(
            f"With {search.paths:,} paths, sampling adds more than a tenth to a parameter's "
            "error. fitted_stderr includes that; raise paths to lessen it."
        )
    return found

"""The error bars of the sums over all particles: the mass that remains, and that absorbed."""

import math

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.estimation.facts import Facts
from fpde_dask.estimation.sums import Sums
from fpde_dask.intervals.record import Report
from fpde_dask.intervals.statistics import LEAST_EFFECTIVE, Statistics


def report_totals(facts: Facts, centre: Array, sums: Sums, confidence: float) -> Report:
    report = Report()
    for column, (name, widths) in enumerate(facts.totals, facts.grid.places):
        own = slice(column, column + 1)
        stats = Statistics.of(sums.columns(own), centre[:, own], facts)
        mean, sigma, paths = stats.mean[:, 0], stats.sigma[:, 0], max(stats.paths, 1)
        # As in a cell, allow for what was never met where few particles differ from the rest.
        is_thin = sigma * math.sqrt(paths / LEAST_EFFECTIVE) < widths
        is_known = np.isfinite(widths)
        unseen = np.where(is_thin & is_known, widths, 0.0) * math.log(2 / (1 - confidence)) / paths
        half = stats.half_width(confidence)[:, 0] + unseen + 1e-13 * np.abs(mean)
        report.values |= {name: mean, f"{name}_stderr": stats.stderr[:, 0]}
        report.values |= {f"{name}_lower": mean - half, f"{name}_upper": mean + half}
        is_skewed = (sigma > np.abs(mean)) & (stats.effective_paths[:, 0] < 10 * LEAST_EFFECTIVE)
        if name == "mass" and stats.paths and (is_skewed & ~is_known).any():
            report.warnings.append(
                f"The intervals may be too narrow from t = {facts.grid.t[is_skewed].min():g}: the "
                "mass grows, and a few particles carry much of it. Use more paths, or an earlier t."
            )
    return report

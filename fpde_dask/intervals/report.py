"""All that can truthfully be said of an estimate. What theory does not support is NaN."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from fpde_dask._checks import Array
from fpde_dask.equation.grid import show_point
from fpde_dask.equation.probes.growth import Growth
from fpde_dask.equation.probes.rays import log_distance
from fpde_dask.estimation.batches import Plan
from fpde_dask.estimation.sums import Sums
from fpde_dask.intervals import bounds, statistics
from fpde_dask.intervals.goal import Goal
from fpde_dask.intervals.statistics import FEW_EFFECTIVE, FEW_PATHS, Statistics
from fpde_dask.sampling.laws import LOG_REACH

_CLT = ("clt_lower", "clt_upper")
_BERRY_ESSEEN = ("berry_esseen_lower", "berry_esseen_upper", "berry_esseen_bound")
_GUARANTEED = (
    "chebyshev_lower",
    "chebyshev_upper",
    "apriori_lower",
    "apriori_upper",
    "l2_error_bound",
    "sigma_bound",
    "bias_bound",
    "path_error_bound",
)


class AccuracyWarning(UserWarning):
    """A result is less accurate, or less certain, than was asked for."""


@dataclass
class Report:
    """Arrays of shape (times, places), why some hold NaN, and what the reader should know."""

    values: dict[str, Array] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def add_interval(self, name: str, half_width: Array) -> None:
        self.values[f"{name}_lower"] = self.values["u"] - half_width
        self.values[f"{name}_upper"] = self.values["u"] + half_width

    def withhold(self, names: tuple[str, ...], reason: str, where: NDArray[np.bool_]) -> None:
        for name in names if where.any() else ():
            self.values[name] = np.where(where, np.nan, self.values[name])
            self.reasons.setdefault(name, reason)


def make_report(plan: Plan, goal: Goal, sums: Sums) -> Report:
    report, facts = Report(), plan.facts
    stats = Statistics.of(sums, plan.centre)
    sampled = plan.sampled
    report.values["u"] = np.where(sampled, stats.mean, plan.centre)
    for name in ("stderr", "sigma", "rho"):
        report.values[name] = np.where(sampled, getattr(stats, name), 0.0)
    report.add_interval("clt", np.where(sampled, stats.half_width(goal.confidence), 0.0))
    _add_berry_esseen(report, plan, stats, goal.confidence)
    if plan.problem.regularity:
        _add_guarantees(report, plan, goal, sums.paths)
    if not sums.paths:
        report.withhold(tuple(report.values), "no path has been drawn yet", sampled)
        return report
    if facts.no_variance and sampled.any():
        names = ("stderr", "sigma", "rho", *_CLT, *_BERRY_ESSEEN)
        report.withhold(names, facts.no_variance, sampled)
        report.warnings.append(f"No interval, and u may be far off: {facts.no_variance}.")
    elif facts.no_third_moment and sampled.any():
        report.withhold(("rho", *_BERRY_ESSEEN), facts.no_third_moment, sampled)
        report.notes.append(f"No Berry–Esseen interval: {facts.no_third_moment}.")
    if facts.groups > 1:
        reason = "the Berry–Esseen theorem needs independent paths, and Sobol' points are not"
        report.withhold(_BERRY_ESSEEN, reason, sampled)
    if not facts.no_variance and plan.random.any():
        _judge_sample(report, plan, stats, plan.random)
    _add_remarks(report, plan)
    return report


def _add_berry_esseen(report: Report, plan: Plan, stats: Statistics, confidence: float) -> None:
    width, bound = np.zeros((2, *plan.centre.shape))
    ratio = stats.lyapunov_ratio
    known = np.isfinite(ratio)
    if not plan.facts.no_third_moment and stats.groups == 1:
        z = statistics.berry_esseen_quantile(ratio[known], stats.paths, confidence)
        width[known] = z * stats.stderr[known]
        bound[known] = statistics.smooth_function_bound(ratio[known], stats.paths)
    report.add_interval("berry_esseen", width)
    report.values["berry_esseen_bound"] = bound


def _add_guarantees(report: Report, plan: Plan, goal: Goal, paths: int) -> None:
    facts, everywhere = plan.facts, np.ones(plan.centre.shape, dtype=bool)
    report.values.update(dict.fromkeys(_GUARANTEED, np.zeros(plan.centre.shape)))
    unmet = bounds.unmet_assumption(plan.problem)
    if not unmet and (facts.weighted or facts.groups > 1):
        unmet = "hold for independent, unweighted paths only"
    if unmet:
        report.withhold(_GUARANTEED, f"the a-priori bounds {unmet}", everywhere)
        report.notes.append(f"No guaranteed interval: the a-priori bounds {unmet}.")
        return
    known, step, paths = bounds.Bounds(plan.problem, plan.grid), facts.step, max(paths, 1)
    l2_error, sigma = known.l2_error(step, paths), known.sigma(step)
    report.values.update(l2_error_bound=l2_error, sigma_bound=sigma)
    report.values.update(bias_bound=known.bias(step), path_error_bound=known.path_error(step))
    report.add_interval("chebyshev", l2_error / math.sqrt(1 - goal.confidence))
    z = statistics.normal_quantile(goal.confidence)
    report.add_interval("apriori", z * sigma / math.sqrt(paths))
    if goal.has_tolerance:
        reason = "the guarantee needs a number of paths fixed in advance, not a tolerance"
        report.withhold(
            ("chebyshev_lower", "chebyshev_upper", "l2_error_bound"), reason, everywhere
        )
        report.notes.append(f"No guaranteed interval: {reason}.")


def _judge_sample(
    report: Report, plan: Plan, stats: Statistics, sampled: NDArray[np.bool_]
) -> None:
    """Warn where the theory holds but this sample is too thin to lean on it."""
    if stats.paths < FEW_PATHS:
        report.warnings.append(
            f"{stats.paths} paths are too few for the intervals to hold; use at least {FEW_PATHS}."
        )
        if stats.paths == 1:
            names = ("stderr", "sigma", "rho", *_CLT, *_BERRY_ESSEEN)
            report.withhold(names, "one path has no spread", sampled)
            return
    flat = sampled & (stats.sigma == 0)
    thin = sampled & ~flat & (stats.effective_paths < FEW_EFFECTIVE)
    if flat.any():
        reason = "every path gave the same value, so a rare event may never have been seen"
        report.withhold((*_CLT, *_BERRY_ESSEEN), reason, flat)
        report.warnings.append(
            f"No interval at {_where(plan, flat)}: {reason} (its probability could be "
            f"{3 / stats.paths:.1g}). Use more paths; give a constant function as a number."
        )
    if thin.any():
        lost = thin & np.isinf(stats.lyapunov_ratio)
        report.withhold(("rho", *_BERRY_ESSEEN), "the cubes of the samples underflow", lost)
    if stats.paths < FEW_PATHS:
        return
    if thin.any():
        report.warnings.append(
            f"The interval is unreliable at {_where(plan, thin)}: a few paths (fewer than about "
            f"{FEW_EFFECTIVE}) carry most of the variance, as for a rare event or a heavy tail. "
            "Use more paths, or MonteCarlo(tail_weighting=True) if they are far jumps."
        )
    if any(growth.exponential for growth in plan.facts.growths.values()):
        _judge_exponential(report, plan, stats, sampled & ~flat & ~thin)


def _judge_exponential(
    report: Report, plan: Plan, stats: Statistics, unwarned: NDArray[np.bool_]
) -> None:
    """Samples of exponential data understate b, so more is asked of them."""
    doubtful, mend = stats.effective_paths < 100, "more paths"
    if stats.groups > 1 and not plan.facts.light_tails_weighted:
        # Unmapped, a scramble's error comes from its farthest point, however many points it has.
        doubtful, mend = doubtful | (stats.lyapunov_ratio > 10), "MonteCarlo() with more paths"
    if (skewed := unwarned & doubtful).any():
        report.warnings.append(
            f"The interval may be too narrow at {_where(plan, skewed)}: the "
            f"data grow exponentially, and paths too rare to have been seen matter. Use {mend}."
        )


def _add_remarks(report: Report, plan: Plan) -> None:
    facts = plan.facts
    report.notes += facts.notes
    report.warnings += facts.warnings
    if facts.step:
        report.notes.append(
            "The CLT, Berry–Esseen and a-priori intervals are for the mean of the Riemann sum, "
            "not for u: they leave out the bias of the step."
        )
    for name, growth in facts.growths.items():
        if not facts.no_variance and (lost := _beyond_reach(plan, growth)) > 1e-4:
            report.warnings.append(
                f"u may be biased by {lost:.0e} of itself: {name} "
                "still grows where jumps are capped, at 1e150. Measure x in larger units."
            )
        if growth.understated:
            report.warnings.append(
                f"The intervals rest on the declared growth {growth.exponent:g}, but "
                f"{name} seems to grow like |x|^{growth.probed:.3g}; check the Regularity."
            )


def _beyond_reach(plan: Plan, growth: Growth) -> float:
    """Roughly the share of u that comes from jumps longer than the cap."""
    if not growth.exponent or plan.problem.space.beta == 2:
        return 0.0
    decades = max(LOG_REACH / math.log(10) - log_distance(plan.problem, plan.grid), 0)
    return 10 ** (-decades * max(plan.problem.space.beta - growth.exponent, 0))


def _where(plan: Plan, mask: NDArray[np.bool_]) -> str:
    row, place = np.unravel_index(mask.argmax(), mask.shape)
    first = f"t = {plan.grid.t[row]:g}, x = {show_point(plan.grid.points([place])[:, 0])}"
    return first if mask.sum() == 1 else f"{mask.sum():,} of {mask.size:,} points (first {first})"

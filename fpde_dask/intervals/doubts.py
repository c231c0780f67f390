"""Warnings: where this sample, or these data, cannot carry an interval."""

import numpy as np

from fpde_dask.equation.grid import show_point
from fpde_dask.estimation.facts import Facts, Mask
from fpde_dask.intervals import rarity
from fpde_dask.intervals.levels import Correction
from fpde_dask.intervals.record import BERRY_ESSEEN, CLT, SPREADS, Report
from fpde_dask.intervals.statistics import FEW_EFFECTIVE, FEW_PATHS, ROUNDING, Statistics


def judge_sample(report: Report, facts: Facts, stats: Statistics, widened: Mask) -> None:
    """Warn where the sample is too thin for the theory, unless the interval was `widened`."""
    sampled = facts.random
    if stats.paths < FEW_PATHS:
        report.warnings.append(
            f"{stats.paths} paths are too few for the intervals to hold; use at least {FEW_PATHS}."
        )
        if stats.paths == 1:
            report.withhold(SPREADS, "one path has no spread", sampled)
            return
    if (seldom := sampled & widened).any():
        lost = seldom & np.isinf(stats.lyapunov_ratio)
        report.withhold(BERRY_ESSEEN, "the paths show no spread", lost)
        rare = [term for term, part in rarity.missing(facts, stats).items() if part[seldom].any()]
        missed = f"values of {' and '.join(rare)} that" if rare else "what"
        report.notes.append(
            f"Few paths count at {_where(facts, seldom)}, or none, so the CLT interval is widened "
            f"by {missed} they may have missed."
        )
        sampled = sampled & ~seldom
    flat = sampled & (stats.sigma == 0)
    thin = sampled & ~flat & (stats.effective_paths < FEW_EFFECTIVE)
    thin &= ~_allow_for_rounding(report, stats, thin)
    if flat.any():
        reason = "every path gave the same value, so a rare event may never have been seen"
        report.withhold((*CLT, *BERRY_ESSEEN), reason, flat)
        report.warnings.append(
            f"No interval at {_where(facts, flat)}: {reason} (its probability could be "
            f"{3 / stats.paths:.1g}). Use more paths"
            + ("; give a constant function as a number." if flat[facts.random].all() else ".")
        )
    if thin.any():
        lost = thin & np.isinf(stats.lyapunov_ratio)
        report.withhold(("rho", *BERRY_ESSEEN), "the cubes of the samples underflow", lost)
    if stats.paths < FEW_PATHS:
        return
    if thin.any():
        report.warnings.append(
            f"The interval is unreliable at {_where(facts, thin)}: a few paths (fewer than about "
            f"{FEW_EFFECTIVE}) carry most of the variance, as for a rare event or a heavy tail. "
            f"Use more paths{_or_weighting(facts)}."
        )
    unwarned = sampled & ~flat & ~thin
    if any(growth.exponential for growth in facts.growths.values()):
        unwarned &= ~_judge_exponential(report, facts, stats, unwarned)
    if all(pole.has_moment(2) for pole in facts.survey.singularities):
        _judge_terms(report, facts, stats, unwarned)


def _allow_for_rounding(report: Report, stats: Statistics, thin: Mask) -> Mask:
    """Where the samples differ only by their rounding, widen the interval for that instead."""
    if (exact := thin & (stats.stderr < ROUNDING * np.abs(stats.mean))).any():
        width = 10 * ROUNDING * np.abs(stats.mean[exact])
        for name, sign in zip(CLT, (-1, 1), strict=True):
            report.values[name][exact] += sign * width
    return exact


def _judge_terms(report: Report, facts: Facts, stats: Statistics, unwarned: Mask) -> None:
    """A sample can look healthy through one term, or through its bulk, and still lack a part."""
    for term, carried in rarity.missing(facts, stats).items():
        if (lacking := unwarned & (carried > 0)).any():
            report.warnings.append(
                f"The interval may miss at {_where(facts, lacking)}: about "
                f"{carried[lacking][0]:.1g} of u comes from values of {term} too rare for these "
                f"paths to meet. Use more paths{_or_weighting(facts)}."
            )
    if unwarned.any():
        for term in facts.survey.unseen:
            report.warnings.append(
                f"The interval may leave out {term}, which was 0 wherever it was tried. If it acts "
                "briefly or in a small place, write it as an expression; if it is 0, give the "
                "number."
            )


def _or_weighting(facts: Facts) -> str:
    return ", or tail_weighting=True if far jumps are the cause" if facts.may_be_weighted else ""


def judge_levels(report: Report, facts: Facts, correction: Correction) -> None:
    assert facts.levels
    if not correction.finest:
        reason = "too few levels have samples yet to show their bias"
        report.withhold((*CLT, "bias_estimate"), reason, facts.sampled)
        return
    if facts.levels.coarsening:
        report.notes.append("A wall is curved, so the CLT interval is widened by bias_estimate.")
        return
    first = facts.levels.steps
    if facts.levels.cells:
        report.notes.append(
            f"Time steps with δ = 1/{first:,} or less. The CLT interval is widened by "
            "bias_estimate."
        )
        return
    kind = f"of time steps, from δ = 1/{first:,} to 1/{first << correction.finest:,}"
    kind = "of Picard's iteration" if facts.levels.contraction else kind
    report.notes.append(
        f"{correction.finest + 1} levels {kind}. The CLT interval is widened by bias_estimate."
    )
    if (unsteady := facts.random & correction.unsteady).any():
        report.warnings.append(
            f"The levels show no steady rate at {_where(facts, unsteady)}, so the bias may exceed "
            "its estimate. Use more paths, which brings in finer levels."
        )


def _judge_poles(report: Report, facts: Facts) -> None:
    for pole in facts.survey.singularities:
        cause = f"{pole.function} is singular at {pole.where}, like distance^−{pole.power:.2g}"
        if not pole.has_moment(3):
            report.withhold(
                ("rho", *BERRY_ESSEEN), f"the third moment is infinite: {cause}", facts.sampled
            )
        if not pole.has_moment(1):
            report.withhold(CLT, f"the mean may be infinite: {cause}", facts.sampled)
            report.warnings.append(f"The solution may be infinite, and no interval holds: {cause}.")
        elif not pole.has_moment(2):
            report.warnings.append(
                f"The interval is too narrow, since the variance is infinite: {cause}. Cap the "
                "singularity, and compare the results as the cap rises."
            )
        elif not pole.has_moment(3) and facts.groups == 1:
            report.notes.append(f"No Berry–Esseen interval: {cause}.")


def _judge_exponential(report: Report, facts: Facts, stats: Statistics, unwarned: Mask) -> Mask:
    """Samples of exponential data understate b, so more is asked of them. Returns where."""
    doubtful, mend = stats.effective_paths < 100, "more paths"
    if stats.groups > 1 and not facts.light_tails_weighted:
        # Unmapped, a scramble's error comes from its farthest point, however many points it has.
        doubtful, mend = doubtful | (stats.lyapunov_ratio > 10), "MonteCarlo() with more paths"
    if (skewed := unwarned & doubtful).any():
        report.warnings.append(
            f"The interval may be too narrow at {_where(facts, skewed)}: the "
            f"data grow exponentially, and paths too rare to have been seen matter. Use {mend}."
        )
    return skewed


def add_remarks(report: Report, facts: Facts) -> None:
    report.notes += facts.notes
    report.warnings += facts.warnings
    _judge_poles(report, facts)
    if facts.step:
        report.notes.append(
            "The CLT, Berry–Esseen and a-priori intervals are for the mean of the Riemann sum, "
            "not for u: they leave out the bias of the step."
        )
    for name, growth in facts.growths.items():
        if not facts.no_variance and (lost := facts.beyond_reach.get(name, 0.0)) > 1e-4:
            report.warnings.append(
                f"u may be biased by {lost:.0e} of itself: {name} "
                "still grows where jumps are capped, at 1e150. Measure x in larger units."
            )
        if growth.understated:
            report.warnings.append(
                f"The intervals rest on the declared growth {growth.exponent:g}, but "
                f"{name} seems to grow like |x|^{growth.probed:.3g}; check the Regularity."
            )


def too_near_zero(facts: Facts, points: Mask) -> str:
    return (
        f"The run ended without meeting rtol at {_where(facts, points)}: u cannot be told from 0 "
        "there, so not even the cap on paths would meet it. Give atol too."
    )


def _where(facts: Facts, mask: Mask) -> str:
    row, place = np.unravel_index(mask.argmax(), mask.shape)
    first = f"t = {facts.grid.t[row]:g}, x = {show_point(facts.grid.points([place])[:, 0])}"
    return first if mask.sum() == 1 else f"{mask.sum():,} of {mask.size:,} points (first {first})"

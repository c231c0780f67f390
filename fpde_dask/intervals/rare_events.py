"""How much of u may lie with paths too rare to be in the sample."""

import math

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.estimation.facts import Facts
from fpde_dask.intervals.statistics import LEAST_EFFECTIVE, ROUNDING, Statistics

# A 95% interval still covers 93% when the rarest path in N carries this many standard errors.
_HARMLESS = 0.7
_MUCH_OF_U = 0.3  # the bound on lingering paths is loose, so it counts only above this share
_BULK = 0.25  # of the mean deviation, which the most deviant hundredth of paths may carry


def missing(facts: Facts, stats: Statistics) -> dict[str, Array]:
    """For each term, the part of u that its rarest paths carry; 0 where that does no harm."""
    tail_means = facts.survey.tail_means
    found = {}
    if not tail_means:
        return {}
    sizes = tail_means.size(stats.paths)
    if facts.even:
        # Even points do not miss what their neighbours share, however small the error then is.
        grows = any(growth.light_growth for growth in facts.growths.values())
        sizes = sizes - (2 if grows else 1.1) * tail_means.size(stats.paths / 32)
    for term, carried in zip(tail_means.terms, sizes / stats.paths, strict=True):
        rounding = ROUNDING * np.abs(stats.mean.flat[tail_means.points])
        harmful = carried > _HARMLESS * stats.stderr.flat[tail_means.points] + rounding
        if harmful.any():
            found[term] = np.zeros(stats.mean.shape)
            found[term].flat[tail_means.points] = np.where(harmful, carried, 0.0)
    return found


def has_broad_bulk(facts: Facts) -> bool:
    """Whether u rests on common paths, and only the variance on a heavy tail.

    A path that outweighs all others is then one long jump, and it widens the interval by itself.
    """
    tail_means = facts.survey.tail_means
    growths = facts.growths.values()
    if not (tail_means and facts.no_third_moment) or facts.no_variance or facts.levels:
        return False
    if facts.survey.singularities or any(growth.exponential for growth in growths):
        return False
    in_a_hundredth, in_all = (tail_means.size(paths).sum(axis=0) / paths for paths in (100, 1))
    return bool((in_a_hundredth <= _BULK * in_all).all())


def largest_sample(facts: Facts, paths: int) -> float:
    """About the largest deviation that this many paths could meet, anywhere on the grid."""
    return (
        float(facts.survey.tail_means.size(paths).sum(axis=0).max())
        if facts.survey.tail_means
        else 0.0
    )


def lingering(facts: Facts, means: Array) -> Array:
    """At each time, a bound on what Picard levels miss of u, or 0 if that is little beside it."""
    if not facts.levels or (most := facts.levels.lingering) is None:
        return np.zeros(len(means))
    sizes = np.abs(np.where(facts.sampled, means, 0.0)).max(axis=1)
    return np.where(most > _MUCH_OF_U * sizes, most, 0.0)


def unmet_chance(paths: int, confidence: float) -> float:
    """With this confidence, what N paths never met has a chance below log(2/δ)/N."""
    return math.log(2 / (1 - confidence)) / paths


def unseen(facts: Facts, stats: Statistics, confidence: float) -> Array:
    """What widens the interval where few paths count, or none, if the samples have a known range.

    Elsewhere it is 0.
    """
    if facts.sample_range is None or facts.survey.singularities or not stats.paths:
        return np.zeros(1)
    share = unmet_chance(stats.paths, confidence)
    widths = np.where(facts.random, np.nan_to_num(facts.sample_range, posinf=0.0), 0.0)
    is_rounding = (stats.stderr > 0) & (stats.stderr < ROUNDING * np.abs(stats.mean))
    is_thin = (stats.effective_paths < LEAST_EFFECTIVE) & ~is_rounding
    # Where the bulk of the paths hides a term that they seldom meet, that term's size serves.
    lacking = np.minimum(sum(missing(facts, stats).values()) * stats.paths, widths)
    return share * np.where(is_thin, widths, lacking)

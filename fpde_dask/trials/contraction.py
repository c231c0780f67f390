"""How fast Picard's iteration contracts, from the slopes of the reaction and the paths' lives."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from fpde_dask.formulas.enclosure import Range
from fpde_dask.trials.extents import Extents
from fpde_dask.trials.lifetimes import Lifetimes

LEAST_LEVELS, MOST_FIRST_LEVELS = 4, 9
_LEFT = 0.05  # of u's range, at worst, after the first levels


class Convergence(NamedTuple):
    levels: int
    """That are needed from the start."""
    ratio: float
    """By which the iteration's error then falls with each level."""


def slope_range(extents: Extents, ends: Range) -> Range | str:
    """The least and the largest of f′ − q."""
    low, high = ends
    scale = min(extents.scale, ends[1] - ends[0])
    sizes = np.exp(np.arange(math.log(1e-6 * scale), math.log(max(-low, high)), 0.03))
    even = np.linspace(max(low, -1e3 * extents.scale), min(high, 1e3 * extents.scale), 1024)
    mesh = np.unique(np.concatenate([-sizes, [0.0], sizes, even, ends]).clip(low, high))
    mesh = mesh[np.append(True, np.diff(mesh) > 1e-8 * (np.abs(mesh[1:]) + scale))]
    found = []
    for _ in range(3):  # closer and closer about the steepest place
        values = extents.table(mesh)
        if not np.isfinite(values).all():
            u = mesh[(~np.isfinite(values)).any(axis=0).argmax()]
            return f"the reaction is not finite at u = {u:.6g}, which u may come near"
        found.append(np.diff(values) / np.diff(mesh))
        k = np.abs(found[-1]).max(axis=0).argmax()
        mesh = np.linspace(mesh[k], mesh[k + 1], 17)
    steepest = [np.abs(each).max() for each in found]
    rounding = 1e-14 * np.abs(values).max() / (16 * (mesh[1] - mesh[0]))
    if steepest[2] > 1.3 * steepest[1] + rounding:
        cause = f"it jumps, or is infinitely steep, at u = {mesh[0]:.3g}"
        return f"the reaction is not Lipschitz: {cause}"
    return float(min(map(np.min, found[:2]))), float(max(map(np.max, found[:2])))


def lipschitz_constant(slopes: Range, decay: float) -> float:
    """Of what is iterated: f less the part that this decay stands for."""
    return max(abs(slope + decay) for slope in slopes)


def convergence(
    lifetimes: Lifetimes, lipschitz: float, decay: float, age: float, most: int = MOST_FIRST_LEVELS
) -> Convergence | None:
    """Term k bounds the error after k steps, as a share of the first guess's."""
    k = np.arange(48.0)
    integral = lifetimes.log_integral
    logs = integral(age, -decay, k)
    if np.isinf(logs[0]):
        return None
    log_growth = np.logaddexp(0.0, math.log(-decay) + logs[0]) if decay < 0 else 0.0
    logs += (k + 1) * math.log(lipschitz + 1e-300) - special.gammaln(k + 1) - log_growth
    tails = np.logaddexp.accumulate(logs[::-1])[::-1]
    for levels in range(LEAST_LEVELS, most + 1):
        if tails[levels] < math.log(_LEFT):
            return Convergence(levels, min(math.exp(tails[levels + 1] - tails[levels]), 0.8))
    return None

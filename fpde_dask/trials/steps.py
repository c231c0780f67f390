"""Trials for time steps: how long paths stay, what is thin, and the order of the bias."""

import math
from typing import NamedTuple

import numpy as np

from fpde_dask._checks import Array
from fpde_dask._sizes import a_few
from fpde_dask.equation.grid import Grid
from fpde_dask.equation.problem import Problem, fields_of
from fpde_dask.equation.scales import typical_time
from fpde_dask.paths.steps.stepper import Stepper, StepRequest
from fpde_dask.sampling.walkers import Indices
from fpde_dask.trials import variation
from fpde_dask.trials.domain import deepened
from fpde_dask.trials.thin_features import Surroundings, ThinFeature
from fpde_dask.trials.walk import outlasting
from fpde_dask.trials.walls import WallFindings, try_walls

_MOST_DIM = 64


class StepFindings(NamedTuple):
    feature: ThinFeature | None = None
    """The one that needs the most steps."""
    warnings: tuple[str, ...] = ()
    allows_bridges: bool = True


def typical_stay(
    held: Problem, grid: Grid, stepper: Stepper, inside: Indices, killing_rate: float
) -> tuple[float, Array]:
    """How long a path stays in the domain, as a power of two; and points that paths visit."""
    assert stepper.domain
    rng, starts = np.random.default_rng(0), grid.points(a_few(inside, 3))
    starts = np.hstack([starts, deepened(stepper.domain, starts, stepper.scale)])
    longest = horizon = typical_time(held, grid)
    if grid.stationary:
        longest = max(1 / killing_rate if killing_rate else math.inf, horizon)
    depth = -stepper.domain.measure(starts).min()
    crossing = horizon * min(depth / stepper.scale, 1e6) ** held.space.beta
    visited = [starts]

    def note(points: Array) -> Array:
        visited.append(points[:, :: 1 + points.shape[1] // 16].copy())
        return np.zeros(points.shape[1])

    duration = min(16 * crossing, longest)
    for _ in range(24):
        request = StepRequest(np.full(64, duration / 64), np.full(64, 64.0), note)
        (leg,) = stepper.carry(starts, request, rng, coupled=False, compiled=False)
        times = np.minimum(leg.exit_time, duration)
        stay = (times**2).sum() / times.sum() / 2
        if stay < duration / 128:  # a drift took them out within a step or two
            duration = longest = duration / 8
        elif duration == longest or np.isfinite(leg.exit_time).mean() > 0.98:
            return 2.0 ** round(math.log2(stay)), np.hstack(visited[-64:])
        elif duration < 1e12 * crossing:
            duration = min(8 * duration, longest)
        else:
            break
    raise ValueError(
        "a path will not end: trial paths stay inside, however long they run. "
        "The motion may be unable to reach the boundary"
    )


def find_thin_features(
    problem: Problem,
    grid: Grid,
    stepper: Stepper,
    inside: Indices,
    shallows: Indices,
    horizon: float,
    stay: float,
) -> StepFindings:
    """What steps can miss at every level alike, so that the levels' agreement proves nothing."""
    time = 2 * stay if grid.stationary and problem.domain else min(2 * stay, horizon)
    if not (horizon and 0 < time < math.inf):
        return StepFindings()
    length = stepper.scale * (time / horizon) ** (1 / problem.space.beta)
    around = Surroundings(problem, grid.points(a_few(inside, 3)), length, time)
    is_timed = not (grid.stationary or problem.time.inputs)
    found, lines, walls = [], None, WallFindings()
    with np.errstate(all="ignore"):
        if grid.dim <= _MOST_DIM:
            streams = around.streams(min(3 * time, horizon if is_timed else math.inf))
            lines = [each.line for each in streams]
            found += [*around.ripples(), *(zone for s in streams for zone in around.zones(s))]
            found += around.layers() if problem.space.creeps else ()
        if problem.domain:
            walls = try_walls(around, stepper, lines, grid.points(shallows))
    if problem.domain and not grid.stationary:
        walls.warnings += outlasting(variation.decay_range(problem, grid)[1], 1 / stay, horizon)
    feature = max(found + walls.features, default=None)
    return StepFindings(feature, tuple(walls.warnings), walls.are_plain)


def weak_order(problem: Problem, grid: Grid, visited: Array | None, *, bridged: bool) -> float:
    """The power of the step like which the bias falls, in theory."""
    fields, space = fields_of(problem), problem.space
    samples = variation.scattered(grid) if visited is None else visited
    rough = {name for name, field in fields.items() if variation.has_jump(field, samples)}
    # A path that is looked at now and then crosses a boundary or a jump unseen, by h^(1/β).
    if (problem.domain and not bridged) or space.noise_name in rough:
        return 1 / max(space.beta, 1)
    return 1.0 if problem.domain or rough or space.noise_name in fields else 2.0

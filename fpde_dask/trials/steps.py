"""Trial paths for time steps: how long they last, where they go, and what they cannot resolve."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fpde_dask._checks import Array
from fpde_dask._sizes import a_few
from fpde_dask.equation.domains.reflecting import size_of
from fpde_dask.equation.function import Function
from fpde_dask.equation.grid import Grid, show_point
from fpde_dask.equation.model import Model
from fpde_dask.equation.scales import axis_rate, typical_passages
from fpde_dask.formulas.enclosure import Range, ranges
from fpde_dask.formulas.lowering import Point
from fpde_dask.formulas.nodes import Node, may_jump, ordered
from fpde_dask.paths.request import Exterior, PathRequest, Paths, Stop
from fpde_dask.paths.steps.faults import TooThin
from fpde_dask.paths.steps.medium import Medium
from fpde_dask.paths.steps.mover import Stepper, TimeSteps
from fpde_dask.paths.steps.pacing import MOST_THIN, Outline, Scales
from fpde_dask.paths.steps.scheme import Scheme
from fpde_dask.paths.subordinated import Subordinator
from fpde_dask.sampling.walkers import Indices
from fpde_dask.trials import variation
from fpde_dask.trials.domain import deepened, far_reach
from fpde_dask.trials.feller import check_faces
from fpde_dask.trials.hidden import find_hidden
from fpde_dask.trials.layers import find_layers, tabled_in_time
from fpde_dask.trials.ripples import find_ripples
from fpde_dask.trials.settling import Settling
from fpde_dask.trials.space_poles import order_at_poles
from fpde_dask.trials.start_poles import find_start_poles
from fpde_dask.trials.walk import check_growth
from fpde_dask.trials.wall_data import check_walls

_LONGEST_LIVES = 64  # after which a trial path is cut off
_JUMP_STEPS = 256  # in a life, where nothing else says how fast a jump acts
_STOPS = 2.0 ** np.arange(-6, 3)  # in typical lives
_STRONG_DECAY = 16  # times a life; the ripples of a weaker one do not change the steps' length
_STRONG_TIDE = 64  # its size times the span, over the noise's reach; levels bear a weaker one
_MOST_TIDES = 2**14  # half cycles that steps follow
_LEAST_NOISE = 1e-4  # of the usual, for a change of time


class TrialSteps(NamedTuple):
    mover: TimeSteps
    order: float
    """The power of δ like which the bias falls, in theory."""
    rate: float
    """Half that at which paths leave, since the source's times follow a root mean square."""
    width: float
    """How far from each other paths end."""
    visited: Array
    outside: Array
    """Points on each side of the boundary, as columns."""
    on_walls: Array
    kind: str
    """Words for what sets these steps apart, so that other steps' sums are not added to theirs."""


def try_steps(
    model: Model,
    held: Model,
    grid: Grid,
    inside: Indices,
    settling: Settling,
    source: Function | None,
    clock: Subordinator,
    cell: float = 0.0,
    pull: float = 0.0,
) -> TrialSteps:
    """`held` has constant coefficients. A `source` is one to integrate along the paths.

    Under the `clock` of a spectral operator, the problem is the Brownian one. `cell` is the
    narrowest of a forward problem, and `pull` is as in `Outline`.
    """
    starts = grid.points(a_few(inside, 3))
    passages = np.array([*map(clock.level, typical_passages(model.with_time(held.time), grid))])
    horizon = max(passages.max(), clock.level(settling.horizon) if grid.stationary else 0.0)
    scales = _first_scales(model, held, grid, starts, settling, passages.max())
    if clock.order < 1:  # S has no mean, so every path must end by itself
        horizon, scales = math.inf, scales._replace(faint=max(scales.faint, 1e-3))
    if domain := model.domain:
        starts = np.hstack([starts, deepened(domain, starts, scales.length)])
    spans = (float(grid.abar[grid.rows].min()), float(grid.abar.max()))
    medium = Medium(
        model,
        source,
        starts[:, 0],
        _stays_positive(model, grid, starts, scales.length),
        settling.bound,
        spans if model.is_forward else None,
    )
    around = starts[:, :1] + scales.length * np.random.default_rng(0).standard_normal(
        (grid.dim, 12)
    )
    fades = _is_fed(model) or model.exterior.constant != 0
    outline = Outline(around, (), fades, variation.spread_times(grid, around.shape[1]), cell=cell)
    outline = outline._replace(pull=pull)
    longest = min(horizon, settling.time or math.inf)
    first_passage = min(passages[passages > 0], default=math.inf)
    if medium.clock:  # which fits the steps to each time by itself
        medium.poles = find_start_poles(medium, grid, starts)
        outline = outline._replace(series=tabled_in_time(medium, grid, np.hstack([starts, around])))
        longest, first_passage = math.inf if medium.clock.varies else longest, math.inf
    mover = TimeSteps(Stepper(Scheme(medium, outline)), scales, is_trial=True)
    trial = _Trial(mover, starts, grid.spans.max() if medium.clock else horizon)
    trial.find_life(longest, first_passage)

    at_poles = order_at_poles(medium, grid, trial.lines, trial.mover.scales.life)
    length = trial.mover.scales.length
    layers = find_layers(medium, trial.lines, length)
    if not layers and (way := trial.reach(trial.mover.scales.life)) > 2 * length:
        layers = find_layers(medium, trial.lines, way)  # a drift outruns the noise
    mover = trial.mover
    pace, are_fine = find_ripples(medium, grid, trial.visited, mover.scales.life, cell)
    hidden, rippling_decay, chirps, tide = find_hidden(medium, grid, outline, trial.lines)
    least_rate = rippling_decay if rippling_decay * mover.scales.life > _STRONG_DECAY else 0.0
    least_rate = max(least_rate, _tide_rate(medium, grid, tide, scales.length))
    is_refined = bool(hidden or least_rate or chirps)
    if layers or pace or is_refined:
        outline = outline._replace(layers=layers, pace=pace, blurs=are_fine, hidden=hidden)
        outline = outline._replace(least_rate=least_rate, chirps=chirps)
        mover = replace(mover, stepper=Stepper(Scheme(medium, outline)))
    if mover.stepper.walls and (length := trial.reach(mover.scales.life)):
        mover = replace(mover, scales=mover.scales._replace(length=length))
    if mover.stepper.is_discontinuous:
        mover = replace(
            mover,
            scales=mover.scales._replace(
                jump_rate=_jump_rate(medium, grid, trial.visited, mover.scales.life)
            ),
        )
    if mover is not trial.mover:
        trial.mover = mover
        trial.run()
    if trial.too_thin is not None:
        raise ValueError(
            "a coefficient or the source has a layer or ripple near x = "
            f"{show_point(trial.too_thin, 6)} that is too thin for time steps to resolve in so "
            "long a time. Widen it, keeping its integral"
        )
    paths, life = trial.paths, mover.scales.life
    outside = paths.exits.points if paths.exits else np.empty((grid.dim, 0))
    check_faces(mover, outside)
    rate = float(np.isfinite(paths.exit_time).mean() / life / 2) if domain else 0.0
    if domain and not grid.stationary and (decay := variation.decay_range(model, grid)[1]) < 0:
        check_growth(decay, 2 * rate, horizon)
    on_walls = _on_walls(mover.stepper, trial.visited)
    if mover.stepper.walls:
        noise = (axis_rate(held.space) or 1.0) * passages.max()
        check_walls(mover.stepper, trial.lines, on_walls, noise)
    order = min(_weak_order(mover.stepper, grid, trial.visited), at_poles)
    if pace or is_refined:  # what is sampled errs by a variance like δ
        order = min(order, 1.0)
    return TrialSteps(
        replace(mover, is_trial=False),
        order,
        rate,
        trial.width,
        trial.visited,
        outside,
        on_walls,
        "even " * bool(pace) + "refined " * bool(is_refined or medium.poles or pull),
    )


class _Trial:
    def __init__(self, mover: TimeSteps, starts: Array, horizon: float) -> None:
        self.mover, self.starts, self.horizon = mover, starts, horizon
        self.count = int(np.clip(2**13 // len(starts), 8, 64))

    def find_life(self, longest: float, first_passage: float) -> None:
        """Run paths until the life that their steps were fitted to is the one that they have."""
        for _ in range(16):
            scales = self.mover.scales
            self.mover.scales = scales._replace(earliest=min(first_passage, scales.life))
            self.run()
            cut_off = _LONGEST_LIVES * scales.life
            durations = np.minimum(self.paths.duration, cut_off).reshape(self.count, -1)
            life = min(float(np.quantile(durations, 0.7, axis=0).max()), longest)
            if scales.life / 2 <= life <= 2 * scales.life:
                break
            self.mover.scales = scales._replace(life=life, length=self.reach(life) or scales.length)
        else:
            raise ValueError(
                "a path will not end: trial paths stay inside, however long they run. "
                "The motion may be unable to reach a boundary that ends it"
            )

    def reach(self, life: float) -> float:
        """How far the last paths had got by then, or by their ends."""
        stop = min(int(np.searchsorted(_STOPS, life / self.mover.scales.life)), len(_STOPS) - 1)
        return float(np.median(np.abs(self.lines[:, stop + 1] - self.lines[:, 0]).max(axis=0)))

    def run(self) -> None:
        life = self.mover.scales.life
        exterior = Exterior(True) if self.mover.stepper.domain else None
        horizon = min(self.horizon, _LONGEST_LIVES * life)
        times = life * _STOPS
        if self.mover.stepper.medium.clock:
            horizon, times = self.horizon, self.horizon * np.minimum(_STOPS, 1)
        stops = [Stop(np.full(self.count, math.log(min(each, horizon)))) for each in times]
        request = PathRequest(self.starts, np.full(self.count, horizon), stops, exterior=exterior)
        self.too_thin: Array | None = None
        """Where they met what steps cannot resolve. Steps that are fitted better may still."""
        try:
            (self.paths,) = self.mover.move(request, np.random.default_rng(0))
        except TooThin as fault:
            self.too_thin = fault.args[0]
            bold = replace(self.mover, is_trial=False)
            (self.paths,) = bold.move(request, np.random.default_rng(0))
        self.lines = _lines(self.paths, np.tile(self.starts, self.count))
        """For each walker, where it started and was at each stop: (dim, stops + 1, walkers)."""

    @property
    def visited(self) -> Array:
        points, domain = self.lines.reshape(len(self.lines), -1), self.mover.stepper.domain
        return points.compress(domain.contains(points), axis=1) if domain else points

    @property
    def width(self) -> float:
        ends = self.lines[:, -1, :: self.starts.shape[1]]
        return float(np.median(np.abs(ends - np.median(ends, axis=1, keepdims=True))))


def _lines(paths: Paths, starts: Array) -> Array:
    """A walker that has ended stays at its last point."""
    points = [starts]
    for seen in paths.sightings:
        last = paths.ends if paths.ends.size else points[-1]
        points.append(
            np.where(seen.weight > 0, seen.points, last) if seen.weight.size else seen.points
        )
    return np.stack(points, axis=1)


def _first_scales(
    model: Model, held: Model, grid: Grid, starts: Array, settling: Settling, passage: float
) -> Scales:
    space, domain = held.space, model.domain
    g, h = model.source, model.exterior
    rate = axis_rate(held.space) or 1.0
    lives = [settling.time or math.inf if grid.stationary else passage]
    if domain and model.conditions:  # a start may lie on a wall, at no depth
        lives += [size_of(domain, grid.dim) ** 2 / rate] * grid.stationary
    elif domain:
        depth = -domain.measure(starts).min()
        if not (grid.stationary and far_reach(domain, grid).opens):
            depth = -domain.measure(deepened(domain, starts, 1e9 * depth))[0]
        lives.append(space.short_times.spread(float(depth)) / rate)
    if held.decay > 0 and (_is_fed(model) or h.constant != 0):
        lives.append(4 / held.decay)
    life = min(lives) if min(lives) < math.inf else 1.0
    # What a faint walker can still bring: a constant source, as much as it has brought so far.
    faint = 1 / 16 if g.constant else 1e-3 if _is_fed(model) else 1e-6 if h.constant != 0 else 1e-30
    return Scales(
        life, float(np.clip(space.short_times.reach(rate * life), 1e-100, 1e100)), life, 0.0, faint
    )


def _tide_rate(medium: Medium, grid: Grid, tide: Range, length: float) -> float:
    """Steps that only sample a drift's cycles scatter paths. If much, they must follow each."""
    (size, duration), span = tide, float(grid.spans.max())
    if medium.model.is_forward or not (medium.clock and medium.clock.order == 1):
        return 0.0
    is_scattered = size * span > _STRONG_TIDE * length
    return 1 / duration if is_scattered and span < _MOST_TIDES * duration else 0.0


def _on_walls(stepper: Stepper, visited: Array) -> Array:
    if not stepper.walls:
        return visited[:, :0]
    return stepper.boundary.nearest_outside(
        np.ascontiguousarray(visited[:, ::8]), np.random.default_rng(0)
    )


def _is_fed(model: Model) -> bool:
    """Whether anything adds up along the paths."""
    has_flux = any(each.flux.constant != 0 for each in model.conditions)
    return has_flux or model.source.constant != 0 or bool(model.releases_in("source"))


def _stays_positive(model: Model, grid: Grid, starts: Array, length: float) -> bool:
    """Whether the noise stays well above 0 wherever paths may go."""
    if not (noise := model.noise):
        return False
    rng, count = np.random.default_rng(0), int(np.clip(2**18 // grid.dim, 8, 4096))
    steps = rng.standard_normal((grid.dim, count)) * length * 10 ** rng.uniform(-1, 1, count)
    points = np.hstack([starts, starts[:, rng.integers(starts.shape[1], size=count)] + steps])
    if model.is_forward and (domain := model.domain) and model.conditions:
        # Particles would follow 1/c without end at a wall where c vanishes.
        points = points.clip(*(end[:, None] for end in domain.extent(grid.dim)))
    _, values = variation.tried(noise, grid, points)
    values = values[np.isfinite(values)]
    return bool(values.size and values.min() > _LEAST_NOISE * np.median(values) > 0)


def _jump_rate(medium: Medium, grid: Grid, visited: Array, life: float) -> float:
    """From bounds on the coefficients in which every test may go either way."""
    x, t = Point.inputs(medium.dim), Node()
    given, index = medium.given(x, 1.0, t), medium.scaling.index
    box = dict(zip(x, zip(visited.min(axis=1), visited.max(axis=1), strict=True), strict=True))
    box[t] = grid.start, grid.last_time
    coefficients = [*given.drift, *given.noise, given.decay]
    tests = (n for n in ordered(coefficients) if n.name in ("less", "less_equal", "equal"))
    found = ranges(coefficients, box | dict.fromkeys(tests, (0.0, 1.0)))

    def jumping(values: list[Node]) -> list[tuple[float, float]]:
        return [found[each] for each in values if any(map(may_jump, ordered([each])))]

    unit = axis_rate(medium.unit)
    noise = unit * min((found[each][0] for each in medium.variances(given)), default=1.0)
    rates = [4 / life, *(max(-low, high) for low, high in jumping([given.decay]))]
    rates += [
        4 * high / low / life if low > 0 else _JUMP_STEPS / life
        for low, high in jumping(medium.variances(given))
    ]
    # Particles that are carried through many layers add up the error in the time of each crossing.
    steps = _JUMP_STEPS * (16 if medium.model.is_forward and noise > 0 and index > 1.2 else 1)
    if index > 1:  # within this time the noise beats the jump of the drift
        speeds = [high - low for low, high in jumping(given.drift)]
        rates += [
            min(
                (min(v, 1e50) ** index / noise) ** (1 / (index - 1))
                if noise > 0 and index > 1.2
                else math.inf,
                steps / life,
            )
            for v in speeds
        ]
    return min(
        max(each if each < math.inf else _JUMP_STEPS / life for each in rates), MOST_THIN / life
    )


def _weak_order(stepper: Stepper, grid: Grid, visited: Array) -> float:
    medium = stepper.medium
    rough = variation.rough_fields(medium.model, grid, visited)
    if medium.model.is_forward and rough & {"alpha", medium.space.noise_name}:
        return 0.5  # the density jumps there, and a step smears it over its own reach
    if medium.noise and not medium.changes_time:
        return 0.5 if medium.noise.name in rough else 1.0
    is_smooth = not stepper.domain or (
        stepper.has_bridges and stepper.is_convex and not stepper.walls
    )
    is_smooth = is_smooth and "alpha" not in medium.fields
    return 2.0 if is_smooth and not (rough or stepper.is_discontinuous) else 1.0

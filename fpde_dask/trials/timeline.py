"""A scan of how large the source is at each time: its pulses, jumps and singular moments."""

import math

import numpy as np

from fpde_dask._checks import Array
from fpde_dask._sizes import a_few
from fpde_dask.equation.function import Function
from fpde_dask.equation.grid import Grid
from fpde_dask.equation.model import Model
from fpde_dask.profiles.caps import Cap, cells_about
from fpde_dask.profiles.curves import Curve, Knots, pole_powers
from fpde_dask.profiles.profile import Profile
from fpde_dask.profiles.pulses import resolved, sharp_tops
from fpde_dask.scoring.source_times import Pole, Timeline
from fpde_dask.trials.reach import trial_points
from fpde_dask.trials.series import coarsened, knots_in_time

_LEAST_ULPS = 2.0**10
_DEEPEST = 1e-150
_FEW_POLES, _MOST_POLES = 32, 2048  # each takes time at each t, so only steep ones may be many
_STEEP, _TOO_STEEP = 0.4, 0.7  # a time may fall on such a pole; rounding loses 1e-4 of its mass
_LEVEL = 1e-9  # the power under a cap; with 0 the times would not be drawn so close in
_JUMP = 4.0  # in the logarithm of the size, from one knot to the next
_WIDER = 16.0  # times the cell on the side of the jump
_NEGLIGIBLE, _TELLING = 1e-9, 1e-4  # as shares of the source's mass
_MANY_CELLS = 64  # of half an octave each
_STRIDE = 64.0  # between the distances at which a power is read


def scan(model: Model, grid: Grid, source: Function, points: Array | None = None) -> Timeline:
    """It depends on the problem and the grid alone. `points` are some that paths visit."""
    ends = np.unique(grid.t[(grid.abar > 0) & np.isfinite(grid.t)])
    if source.constant == 0:
        return Timeline.steady(grid.start)._replace(silent_until=math.inf)
    if not source.uses_time or not ends.size:
        return Timeline.steady(grid.start)
    start = grid.start
    last = ends[-1]
    profile = Profile.of(source, model, grid)
    # An opaque one shows only its values, so it gets a finer mesh, unless its points are long.
    fineness = int(np.clip(2**10 // source.dim, 1, 32)) if source.is_opaque else 1
    times = np.union1d(_mesh(start, ends, fineness), knots_in_time(source, start, last))
    points = _points(model, grid, profile, points)
    curve = profile.size_in_time(points, _weights(source, points, times))
    knots = resolved(curve, Knots(times, curve.values(times)))
    first = _start_pole(curve, start, ends[0])
    if not first.after and (early := _before_the_knots(curve, knots, start, ends[0])).size:
        knots = resolved(curve, knots.joined(early, curve.values(early)))
        first = Pole(start, 0.0, _LEVEL, early[0] - start)
    poles = [first, *_later_poles(curve, knots, start, ends)]
    poles = [_with_cap(pole, model, grid, profile, points) for pole in poles]
    reach = (last - start) * min(1.0, _FEW_POLES / len(poles))
    extra = _within(start, last, *(_pole_mesh(pole, reach) for pole in poles))
    times, sizes = knots.joined(extra, curve.values(extra))
    if source.tables:
        times, sizes = coarsened(times, sizes)
    return Timeline(*_thinned(times, sizes), poles, _silent_until(profile, start, knots))


def _silent_until(profile: Profile, start: float, knots: Knots) -> float:
    """The last knot up to which it is proved to be 0."""
    count = 1 + int((knots.values > 0).argmax()) if knots.values.any() else len(knots.at)
    edges = np.append(start, knots.at[:count])
    is_zero = np.append(profile.is_zero_between(edges[:-1], edges[1:]), False)
    return float(edges[is_zero.argmin()]) if is_zero[0] else -math.inf


def _mesh(start: float, ends: Array, fineness: int) -> Array:
    """Even, and geometric towards the start and towards a few of the grid's times."""
    span = ends[-1] - start
    octaves = 53 + math.log2(span / (ends[0] - start))
    from_start = span * 2.0 ** -np.arange(0, octaves, 1 / (2 * fineness))
    few = a_few(ends, 4)
    before = np.outer(few - start, 2.0 ** -np.arange(1, 50, 1 / math.sqrt(fineness)))
    even = np.linspace(start, ends[-1], 512 * fineness)
    return _within(start, ends[-1], even, ends, start + from_start, (few[:, None] - before).ravel())


def _within(start: float, last: float, *parts: Array) -> Array:
    times = np.unique(np.concatenate(parts))
    return times[(times > start) & (times <= last)]


def _points(model: Model, grid: Grid, profile: Profile, visited: Array | None) -> Array:
    count = int(np.clip(2**17 // grid.dim, 2, 8 if profile.formula.is_opaque else 24))
    points = trial_points(model, grid, np.geomspace(1e-8, 1, count))
    if visited is not None and visited.size:
        points = visited[:, np.linspace(0, visited.shape[1] - 1, count).astype(int)]
    return np.ascontiguousarray(np.hstack([points, profile.landmarks(points[:, 0], count // 2)]))


def _weights(source: Function, points: Array, times: Array) -> Array:
    """Each point counts in part by itself, and in part by its size."""
    sizes = np.abs(source.over_time(points, times))
    sizes = np.where(sizes < 1e290, sizes, 0.0)
    totals = sizes @ np.gradient(times) if len(times) > 1 else sizes[:, 0]
    return 1 / np.sqrt(np.maximum(totals / (totals.max() or 1.0), 1e-12))


def _nearest(time: Array | float) -> Array:
    return _LEAST_ULPS * np.spacing(np.abs(time))


def _powers(curve: Curve, times: Array, near: Array) -> Array:
    return pole_powers(curve.values, times, near, _STRIDE) if times.size else times


def _start_pole(curve: Curve, start: float, first: float) -> Pole:
    span = first - start
    nearest = min(max(float(_nearest(start)), span * 2.0**-53), span * 2.0**-13)
    power = _powers(curve, np.array([start]), np.array([nearest]))[0]
    # Much of a singular source can lie closer in still, where the start's rounding allows it.
    if power:
        for deeper in (span * _DEEPEST, span * _DEEPEST**0.25):
            if deeper > _nearest(start) and (
                found := _powers(curve, np.array([start]), np.array([deeper]))[0]
            ):
                return Pole(start, 0.0, found, deeper)
    return Pole(start, 0.0, power, nearest)


def _before_the_knots(curve: Curve, knots: Knots, start: float, first: float) -> Array:
    """More times, if a burst nearer the start than the first knot has a mass that matters."""
    octaves = np.arange(0, -math.log2(_DEEPEST), 0.5)
    times = _within(start, knots.at[0], start + (first - start) * 2.0**-octaves)
    if len(times) < 2:
        return np.empty(0)
    masses = np.diff(times) * curve.values(times)[:-1]
    is_early = knots.at <= first
    rest = np.diff(knots.at[is_early]) @ knots.values[is_early][1:]
    # A burst's mass fades towards the start. Zeros are left out, since overflow may read as 0.
    deepest = masses[masses > 0][:_MANY_CELLS]
    if len(deepest) == _MANY_CELLS and deepest.min() > _TELLING * rest > 0:
        raise ValueError(
            f"{curve.name} has no integral at t = {start:.9g}, as it is computed there; if its "
            "terms cancel, as in exp(t) - 1 - t, use its series for small t"
        )
    return times if masses.sum() > _NEGLIGIBLE * rest else np.empty(0)


def _later_poles(curve: Curve, knots: Knots, start: float, ends: Array) -> list[Pole]:
    for most in (_FEW_POLES, _MOST_POLES):
        marks = sharp_tops(curve, knots, 2 * most + 2)  # a pole may have a top on each side
        poles = _poles(curve, start, ends[-1], marks, ends)
        steepest = max((max(pole.before, pole.after) for pole in poles), default=0.0)
        if len(poles) <= most or steepest < _STEEP:
            break
    if len(poles) > _MOST_POLES and _TOO_STEEP < steepest < 1:
        raise ValueError(
            f"{curve.name} has over {_MOST_POLES:,} steep poles in t, which is more than can be "
            "sampled; cap them, or ask for an earlier t"
        )
    return poles[:most]


def _poles(curve: Curve, start: float, last: float, marks: Array, ends: Array) -> list[Pole]:
    # A mark that rounding has moved off a time of the grid is that time.
    closest = ends[np.abs(marks[:, None] - ends[:256]).argmin(axis=1)]
    marks = np.where(np.abs(marks - closest) <= 4 * np.spacing(np.abs(closest)), closest, marks)
    times = np.union1d(marks, ends[:256])
    near = np.maximum(_nearest(times), (times - start) * 2.0**-44)
    roomy = times - start > 2**13 * near
    times, near = times[roomy], near[roomy]
    before, after = _powers(curve, times, -near), np.zeros(len(times))
    inner = last - times > 2**13 * near
    after[inner] = _powers(curve, times[inner], near[inner])
    poles: list[Pole] = []
    for pole in map(Pole, times, before, after, near):
        if (pole.before or pole.after) and not (
            poles and pole.time - poles[-1].time < pole.nearest
        ):
            poles.append(pole)
    return poles


def _with_cap(pole: Pole, model: Model, grid: Grid, profile: Profile, points: Array) -> Pole:
    """If it levels off within its `nearest`, g is read right down to there."""
    source = profile.function
    power = max(pole.before, pole.after)
    gap = 1.0
    if pole.before and pole.time in grid.t:  # where paths linger
        gap = float(model.time.log_typical(np.log(pole.nearest))[1])
    if not 0 < power < gap:
        return pole
    times = pole.time + pole.nearest * np.array([-1.0 * bool(pole.before), bool(pole.after)])
    sizes = np.nan_to_num(np.abs(source.over_time(points, times[times != pole.time]))).max(axis=1)
    point = points[:, [sizes.argmax()]]
    cells = cells_about(pole.time, pole.nearest).clip(*times)
    if not source.is_opaque:
        top = profile.largest_in(np.stack([point] * 2, axis=1), cells).max()
    else:
        top = np.fmax.reduce(np.abs(source.over_time(point, np.unique(cells))), axis=None)
    span = float(grid.abar[grid.rows].min())
    rounding = float(np.spacing(abs(pole.time)))
    excess = float(top / (sizes.max() or np.nan))
    cap = Cap.of(excess, pole.nearest, power, gap - power, span, not source.is_opaque)
    if not cap.matters:
        return pole
    cap.check_resolved(max(rounding, span * _DEEPEST), source.name, f"t = {pole.time:.9g}")
    before, after = (_LEVEL * bool(each) for each in (pole.before, pole.after))
    return Pole(pole.time, before, after, max(cap.knee / 2**10, rounding))


def _pole_mesh(pole: Pole, span: float) -> Array:
    distances = np.geomspace(pole.nearest, span, 100)
    return np.concatenate([pole.time - distances, pole.time + distances])


def _thinned(times: Array, sizes: Array) -> tuple[Array, Array]:
    """The times between which log |g| changes, with each jump on the side of its larger value."""
    log_sizes = np.log(np.maximum(sizes, 1e-300))
    padded = np.pad(log_sizes, 1, mode="edge")
    highest = np.maximum(padded[:-2], padded[2:])
    is_raised = highest > log_sizes + _JUMP
    knots = Knots(times, np.where(is_raised, highest, log_sizes))
    # A knot that chance has put next to a pole must not raise the wide cell on its other side.
    gaps = np.diff(np.pad(times, 1, mode="edge"))
    for side, beyond in (-1, padded[:-2]), (1, padded[2:]):
        toward, away = (gaps[:-1], gaps[1:])[::side]
        own = is_raised & (away > _WIDER * toward) & (beyond < highest - _JUMP)
        knots = knots.joined(times[own] + side * toward[own], np.maximum(beyond, log_sizes)[own])
    times, log_sizes = knots
    changes = np.diff(np.floor(8 * log_sizes)) != 0
    keep = np.append(changes, True) | np.append(True, changes)
    return times[keep], log_sizes[keep]

"""A scan of how large the source is at each time: its pulses, jumps and singular moments."""

import math
from collections.abc import Callable

import numpy as np

from fpde_dask._checks import Array
from fpde_dask._sizes import a_few
from fpde_dask.equation.function import Function
from fpde_dask.equation.grid import Grid
from fpde_dask.equation.model import Model
from fpde_dask.formulas.nodes import variable
from fpde_dask.profiles import structure
from fpde_dask.scoring.source_times import Pole, Timeline
from fpde_dask.trials.caps import Cap, cells_about, proven_bound
from fpde_dask.trials.features import landmark_points
from fpde_dask.trials.reach import trial_points
from fpde_dask.trials.series import coarsened, knots_in_time

_LEAST_ULPS = 2.0**10
_DEEPEST = 1e-150
_MOST_POLES = 32
_LEVEL = 1e-9  # the power under a cap; with 0 the times would not be drawn so close in

Profile = Callable[[Array], Array]


def scan(model: Model, grid: Grid, source: Function, points: Array | None = None) -> Timeline:
    """It depends on the problem and the grid alone. `points` are some that paths visit."""
    ends = np.unique(grid.t[(grid.abar > 0) & np.isfinite(grid.t)])
    if source.constant == 0:
        return Timeline.steady(grid.start)._replace(silent_until=math.inf)
    if not source.uses_time or not ends.size:
        return Timeline.steady(grid.start)
    start, last = grid.start, ends[-1]
    # A callable shows only its values, so it gets the finer mesh, if its points are not too long.
    fineness = 1 if not source.is_opaque else int(np.clip(2**10 // source.dim, 1, 32))
    times = np.union1d(_mesh(start, ends, fineness), knots_in_time(source, start, last))
    marks, complete = _marks(source, times)
    times = _within(start, last, times, _ladders(marks, last - start))
    points = _points(model, grid, source, points)
    profile, sizes = _profile(source, points, times)
    times, sizes = _refined(profile, times, sizes)
    if source.is_opaque:
        marks = _peaks(profile, times, sizes)
    poles = [_start_pole(profile, start, ends[0]), *_poles(profile, start, last, marks, ends)]
    poles = [_with_cap(pole, model, grid, source, points) for pole in poles]
    extra = _within(start, last, *(_pole_mesh(pole, last - start) for pole in poles))
    times, sizes = _merged(times, sizes, extra, profile(extra))
    silent = -math.inf
    if not source.is_opaque and complete:
        acting = np.flatnonzero(~structure.vanishes(source.formula, np.nextafter(times, start)))
        silent = last if not acting.size else times[acting[0] - 1] if acting[0] else -math.inf
    if source.tables:
        times, sizes = coarsened(times, sizes)
    return Timeline(*_thinned(times, sizes), poles, silent)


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


def _marks(source: Function, times: Array) -> tuple[Array, bool]:
    if source.is_opaque:
        return np.empty(0), False
    marks, complete = structure.zeros(source.formula, variable("t"), times, 32)
    if not complete and source.formula.jumps_in("t"):
        # A train of pulses, which the mesh would alias.
        fine = np.union1d(times, np.linspace(times[0], times[-1], 2**16))
        marks = structure.zeros(source.formula, variable("t"), fine, 2**12)[0]
    return marks, complete


def _ladders(marks: Array, span: float) -> Array:
    """Times at all distances from each mark; fewer if there are many marks."""
    rungs = int(np.clip(2**13 // max(len(marks), 1), 3, 100))
    distances = np.geomspace(span, np.minimum(4 * np.spacing(np.abs(marks)) + 1e-300, span), rungs)
    return np.concatenate([marks, (marks + distances).ravel(), (marks - distances).ravel()])


def _points(model: Model, grid: Grid, source: Function, visited: Array | None) -> Array:
    count = int(np.clip(2**17 // source.dim, 2, 24 if not source.is_opaque else 8))
    points = trial_points(model, grid, np.geomspace(1e-8, 1, count))
    if visited is not None and visited.size:
        points = visited[:, np.linspace(0, visited.shape[1] - 1, count).astype(int)]
    marks = landmark_points(source, points[:, 0], count // 2)
    return np.ascontiguousarray(np.hstack([points, marks]))


def _profile(source: Function, points: Array, times: Array) -> tuple[Profile, Array]:
    """The mean of |g| over the points. Each counts in part by itself, and in part by its size."""

    def sizes(at: Array) -> Array:
        values = np.abs(source.over_time(points, at))
        return np.where(values < 1e290, values, 0.0)

    first = sizes(times)
    totals = (first * np.gradient(times)).sum(axis=1) if len(times) > 1 else first[:, 0]
    largest = totals.max() or 1.0
    weights = 1 / np.sqrt(np.maximum(totals / largest, 1e-12))[:, None]
    return (lambda at: (weights * sizes(at)).sum(axis=0)), (weights * first).sum(axis=0)


def _merged(times: Array, sizes: Array, more: Array, more_sizes: Array) -> tuple[Array, Array]:
    times, first = np.unique(np.concatenate([times, more]), return_index=True)
    return times, np.concatenate([sizes, more_sizes])[first]


def _refined(profile: Profile, times: Array, sizes: Array) -> tuple[Array, Array]:
    """Split the cells across which the size changes much, while they hold a share of it."""
    for _ in range(10):
        change, width = np.abs(np.diff(sizes)), np.diff(times)
        larger = np.maximum(sizes[1:], sizes[:-1])
        so_far = np.cumsum(larger * width)
        so_far = so_far[np.minimum(np.arange(len(width)) + 16, len(width) - 1)]
        rough = np.flatnonzero((change > 0.5 * larger) & (change * width > 1e-4 * so_far))
        if not rough.size:
            break
        rough = rough[np.argsort(-(change * width)[rough], kind="stable")[:512]]
        more = (times[rough, None] + width[rough, None] * np.arange(1, 8) / 8).ravel()
        times, sizes = _merged(times, sizes, more, profile(more))
    return times, sizes


def _peaks(profile: Profile, times: Array, sizes: Array) -> Array:
    """The tops of the sharpest local maxima."""
    middle, lower = sizes[1:-1], np.minimum(sizes[:-2], sizes[2:])
    tops = 1 + np.flatnonzero(
        (middle >= np.maximum(sizes[:-2], sizes[2:])) & (middle > 1.02 * lower)
    )
    tops = tops[np.argsort(-sizes[tops], kind="stable")[:8]]
    if not tops.size:
        return np.empty(0)
    low, high = times[np.maximum(tops - 2, 0)], times[np.minimum(tops + 2, len(times) - 1)]
    return structure.zoom(lambda at: -profile(at.ravel()).reshape(at.shape), low, high)


def _nearest(time: Array | float) -> Array:
    return _LEAST_ULPS * np.spacing(np.abs(time))


def _powers(profile: Profile, times: Array, near: Array) -> Array:
    """γ of |g| ~ distance^(−γ) at the signed distances `near`; 0 where g is bounded."""
    at = times + near * np.array([[1.0], [2.0**6], [2.0**12]])
    sizes, distances = profile(at.ravel()).reshape(at.shape), np.abs(at - times)
    with np.errstate(all="ignore"):
        powers = np.diff(np.log(sizes), axis=0) / -np.diff(np.log(distances), axis=0)
    return np.where(np.isfinite(powers).all(axis=0) & (powers > 1e-3).all(axis=0), powers[0], 0.0)


def _start_pole(profile: Profile, start: float, first: float) -> Pole:
    span = first - start
    nearest = min(max(float(_nearest(start)), span * 2.0**-53), span * 2.0**-13)
    power = _powers(profile, np.array([start]), np.array([nearest]))[0]
    # Much of a singular source can lie closer in still, where the start's rounding allows it.
    if power:
        for deeper in (span * _DEEPEST, span * _DEEPEST**0.25):
            if deeper > _nearest(start) and (
                found := _powers(profile, np.array([start]), np.array([deeper]))[0]
            ):
                return Pole(start, 0.0, found, deeper)
    return Pole(start, 0.0, power, nearest)


def _poles(profile: Profile, start: float, last: float, marks: Array, ends: Array) -> list[Pole]:
    # A mark that rounding has moved off a time of the grid is that time.
    closest = ends[np.abs(marks[:, None] - ends[:256]).argmin(axis=1)]
    marks = np.where(np.abs(marks - closest) <= 4 * np.spacing(np.abs(closest)), closest, marks)
    times = np.union1d(marks, ends[:256])
    near = np.maximum(_nearest(times), (times - start) * 2.0**-44)
    roomy = times - start > 2**13 * near
    times, near = times[roomy], near[roomy]
    before, after = _powers(profile, times, -near), np.zeros(len(times))
    inner = last - times > 2**13 * near
    after[inner] = _powers(profile, times[inner], near[inner])
    poles: list[Pole] = []
    for pole in map(Pole, times, before, after, near):
        if (pole.before or pole.after) and not (
            poles and pole.time - poles[-1].time < pole.nearest
        ):
            poles.append(pole)
    return poles[:_MOST_POLES]


def _with_cap(pole: Pole, model: Model, grid: Grid, source: Function, points: Array) -> Pole:
    """If it levels off within its `nearest`, g is read right down to there."""
    power, gap = max(pole.before, pole.after), 1.0
    if pole.before and pole.time in grid.t:  # where paths linger
        gap = float(model.time.log_typical(np.log(pole.nearest))[1])
    if not 0 < power < gap:
        return pole
    times = pole.time + pole.nearest * np.array([-1.0 * bool(pole.before), bool(pole.after)])
    sizes = np.nan_to_num(np.abs(source.over_time(points, times[times != pole.time]))).max(axis=1)
    point = points[:, [sizes.argmax()]]
    cells = cells_about(pole.time, pole.nearest).clip(*times)
    if not source.is_opaque:
        top = proven_bound(source.formula, np.stack([point] * 2, axis=1), cells).max()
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
    log_sizes = np.where(highest > log_sizes + 4, highest, log_sizes)
    changes = np.diff(np.floor(8 * log_sizes)) != 0
    keep = np.append(changes, True) | np.append(True, changes)
    return times[keep], log_sizes[keep]

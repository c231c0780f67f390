"""Which poles of the data can be sampled by their own density, and which leave no estimate."""

import functools

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.equation.function import Function
from fpde_dask.equation.grid import Grid
from fpde_dask.equation.scales import log_distance
from fpde_dask.paths.tilts import Tilt
from fpde_dask.profiles.caps import UNSURE, Cap, cells_about
from fpde_dask.profiles.curves import local_powers
from fpde_dask.profiles.profile import Profile
from fpde_dask.profiles.search import zoom
from fpde_dask.scoring.poles import Pole, PoleTerm
from fpde_dask.scoring.whole_space import FreeTerms
from fpde_dask.trials.findings import Singularity, Survey
from fpde_dask.trials.rare_paths import survey_whole_space

_MOST_POLES = 3  # of one function; a survey that lists more may have left others out
_MOST_DIM = 64
_STEEPEST = 0.9  # the power of 1/T; a stronger map would take T below what floating point holds
_STRIDE = 16.0  # between the distances at which the power is measured


def pole_terms(free: FreeTerms, survey: Survey) -> tuple[dict[int, PoleTerm], Survey]:
    """By the number of the term; and the survey of the samples that have them."""
    model, grid = free.model, free.grid
    terms = {}
    left = list(survey.singularities)
    for number, function in enumerate((model.initial, model.source)):
        own = [each for each in left if each.function == function.name and each.point is not None]
        steep = [each for each in own if each.points is None and not each.has_moment(3)]
        if not 0 < len(steep) <= _MOST_POLES or grid.dim > _MOST_DIM:
            continue
        profile = Profile.of(function, model, grid)
        radius = 10 ** log_distance(model, grid) / 2
        poles = [_measured(profile, each, grid, radius) for each in steep]
        if None in poles or not model.space.log_density():
            continue
        terms[number] = PoleTerm(function, [each for each in poles if each], model.space)
        left = [each for each in left if not any(each is other for other in own)]
        left += [_lingered_on(each, grid.dim) for each in own if each.points is not None]
    if not terms:
        return terms, survey
    rest = survey_whole_space(free, {number: term.poles for number, term in terms.items()})
    return terms, survey._replace(singularities=tuple(left), tail_means=rest.tail_means)


def _measured(profile: Profile, found: Singularity, grid: Grid, radius: float) -> Pole | None:
    """None unless it lies at a point, has an integral, and keeps a power law to its end or cap."""
    function, at, dim = profile.function, found.point, grid.dim
    assert at is not None
    if found.limit != dim:
        return None
    rounding = float(np.spacing(np.abs(at).max()))
    deepest = radius * 1e-60 ** (1 / dim)
    nearest = max(2**20 * rounding, deepest)
    if nearest > 1e-4 * radius:
        return None
    times = grid.start + grid.spans.max() * np.linspace(0.01, 0.99, 16)
    if function.uses_time and not found.has_moment(2):
        far, near = _around(function, at, radius * np.array([1e-4, 1e-7]), times)[1].max(axis=1)
        if near < 2 * far:
            raise ValueError(
                f"{function.name} has a pole like distance^−{found.power:.2g} that moves with t, "
                "or acts briefly, which leaves the samples no variance. Cap it, as minimum(…, 100) "
                "does"
            )
    if (top := _top(profile, at, nearest, times)) < np.inf:
        distances = radius * _STRIDE ** -np.arange(2.0, 50)
        distances = distances[distances > max(2**6 * rounding, deepest)]
        sizes = _around(function, at, distances, times)[1].max(axis=1)
        powers = np.nan_to_num(local_powers(distances, sizes), posinf=0.0)
        k = int(powers.argmax())
        if powers[k] < found.power / 2:  # it is elsewhere at these times
            return None
        if powers[k] > dim - 1e-3:
            raise ValueError(
                f"{found.cause}, and its cap is so high that samples would seldom meet what "
                "carries u. Lower the cap, or put that mass into a PointSource"
            )
        power = float(powers[k])
        is_proven = not function.is_opaque
        cap = Cap.of(top / sizes[k], distances[k], power, dim - power, radius, is_proven)
        if cap.matters or cap.knee > nearest / 2**10:
            cap.check_resolved(max(rounding, deepest), function.name, found.where)
            return Pole(at, power, radius, 0.0)

    # The last distance lies within the continuation, and must agree with it.
    inner = max(2**10 * rounding, nearest / 2**10)
    distances, sizes = _around(
        function, at, np.append(nearest * _STRIDE ** np.arange(3), inner), times
    )
    if not (np.isfinite(sizes).all() and sizes[0].any()):
        return None
    with np.errstate(all="ignore"):
        powers = np.nan_to_num(-np.log(sizes[1:] / sizes[0]) / np.log(distances[1:] / distances[0]))
    power = float(powers[0, sizes[0].argmax()])
    if not 0 < power < dim - 1e-3:
        return None
    drifts = (np.abs(powers - power) * sizes[0]).max(axis=1) / sizes[0].max()
    drift = max(2 * drifts[1], drifts[0], drifts[2] - 2 * rounding / inner)
    error = (nearest / radius) ** (dim - power) * drift / (dim - power) ** 2
    return Pole(at, power, radius, nearest) if error < UNSURE else None


def _around(function: Function, at: Array, distances: Array, times: Array) -> tuple[Array, Array]:
    """The distances as rounded, and the sizes there; with a direction for each of the times."""
    directions = np.random.default_rng(0).standard_normal((len(at), 1, len(times) // 2))
    directions = np.concatenate([directions, -directions], axis=2)
    steps = distances[:, None] * directions / np.linalg.norm(directions, axis=0)
    points = at[:, None, None] + steps
    sizes = np.abs(function.trial(points.reshape(len(at), -1), np.tile(times, len(distances))))
    return np.linalg.norm(points - at[:, None, None], axis=0), sizes.reshape(len(distances), -1)


def _top(profile: Profile, at: Array, reach: float, times: Array) -> float:
    """The function's largest size near the point, which is infinite at a true pole."""
    if not (function := profile.function).is_opaque:
        box = at[:, None, None] + reach * np.array([[-1.0], [1.0]])
        cells = cells_about(at[0], reach)[None] if len(at) == 1 else box
        return float(profile.largest_in(cells[..., None], np.array([times] * 2)).max())
    best = at.copy()

    def depths(axis: int, places: Array) -> Array:
        points = np.repeat(best[:, None], places.size, axis=1)
        points[axis] = places.ravel()
        sizes = np.abs(function.trial(points, times[-1]))
        return -np.nan_to_num(sizes, nan=0.0, posinf=np.inf).reshape(places.shape)

    for axis in [*range(len(at))] * 2 if at.any() else ():
        ends = best[axis] + reach * np.array([[-1.0], [1.0]])
        (best[axis],) = zoom(functools.partial(depths, axis), *ends)
    top = float(np.abs(function.trial(np.repeat(best[:, None], len(times), axis=1), times)).max())
    return top if top >= _around(function, at, np.array([reach]), times)[1].max() else np.inf


def _lingered_on(pole: Singularity, dim: int) -> Singularity:
    """A path that starts on it and has little time weights the drawn place by a tall density."""
    felt = max(pole.power, (3 * dim - dim**2 / pole.power) / 2) if pole.power else 0.0
    return pole._replace(limit=pole.limit * pole.power / felt) if felt else pole


def with_short_times(free: FreeTerms, survey: Survey) -> tuple[FreeTerms, Survey]:
    """From a place on a pole of φ a sample grows as T shrinks, so short T are drawn more often."""
    time, timetable = free.model.time, free.timetable
    on_it = [p for p in survey.singularities if p.function == "initial" and p.points is not None]
    steepest = max((pole.power / pole.limit for pole in on_it), default=0.0)
    is_mapped = timetable.clock_tilts or any(map(timetable.short_tilts, free.grid.rows))
    if not 0 < steepest < _STEEPEST or is_mapped or not time.single_order:
        return free, survey
    maps = [Tilt(row, 1.0, min(1 / (1 - steepest), most)) for row, most in time.short_ends()]
    others = tuple(p for p in survey.singularities if not any(p is each for each in on_it))
    free = FreeTerms(free.model, free.grid, free.timeline, free.motion.maps, maps)
    return free, survey._replace(singularities=others)


def check_poles(survey: Survey, sampled: np.ndarray) -> None:
    """Refuse one that leaves no point of the grid an estimate."""
    for pole in survey.singularities:
        spares_some = pole.points is not None and (sampled & ~pole.points).any()
        if sampled.any() and not (pole.has_moment(2) or spares_some):
            raise ValueError(pole.verdict)

"""Which poles of the data can be sampled by their own density, and which leave no estimate."""

import numpy as np

from fpde_dask.equation.function import Function
from fpde_dask.equation.grid import Grid
from fpde_dask.equation.problem import Problem, functions
from fpde_dask.equation.scales import log_distance
from fpde_dask.paths.tilts import Tilt
from fpde_dask.scoring.poles import Pole, PoleTerm
from fpde_dask.scoring.whole_space import FreeTerms
from fpde_dask.trials.findings import Singularity, Survey

_MOST_POLES = 3  # of one function; a survey that lists more may have left others out
_MOST_DIM = 64
_STEEPEST = 0.9  # the power of 1/T; a stronger map would take T below what floating point holds
_STRIDE = 16.0  # between the distances at which the power is measured
_UNSURE = 5e-4  # of the pole's mass, which its continuation may get wrong


def pole_terms(problem: Problem, grid: Grid, survey: Survey) -> tuple[dict[int, PoleTerm], Survey]:
    """By the number of the term; and the survey of the samples that have them."""
    terms, left = {}, list(survey.singularities)
    for number, function in enumerate(functions(problem)):
        own = [each for each in left if each.function == function.name and each.point is not None]
        steep = [each for each in own if each.points is None and not each.has_moment(3)]
        if not 0 < len(steep) <= _MOST_POLES or grid.dim > _MOST_DIM:
            continue
        radius = 10 ** log_distance(problem, grid) / 2
        poles = [_measured(function, each, grid, radius) for each in steep]
        if None in poles or not problem.space.log_density():
            continue
        terms[number] = PoleTerm(function, [each for each in poles if each], problem.space)
        left = [each for each in left if not any(each is other for other in own)]
        left += [_lingered_on(each, grid.dim) for each in own if each.points is not None]
    if not terms:
        return terms, survey
    return terms, survey._replace(singularities=tuple(left), rarities=None)


def _measured(function: Function, found: Singularity, grid: Grid, radius: float) -> Pole | None:
    """None unless it lies at a point, has an integral, and follows one power law to the end."""
    at, dim = found.point, grid.dim
    assert at is not None
    if found.limit != dim:
        return None
    nearest = max(2**20 * float(np.spacing(np.abs(at).max())), radius * 1e-60 ** (1 / dim))
    directions = np.random.default_rng(0).standard_normal((dim, 1, 8))
    directions = np.concatenate([directions, -directions], axis=2)
    steps = nearest * _STRIDE ** np.arange(3)[:, None] * directions
    points = at[:, None, None] + steps / np.linalg.norm(directions, axis=0)
    distances = np.linalg.norm(points - at[:, None, None], axis=0)
    times = grid.start + grid.spans.max() * np.linspace(0.01, 0.99, 16)
    sizes = np.abs(function.trial(points.reshape(dim, -1), np.tile(times, 3))).reshape(3, -1)
    if not (np.isfinite(sizes).all() and sizes[0].any()):
        return None
    with np.errstate(all="ignore"):
        powers = np.nan_to_num(-np.diff(np.log(sizes), axis=0) / np.diff(np.log(distances), axis=0))
    power = float(powers[0, sizes[0].argmax()])
    if not 0 < power < dim - 1e-3 or nearest > 1e-4 * radius:
        return None
    drift = (np.abs(powers - power) * sizes[0]).max() / sizes[0].max()
    error = (nearest / radius) ** (dim - power) * drift / (dim - power) ** 2
    return Pole(at, power, radius, nearest) if error < _UNSURE else None


def _lingered_on(pole: Singularity, dim: int) -> Singularity:
    """A path that starts on it and has little time weights the drawn place by a tall density."""
    felt = max(pole.power, (3 * dim - dim**2 / pole.power) / 2) if pole.power else 0.0
    return pole._replace(limit=pole.limit * pole.power / felt) if felt else pole


def with_short_times(free: FreeTerms, survey: Survey) -> tuple[FreeTerms, Survey]:
    """From a place on a pole of φ a sample grows as T shrinks, so short T are drawn more often."""
    time, timetable = free.problem.time, free.timetable
    on_it = [p for p in survey.singularities if p.function == "initial" and p.points is not None]
    steepest = max((pole.power / pole.limit for pole in on_it), default=0.0)
    is_mapped = timetable.clock_tilts or any(map(timetable.short_tilts, free.grid.rows))
    if not 0 < steepest < _STEEPEST or is_mapped or not time.single_order:
        return free, survey
    maps = [Tilt(row, 1.0, min(1 / (1 - steepest), most)) for row, most in time.short_ends()]
    others = tuple(p for p in survey.singularities if not any(p is each for each in on_it))
    free = FreeTerms(free.problem, free.grid, free.timeline, free.motion.maps, maps)
    return free, survey._replace(singularities=others)


def check_poles(survey: Survey, sampled: np.ndarray) -> None:
    """Refuse one that leaves no point of the grid an estimate."""
    for pole in survey.singularities:
        spares_some = pole.points is not None and (sampled & ~pole.points).any()
        if sampled.any() and not (pole.has_moment(2) or spares_some):
            raise ValueError(pole.verdict)

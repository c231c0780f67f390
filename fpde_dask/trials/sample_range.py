"""The width of a range that holds every sample. It gives an interval where paths seldom go."""

import math

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.equation.domains.reflecting import Condition
from fpde_dask.equation.grid import Grid
from fpde_dask.equation.model import Model
from fpde_dask.equation.point_source import Release
from fpde_dask.equation.scales import log_distance, typical_passages
from fpde_dask.profiles.profile import Profile
from fpde_dask.scoring.releases import Releases

_MOST_DIM = 2000
_LONG = 4.0  # a passage, beside the typical one
_HEAVY = 7.0  # the weight of a time at which the source was not thought to matter


def sample_range(model: Model, grid: Grid) -> Array | None:
    """For each time, as a column; infinite or None where the form of the data does not show it."""
    phi, g = (model.initial, model.source)
    decay = model.fields.get("decay")
    if grid.dim > _MOST_DIM or (model.releases and not model.domain):
        return None
    if model.time.formulas():  # nothing then says for how long paths run
        return None
    least = Profile.of(decay.functions[0], model, grid).bounds[0] if decay else model.decay
    conditions = model.conditions
    if least < 0:
        return None
    lows, highs = zip(
        *(Profile.of(each, model, grid).bounds for each in (phi, model.exterior)), strict=True
    )
    ends = max(*highs, 0.0) - min(*lows, 0.0)
    ends += sum(_from_wall(model, grid, each) for each in conditions)
    times = typical_passages(model, grid) * (_LONG if model.time.inputs else 1.0)
    times = np.minimum(
        np.where(np.isinf(grid.t), math.inf, times), 1 / least if least else math.inf
    )
    low, high = Profile.of(g, model, grid).bounds
    rate = (max(high, 0.0) - min(low, 0.0)) * (_HEAVY if g.uses_time else 1.0)
    for release in model.releases:
        size = Profile.of(release.mass, model, grid).largest * _from_boundary(model, grid, release)
        if release.name == "initial":
            ends += size
        else:
            rate += _HEAVY * size
    with np.errstate(invalid="ignore"):  # no time at an unknown rate
        widths = ends + np.where((times > 0) & (rate > 0), rate * times, 0.0)
    return np.where(widths > 0, widths, math.inf)[:, None]


def _from_wall(model: Model, grid: Grid, condition: Condition) -> float:
    """About the most that its flux brings a path."""
    rate = Profile.of(condition.rate, model, grid).bounds[0]
    size = Profile.of(condition.flux, model, grid).largest
    if rate < 0 or not size:
        return math.inf if rate < 0 else 0.0
    pushed = math.inf
    if not (model.fields or grid.stationary):
        time = _LONG * typical_passages(model, grid).max()
        pushed = _LONG * 10 ** log_distance(model, grid) + time * float(
            np.abs(model.space.velocity).max()
        )
    return size * min(pushed, 1 / rate if rate else math.inf)


def _from_boundary(model: Model, grid: Grid, release: Release) -> float:
    """About the largest density that a path from outside the domain can have at the release."""
    domain = model.domain
    passage = _LONG * typical_passages(model, grid).max()
    assert domain
    if not passage:
        return math.inf
    depth = -domain.measure(release.at[:, None].copy())[0]
    space = model.space
    if model.conditions and depth < (near := 10 ** log_distance(model, grid) / 8):
        if grid.dim > 1:  # next to a wall the samples have no bound
            return math.inf
        depth = near
    axes = np.hstack([np.eye(grid.dim, min(grid.dim, 16)), space.velocity[:, None] + 1e-100])
    axes = np.hstack([axes, -axes]) / np.linalg.norm(np.hstack([axes, axes]), axis=0)
    points = release.at[:, None] + depth * axes
    times = passage * np.geomspace(1e-12, 1, 128)
    if space.drifts:  # when the drift brings it there
        times = np.append(times, min(depth / np.linalg.norm(space.velocity), passage))
    log_time = np.log(np.tile(times, points.shape[1]))
    logs = Releases(model, grid, passage).log_density(
        release.at, np.repeat(points, len(times), axis=1), log_time
    )
    return math.exp(float(np.clip(np.nanmax(logs), -690, 690)))

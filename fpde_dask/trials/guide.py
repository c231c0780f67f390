"""A survey for coefficients that vary, made on a similar problem with constant ones."""

from dataclasses import replace

from fpde_dask.equation.grid import Grid
from fpde_dask.equation.model import Model
from fpde_dask.scoring.source_times import Timeline
from fpde_dask.scoring.whole_space import FreeTerms
from fpde_dask.trials.findings import Survey
from fpde_dask.trials.growth import Growths
from fpde_dask.trials.rare_paths import survey_whole_space


def survey_by_guide(guide: Model, grid: Grid, timeline: Timeline, growths: Growths) -> Survey:
    """What is rare carries over only on the whole space, and for bounded data."""
    if grid.stationary and guide.decay <= 0:
        guide = replace(guide, decay=1.0)
    found = survey_whole_space(FreeTerms(guide, grid, timeline))
    is_bounded = not any(growth.exponent or growth.light_growth for growth in growths)
    tail_means = found.tail_means if is_bounded and not guide.domain else None
    return Survey(tail_means, found.singularities, unseen=found.unseen)

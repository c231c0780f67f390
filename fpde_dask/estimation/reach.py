"""Which way of solving a reaction reaches the grid's last time, and which is the cheaper."""

import bisect
import functools
import math
from collections.abc import Callable

import numpy as np

from fpde_dask._checks import Array
from fpde_dask._sizes import a_few
from fpde_dask.equation.domains.boundary import Boundary
from fpde_dask.equation.grid import Grid
from fpde_dask.equation.model import Model
from fpde_dask.equation.scales import typical_time
from fpde_dask.estimation.allocation import (
    LEVELS,
    Allocation,
    affordable,
    continued,
    optimal_shares,
)
from fpde_dask.estimation.movers import exact_mover, in_motions_time, step_nanoseconds
from fpde_dask.estimation.tuning import Tuning
from fpde_dask.paths.walk.mover import Walk
from fpde_dask.scoring.picard import CORRECTIONS, PARTS, Iteration, Picard
from fpde_dask.scoring.segments import VAST, Nodes, Segments
from fpde_dask.scoring.trees import Branching, Trees
from fpde_dask.trials.branching import MOST_SEGMENTS, find_branching, tree_size
from fpde_dask.trials.contraction import LEAST_LEVELS
from fpde_dask.trials.extents import Extents
from fpde_dask.trials.lifetimes import find_lifetimes
from fpde_dask.trials.picard import PicardTrial

LEAST_SAMPLES = 32
"""Of a level."""

_PLAINLY = 4.0  # trees that cost this many times too much in a brief pilot get no longer one
_LATE = 1e3  # where the search for a finite time begins
_WIDENING = 3.0  # what the bias estimate adds to the work of Picard levels


class Reach:
    def __init__(self, model: Model, grid: Grid) -> None:
        self.model = model
        self.grid = grid
        self.age = float(grid.abar.max())
        domain = model.domain
        self.inside = np.arange(grid.places)
        self.boundary: Boundary | None = None
        self.life = typical_time(model, grid) or 1.0
        mover = exact_mover(model, grid, escapes=True)
        self.mover = in_motions_time(mover, model, self.life)
        if isinstance(mover, Walk):
            self.boundary = mover.boundary
            self.inside = np.flatnonzero(mover.boundary.grid_depths(grid) > 0)
        self.is_needed = bool(self.inside.size and grid.rows.size)
        if not self.is_needed:
            return
        self.roots = grid.points(a_few(self.inside, 4))
        self.lifetimes = find_lifetimes(model, grid, self.mover, self.inside)
        self.extents = Extents(model, grid, self.lifetimes.deep)
        self.segments = Segments(model, self.mover, self.extents.widened, self.extents.source)
        self.law = find_branching(self.extents, self.life)
        self.moving = 40 + self.lifetimes.steps * (
            step_nanoseconds(grid.dim) if domain else 6 * grid.dim
        )
        self.scoring = 4 + grid.dim + sum(f.cost for f in model.functions) / 2
        """Rough nanoseconds for a segment, and for each place that it serves."""
        cost = self.moving + self.scoring
        self.trial = PicardTrial(self.segments, self.extents, self.lifetimes, self.roots, cost)

    def against_branching(self, age: float) -> str | None:
        if isinstance(self.law, str):
            return self.law
        if (size := tree_size(self.law, self.lifetimes, age)) <= MOST_SEGMENTS:
            return None
        if age == math.inf:
            return "a tree need not end"
        return f"a tree has {f'about {size:.0e}' if size < VAST else 'countless'} segments"

    def against_picard(self, age: float) -> str | None:
        found = self.iteration if age == self.age else self.trial.find(age)
        return found if isinstance(found, str) else None

    @functools.cached_property
    def iteration(self) -> Iteration | str:
        return self.trial.find(self.age)

    @property
    def is_within(self) -> bool:
        """Whether either method serves."""
        return not (
            self.is_needed and self.against_branching(self.age) and self.against_picard(self.age)
        )

    def prefers_branching(self) -> bool:
        """If neither serves, either does: the refusal speaks of both."""
        if not self.is_needed or self.against_branching(self.age):
            return not self.is_needed
        assert isinstance(self.law, Branching)
        if isinstance(self.trial.on(self.trial.kept, self.age), str) or self.against_picard(
            self.age
        ):
            return True
        cost = tree_size(self.law, self.lifetimes, self.age) * (self.moving + self.scoring)
        trees = Trees(self.segments, self.law)

        def is_within(factor: float, length: float) -> bool:
            variance = self._variance(trees.samples, cost / length, 4)
            return variance * cost <= factor * _WIDENING * self.picard_pilot[1]

        return is_within(_PLAINLY, 1 / 8) and is_within(1, 3)

    @functools.cached_property
    def picard_pilot(self) -> tuple[Tuning, float]:
        """With the variance times the cost of a path."""
        assert isinstance(self.iteration, Iteration)
        iteration, (first, contraction) = self.trial.tuned(self.iteration, self.age)
        picard = Picard(self.segments, iteration, self.trial.importance)
        levels = np.arange(LEVELS)
        sizes = (iteration.repeats + 0.5) * float(PARTS + CORRECTIONS) ** levels
        sizes += np.where(levels, 0.5, iteration.repeats)
        costs: Array = (2 * sizes * (self.moving + self.scoring)).astype(float)
        measured = [
            self._variance(functools.partial(picard.samples, level), costs[level], 16)
            for level in range(LEAST_LEVELS)
        ]
        falling = math.sqrt(measured[-1] / (measured[-3] or math.inf))
        falling = float(np.clip(falling, PARTS**-2, max(0.4, contraction**2)))
        variances = continued(np.array(measured), falling)
        # A pilot may miss the rare paths that carry a level, so none gets very few.
        shares = np.maximum(optimal_shares(variances, costs), 0.1 * costs[0] / costs).clip(max=1.0)
        shares[0], used = 1.0, slice(first + 2)
        work = (variances / shares)[used].sum() * (shares * costs)[used].sum()
        entries = np.where(levels < first, 0.0, LEAST_SAMPLES / shares)
        allocation = Allocation(shares, costs, entries, first)
        return Tuning(allocation=allocation, iteration=iteration, contraction=contraction), work

    def _variance(
        self, draw: Callable[[Nodes, np.random.Generator], Array], cost: float, least: int
    ) -> float:
        """Of samples at the last time, on average over a few places."""
        places = self.roots.shape[1]
        paths = affordable(cost * places, least, 4096)
        roots = Nodes(np.tile(self.roots, paths), np.full(places * paths, self.age))
        return float(
            draw(roots, np.random.default_rng(0)).reshape(paths, places).var(axis=0).mean()
        )

    def refusal(self, by_branching: bool) -> ValueError:
        """For the method that was asked for, or chosen."""
        reasons = self.against_branching(self.age), self.against_picard(self.age)
        if not all(reasons):
            names = "MonteCarlo()", "Multilevel()"
            own, other = names[not by_branching], names[by_branching]
            latest = self._latest(self.against_branching if by_branching else self.against_picard)
            return ValueError(
                f"{own} cannot solve this reaction at t = {self.grid.t.max():g}: "
                f"{reasons[not by_branching]}. Use {other}, or leave method out"
                + (f"; or ask for t ≤ {latest}" if latest else "")
            )
        latest = self._latest(lambda age: self.against_branching(age) and self.against_picard(age))
        mend = f"The latest t within reach is about {latest}"
        if self.age == math.inf and latest and float(latest) - self.grid.start > _LATE / 2:
            mend = f"Ask for a finite t, such as {latest}"
        return ValueError(
            f"t = {self.grid.t.max():g} is out of reach for this reaction. For branching, "
            f"{reasons[0]}; for Picard levels, {reasons[1]}. "
            + (mend if latest else "Give bounded data, and a reaction of bounded slope in u")
        )

    def _latest(self, objection: Callable[[float], str | None]) -> str | None:
        """A round time that serves, found by bisection in its logarithm."""
        high = self.age if self.age < math.inf else max(_LATE, 10 * float(self.grid.spans.max()))
        for low in high / np.cumprod(4.0 ** np.arange(1, 7)):
            if not objection(low):
                break
            high = low
        else:
            return None
        ages = np.geomspace(low, high, math.ceil(math.log(high / low, 1.15)) + 1).tolist()
        first = bisect.bisect_left(ages, True, 1, len(ages) - 1, key=lambda a: bool(objection(a)))
        low = 0.92 * ages[first - 1]  # a trial at that time differs a little from this one
        unit = 10.0 ** (math.floor(math.log10(low)) - 1)
        return f"{self.grid.start + math.floor(low / unit) * unit:.15g}"


_latest_found: list[Reach] = []


def reach_of(model: Model, grid: Grid) -> Reach:
    """The choice of a method and the plan ask in turn, so the last answer is kept."""
    for reach in _latest_found[:]:
        if reach.model is model and reach.grid is grid:
            return reach
    _latest_found[:] = [reach := Reach(model, grid)]
    return reach

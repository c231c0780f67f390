"""The estimator of a forward problem: each particle adds its mass to the cell that it is in.

With time steps all particles take short ones, so that u is never negative and no mass is made or
lost. A quarter have a copy with steps twice as long, which only measures the bias. In a long run
the steps go on shortening, so that the bias keeps pace with the noise.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fpde_dask._checks import Array
from fpde_dask._sizes import a_few, evenly, power_of_two
from fpde_dask.equation.cells import Cells
from fpde_dask.equation.domains.boundary import Boundary
from fpde_dask.equation.grid import Grid
from fpde_dask.equation.model import Model
from fpde_dask.estimation.allocation import affordable
from fpde_dask.estimation.estimator import Estimator
from fpde_dask.estimation.facts import Levels
from fpde_dask.estimation.methods import Method, Multilevel, QuasiMonteCarlo
from fpde_dask.estimation.movers import moving_of
from fpde_dask.estimation.particle_facts import particle_facts
from fpde_dask.estimation.points import SCRAMBLES, RandomPoints, SobolPoints
from fpde_dask.estimation.sums import Edges, Sums
from fpde_dask.estimation.transport import Transport, transport_for
from fpde_dask.estimation.tuning import Tuning
from fpde_dask.paths.request import ABSENT, Mover
from fpde_dask.sampling import binning, uniforms
from fpde_dask.sampling.dealing import deal_to_cells
from fpde_dask.sampling.walkers import Indices, take
from fpde_dask.scoring.births import Births, Born
from fpde_dask.scoring.particles import Cloud
from fpde_dask.trials.ages import AGES, birth_importance, worth_of_ages
from fpde_dask.trials.domain import check_domain
from fpde_dask.trials.emitters import find_emitters
from fpde_dask.trials.particle_steps import (
    TRIAL_STEPS,
    USUAL_PATHS,
    are_displaced,
    is_mistimed,
    steps_needed,
)
from fpde_dask.trials.reach import check_extrapolation
from fpde_dask.trials.series import check_series

_COPIED = 1 / 4
_MOST_NUMBERS, _MOST_PARTICLES = 2**21, 2**15
_TRIAL_SHARE = 0.75  # of a particle's cost; the trial of the steps is longer than others
_COSTLIEST = 3e4  # nanoseconds for a particle; its bias then shows
_UTMOST = 2e6  # nanoseconds for a particle, where cheaper steps would hide their bias
_SOBOL_ROWS = 32
_MOST_FRONTS = 64  # times at which a trial looks for a front at the boundary
_LEAST_ORDER = 1.5  # for refining; at order 1 the cost would grow like paths^1.5


class Particles(Estimator):
    """The first row of a block of uniforms is for the births."""

    revision = 2

    def __init__(self, model: Model, grid: Grid, method: Method, seed: int) -> None:
        super().__init__(model, grid, ())
        assert grid.cells
        self.cells: Cells = grid.cells
        self.is_stepped = isinstance(method, Multilevel)
        self.steps = TRIAL_STEPS
        self.groups = SCRAMBLES if isinstance(method, QuasiMonteCarlo) else 1
        self.rows = grid.rows[np.argsort(grid.abar[grid.rows], kind="stable")]
        self.births: Births | None = None
        self.transport: Transport | None = None

        check_series(model, grid)
        emitters, notes, warnings = find_emitters(model, grid)
        starts = grid
        if emitters:
            self.births = Births(emitters, grid.start, birth_importance(emitters, grid.abar))
            starts = Grid(grid.t, self._some_starts().T, dim=grid.dim, start=grid.start)
        check_extrapolation(model, starts)
        if domain := model.domain:
            check_domain(domain, starts)
        self.walls = Boundary(domain, grid.dim) if domain and model.conditions else None
        if emitters and self.rows.size:
            moving = moving_of(model, stepped=self.is_stepped)
            self.transport = transport_for(model, starts, self.cells.narrowest, moving)
            notes += self.transport.notes
        self.seed, self.starts = seed, starts
        self.name = "scrambled " if self.groups > 1 else ""
        self.name += self.transport.name if self.transport else "particles"
        self.notes, self.warnings = tuple(notes), tuple(warnings)

    def objection(self, revision: int, paths: int) -> str | None:
        """Revision 1 drew the same births from looser boxes."""
        return None

    def _some_starts(self) -> Array:
        born = self._trial_births(2**12 if self.grid.dim < 2**8 else 16)
        return np.unique(born.points[:, evenly(born.points.shape[1], 64)], axis=1)

    def tried(self) -> Tuning:
        """When to have particles born, and how short their steps must be."""
        if not (self.transport and self.births):
            return Tuning(steps=TRIAL_STEPS)
        most = max(min(_MOST_NUMBERS // 4 // self.grid.dim, 2**14), 64)
        count = affordable(_TRIAL_SHARE * self._moving_cost, 64, most)
        worth = np.empty(0)
        if self.births.has_source:
            worth = self._worth_of_ages(self.transport, min(count, 2**11))
            self._oversample_the_young(worth)
        if self.is_stepped:
            self._choose_steps(self.transport, self._moving_cost, count)
        return Tuning(steps=self.steps, worth_of_ages=tuple(worth.tolist()))

    def take(self, tuning: Tuning) -> None:
        self.steps, moving = tuning.steps, self._moving_cost
        if tuning.worth_of_ages:
            self._oversample_the_young(np.array(tuning.worth_of_ages))
        if self.is_stepped:
            moving *= (1 + 2 * _COPIED) * self.steps / TRIAL_STEPS
        self._set_sizes(moving)
        facts = particle_facts(self.model, self.grid, self.starts, self.births, self.groups)
        notes = facts.notes + self.notes
        self.facts = replace(facts, levels=self._levels(), notes=notes, warnings=self.warnings)

    @functools.cached_property
    def _moving_cost(self) -> float:
        """Rough nanoseconds for a particle, at `TRIAL_STEPS` if it takes steps."""
        if not self.transport:
            return 0.0
        return self.transport.cost * (self._trial_steps(self.transport) if self.is_stepped else 1)

    def _set_sizes(self, moving: float) -> None:
        grid = self.grid
        inputs = 1 + (self.transport.inputs if self.transport else 0)
        seeing = 8 + 2 * grid.dim + self.cells.layers * (2 + 2 * len(self.cells.sides))
        self.cost = 20 + moving + len(grid.t) * seeing
        held = max((len(grid.t) + 4) * (grid.dim + 3), inputs)
        block = power_of_two(_MOST_NUMBERS / held, min(256, 2**24 // held + 1), _MOST_PARTICLES)
        # A batch has sums for all cells, which must cost little beside its particles.
        self.least_batch = power_of_two(400 * grid.size / self.cost, block, 2**24)
        self.points = RandomPoints(inputs, block)
        if self.groups > 1:
            is_sobol = np.arange(inputs) < _SOBOL_ROWS
            self.points = SobolPoints(is_sobol, block, self.seed, self.groups, 1, None)

    def _choose_steps(self, transport: Transport, cost: float, count: int) -> None:
        """`cost` is that of a particle at `TRIAL_STEPS`."""
        spans = a_few(self.grid.abar[self.rows][::-1], 4)[::-1]
        mover = transport.mover(TRIAL_STEPS, coupled=True)
        pairs = self._trial(transport, mover, self._trial_births(count), spans)
        needed = steps_needed(pairs, self.cells, transport.order)
        self.steps = min(needed, max(int(TRIAL_STEPS * _COSTLIEST / cost), TRIAL_STEPS))
        born = self._trial_births(min(count, 256))
        while self._is_displaced(transport, born):
            if cost * self.steps / TRIAL_STEPS > _UTMOST:
                raise ValueError(
                    "the shortest time steps that can be afforded would misplace the plume by "
                    "much of its own width. Use wider cells or an earlier t"
                )
            self.steps *= 2

    def _is_displaced(self, transport: Transport, born: Born) -> bool:
        mover = transport.mover(self.steps, coupled=True)
        domain = self.model.domain
        spans = a_few(self.grid.abar[self.rows][::-1], _MOST_FRONTS)[::-1]
        pairs = list(self._trial(transport, mover, born, spans))
        if domain and transport.follower.can_leave and any(is_mistimed(p, domain) for p in pairs):
            return True
        return are_displaced((pairs[k] for k in evenly(len(pairs), 4)), self.cells)

    def _trial_steps(self, transport: Transport) -> float:
        """That a particle takes."""
        taken: list[float] = []
        mover = transport.mover(TRIAL_STEPS, taken=taken)
        last = self.grid.abar[self.rows[-1:]]
        list(self._trial(transport, mover, self._trial_births(64), last))
        return taken[0]

    def _worth_of_ages(self, transport: Transport, count: int) -> Array:
        born = self._trial_births(count)
        ages = AGES * self.grid.abar.max()
        born = Born(born.points, ABSENT, np.ones(len(born.masses)))
        clouds = self._trial(transport, transport.mover(2), born, ages)
        return worth_of_ages((each for (each,) in clouds), self.cells)

    def _oversample_the_young(self, worth: Array) -> None:
        births = self.births
        assert births
        importance = birth_importance(births.emitters, self.grid.abar, worth)
        self.births = Births(births.emitters, births.start, importance)

    def _trial_births(self, count: int) -> Born:
        assert self.births
        rng = np.random.default_rng(0)
        for tried in (count, 64 * count):
            born = self.births.draw((np.arange(tried) + 0.5) / tried, rng)
            if born.masses.any():
                return born if born.masses.all() else born.some(np.flatnonzero(born.masses))
        raise ValueError(
            "no trial particle found the mass of initial and source, which fills too little of "
            "the space about it; write it more simply, or give a list of PointSource"
        )

    def _trial(
        self, transport: Transport, mover: Mover, born: Born, spans: Array
    ) -> Iterator[list[Cloud]]:
        rng = np.random.default_rng(0)
        u = uniforms.fill(rng, np.empty((transport.inputs, len(born.masses))))
        return transport.follower.clouds(mover, born, spans, u, rng)

    def _levels(self) -> Levels | None:
        if not self.is_stepped:
            return None
        order = self.transport.order if self.transport else 1.0
        return Levels(self.steps, order, np.array([1.0, _COPIED]), 2, cells=self.cells)

    def sums(self, rng: np.random.Generator, first: int, count: int, centre: Array) -> Sums:
        sums = self.no_sums(centre.shape)
        densities = 1 / self.cells.volumes
        copied = min(max(math.ceil(_COPIED * count), 2), count) if self.is_stepped else 0
        own = sums.level(0) if self.is_stepped else sums
        for part, coupled in ((copied, True), (count - copied, False)):
            for group, edges, u in self.points.blocks(rng, first, part) if part else ():
                own.add_paths(group, edges)
                if coupled:
                    sums.level(1).add_paths(group, edges)
                if not (self.births and u.size):
                    continue
                # Strata give each release and each stretch of time its due share.
                shares = (
                    u[0] % 1 if self.groups > 1 else (np.arange(u.shape[1]) + u[0] % 1) / u.shape[1]
                )
                born = self.births.draw(shares, rng)
                u = u[1:]
                replicates = (
                    own.replicates_of(len(shares)) if own.replicates else np.empty(0, np.intp)
                )
                if not born.masses.all():  # the others may lie outside the domain
                    kept = np.flatnonzero(born.masses)
                    born = born.some(kept)
                    u = take(u, kept)
                    replicates = replicates[kept] if replicates.size else replicates
                    edges = np.searchsorted(kept, edges.astype(np.intp)).astype(np.uint64)
                for row, clouds in self._clouds(born, u, rng, first, coupled):
                    clouds = list(map(self._off_the_walls, clouds))
                    self._add(sums, group, edges, row, clouds, densities)
                    if own.replicates:
                        self._deal(own.replicates.powers, replicates, row, clouds[0], densities)
        return sums

    def _off_the_walls(self, cloud: Cloud) -> Cloud:
        """A particle that rests on a wall belongs to the cell inside, whose edge may be there."""
        if not self.walls:
            return cloud
        points = self.walls.drawn_in(cloud.points, self.cells.rounding, self.cells.sides)
        return cloud._replace(points=points)

    def _deal(
        self, totals: Array, replicates: Indices, row: int, cloud: Cloud, densities: Array
    ) -> None:
        for cells in self.cells.located(cloud.points):
            deal_to_cells(cells, cloud.masses, densities, replicates, row, totals)
        for column, masses in enumerate(cloud.totals, self.cells.count):
            if masses.size:
                totals[:, row, column] += np.bincount(replicates, masses, len(totals))

    def _clouds(
        self, born: Born, u: Array, rng: np.random.Generator, first: int, coupled: bool
    ) -> Iterator[tuple[int, list[Cloud]]]:
        grid = self.grid
        count = len(born.masses)
        for row in np.flatnonzero(grid.abar == 0).tolist():
            points = np.ascontiguousarray(np.broadcast_to(born.points, (grid.dim, count)))
            masses = born.masses * (born.delays == 0) if born.delays.size else born.masses
            yield row, [Cloud(points, masses, ABSENT)]
        if transport := count and self.transport:
            finer = max(first / USUAL_PATHS, 1.0) ** (0.5 / max(transport.order, _LEAST_ORDER))
            mover = transport.mover(math.ceil(self.steps * finer), coupled=coupled)
            clouds = transport.follower.clouds(mover, born, grid.abar[self.rows], u, rng)
            yield from zip(self.rows.tolist(), clouds, strict=True)

    def _add(
        self, sums: Sums, group: int, edges: Edges, row: int, clouds: list[Cloud], densities: Array
    ) -> None:
        fine = clouds[0]
        coarse = clouds[-1]
        sums = Sums(sums.counts, sums.powers)
        own, copies = (sums.level(0), sums.level(1)) if self.is_stepped else (sums, sums)
        others = self.cells.located(coarse.points)
        for cells in self.cells.located(fine.points):
            binning.add(cells, fine.masses, densities, group, edges, row, own.powers)
            if coarse is not fine:
                pair = cells, fine.masses, next(others), coarse.masses
                binning.add_differences(*pair, densities, row, copies.powers)
        for column, (one, other) in enumerate(
            zip(fine.totals, coarse.totals, strict=True), self.cells.count
        ):
            if one.size:
                own.add_samples(group, edges, row, [column], one[:, None], np.zeros(1))
                if coarse is not fine:
                    copies.add_samples(
                        group, edges, row, [column], (one - other)[:, None], np.zeros(1)
                    )

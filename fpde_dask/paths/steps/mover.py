"""Paths by time steps that each walker fits to where it is. One path serves all times.

Under a `StepClock` all times are real ones. If that runs backward, a request is for one horizon.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fpde_dask import _checks
from fpde_dask._checks import Array
from fpde_dask.equation.domains.boundary import Boundary
from fpde_dask.equation.domains.faces import outside_of
from fpde_dask.formulas.lowering import Point
from fpde_dask.formulas.nodes import Node, dot
from fpde_dask.formulas.tape import Tape
from fpde_dask.formulas.trees import leaves
from fpde_dask.paths.request import ABSENT, Exits, Mover, PathRequest, Paths, Sighting
from fpde_dask.paths.steps import faults
from fpde_dask.paths.steps.contacts import WallTapes
from fpde_dask.paths.steps.outcomes import Outcomes
from fpde_dask.paths.steps.pacing import Scales
from fpde_dask.paths.steps.scheme import Scheme
from fpde_dask.paths.steps.state import TOO_THIN, Settings
from fpde_dask.paths.walls import absorbing
from fpde_dask.sampling import arrays, lanes, uniforms
from fpde_dask.sampling.walkers import take

_MOST_STEPS = 2**18  # times 1/δ
_NOISE_AT_ONCE = 2**15
_UNKNOWN_DETAIL = 1e-2  # of the distance that paths cover
_PROBES = 2.0 ** -np.arange(0, 24, 1.5)


class Stepper:
    """The tapes of a scheme, without its graph."""

    def __init__(self, scheme: Scheme) -> None:
        outcomes = Outcomes(scheme)
        self.medium, self.domain = scheme.medium, scheme.domain
        self.has_bridges, self.is_discontinuous = scheme.has_bridges, scheme.is_discontinuous
        self.start, self.probe = scheme.start, scheme.probe
        self.step, self.wiring = scheme.wire(list(outcomes.recorded))
        self.sighting, self.ending = outcomes.sighting, outcomes.ending
        self.elapsed_column, self.t_column = outcomes.elapsed, outcomes.t
        self.cost = 4 + 5 * self.medium.dim + 0.2 * len(self.step.code) + 20 * len(self.step.calls)
        """Rough nanoseconds for a step."""
        self.is_weighted = isinstance(scheme.record.start.weight, Node)
        self.first_place = next(
            k for k, row in enumerate(scheme.inputs) if row is scheme.record.start.x[0]
        )
        horizon = Node()
        clock = self.medium.clock
        self.first_moment = Tape([horizon], [clock.now(horizon, 0.0), horizon]) if clock else None
        self.walls = WallTapes(scheme.reflection, outcomes) if scheme.reflection else None
        if self.domain:
            self.boundary = Boundary(self.domain, self.medium.dim)
            x = Point.inputs(self.medium.dim)
            faces = self.domain.faces(x)
            self.details = {face.finest for face in absorbing(faces)}
            self.is_convex = all(face.is_convex for face in faces)
            face = outside_of(absorbing(faces) or faces)
            along = face.depth / (dot(face.slopes.values(), face.slopes.values()) + 1e-300)
            self.to_wall = Tape(
                x, [each - along * face.slopes.get(j, 0.0) for j, each in enumerate(x)]
            )


@dataclass
class TimeSteps(Mover):
    """δ is 1/`steps`."""

    stepper: Stepper
    scales: Scales
    steps: int = 2
    coupled: bool = False
    """Whether each path has a copy with twice the δ."""
    is_trial: bool = False
    taken: list[float] | None = None
    """If given, it gets the intervals that a walker of each block took."""
    theta: float | None = None
    """If given, it stands in for `first_theta`, which costs too much for each particle."""
    gathers_at_stops = True

    @property
    def shares_times(self) -> bool:  # type: ignore[override]
        clock = self.stepper.medium.clock
        return not clock or clock.runs_forward

    def move(self, request: PathRequest, rng: np.random.Generator) -> list[Paths]:
        paths = len(request.horizon)
        places = request.places
        if places > 1 and self.stepper.medium.is_uniform and not self.is_trial:
            alone = request._replace(starts=np.zeros((len(request.starts), 1)))
            return [_from_each(each, request.starts) for each in self.move(alone, rng)]
        stops = np.array([stop.time for stop in request.stops]).reshape(-1, paths)
        order = None if (stops[1:] >= stops[:-1]).all() else np.argsort(stops, axis=0)
        block = self._block(
            request, stops if order is None else np.take_along_axis(stops, order, 0), rng
        )
        records, steps = self._drive(block, rng)
        seen = block.seen.swapaxes(1, 2)
        if self.taken is not None:
            self.taken.append(steps)
        if order is not None:
            ranks = np.repeat(np.argsort(order, axis=0), places, axis=1)
            seen[:, :-1] = np.take_along_axis(seen[:, :-1], ranks[None], axis=1)
        exit_draws = np.empty((2, 0))
        if self.stepper.domain or request.source:
            exit_draws = np.repeat([rng.random(paths), rng.standard_normal(paths) ** 2], places, 1)
        times = np.repeat(stops, places, axis=1) if places > 1 else stops
        answers = []
        for copy, each in enumerate(seen):
            found = self._answer(request, records, each, times, exit_draws, rng)
            if (walls := self.stepper.walls) and walls.is_marked:
                found = found._replace(contacts=walls.contacts(records, copy, len(seen)))
            answers.append(found._replace(steps=steps))
        return answers

    def _settings(self, steps: float) -> list[float]:
        delta = 1 / steps
        # A bridge makes a step exact at the nearest face, so steps need only keep clear of others.
        wall_share = np.sqrt(delta) / 4 if self.stepper.has_bridges else delta
        return list(leaves(Settings(delta, wall_share, self.scales, float(self.is_trial))))

    def _block(self, request: PathRequest, stops: Array, rng: np.random.Generator) -> lanes.Block:
        paths = len(request.horizon)
        copies = 1 + self.coupled
        walkers = paths * request.places
        first = self._first_states(request)
        horizon = np.maximum(request.horizon, stops[-1]) if len(stops) else request.horizon
        # A first step of random length keeps paths from all missing the same things.
        shift, roulette = 1 - rng.random((2, paths))
        clock = self.stepper.medium.clock
        chance = rng.random(paths) if self.stepper.walls or (clock and clock.traps) else roulette
        shortening = np.array([1 - (-2 * shift) % 1, shift][2 - copies :])
        return lanes.Block(
            np.ascontiguousarray(np.swapaxes(first, 1, 2)),
            request.places,
            np.array([horizon, roulette, chance]),
            shortening,
            np.ascontiguousarray(np.vstack([stops, np.full(paths, np.nan)]).T),
            np.empty((copies, walkers, len(stops) + 1), dtype=np.int32),
            _MOST_STEPS * self.steps,
        )

    def _first_states(self, request: PathRequest) -> list[Array]:
        """For each copy."""
        starts = request.starts
        count = request.starts.shape[1]
        horizons = request.horizon if request.own_starts else np.full(count, request.horizon[0])
        moments = self._moments(horizons)
        theta = np.full(count, self.theta) if self.theta else self.first_theta(starts, horizons[0])
        first = [
            self._first_state(starts, moments, theta, self.steps / (1 + copy))
            for copy in range(1 + self.coupled)
        ]
        if self.theta and (k := _checks.first(np.isnan(first[0]).any(axis=0))) is not None:
            self.first_theta(starts[:, k : k + 1], horizons[k])  # which names the cause
        return first

    def _moments(self, horizons: Array) -> Array:
        """Rows of the real time at which paths with these horizons begin, and the horizons."""
        tape = self.stepper.first_moment
        return tape(horizons[None]) if tape else np.zeros((2, len(horizons)))

    def _first_state(self, starts: Array, moments: Array, theta: Array, steps: float) -> Array:
        stepper = self.stepper
        floor = np.zeros(len(theta))
        if stepper.domain:
            # A plane stands for a face to within the square of a step; a jump has no such help.
            exponent = 1 if stepper.has_bridges else 4
            finest = min(
                (each or _UNKNOWN_DETAIL * self.scales.length for each in stepper.details),
                default=np.inf,
            )
            depths = -stepper.domain.measure(starts)
            if stepper.walls:
                depths = np.minimum(stepper.walls.depth(starts)[0], self.scales.length)
            floor = np.minimum(depths, finest) / steps**exponent
            floor = np.maximum(floor, stepper.boundary.floors(starts))
        return stepper.start(
            np.vstack([_rows(self._settings(steps), len(theta)), moments, floor, theta, starts])
        )

    def first_theta(self, starts: Array, horizon: float) -> Array:
        """The longest time within whose reach θ is no shorter: a slope may vanish at the start."""
        stepper, (dim, places) = self.stepper, starts.shape
        moment = self._moments(np.array([horizon]))[:, 0].tolist()
        times = self.scales.earliest * np.append(_PROBES, 0.0)
        reach = self.scales.length * stepper.medium.scaling.reach(times / self.scales.life)
        offsets = np.multiply.outer([1, -1], reach)[None, :, :, None]
        points = (
            (starts[:, None, None] + offsets).reshape(dim, -1) if dim * places < 2**16 else starts
        )
        given = np.vstack([_rows((*self._settings(1), *moment, 0.0), points.shape[1]), points])
        rate, is_sound, depth = stepper.probe(given)
        if not is_sound[-places:].all():
            raise faults.unsound(stepper.medium, starts[:, is_sound[-places:].argmin()], moment[0])
        rates = np.where((depth > 0) & (is_sound > 0), rate, 0.0)
        if points is starts:
            return np.full(places, self.scales.earliest * _PROBES[4])
        rates = np.maximum.accumulate(rates.reshape(2, -1, places).max(axis=0)[::-1])[::-1]
        return np.minimum(times[:, None], 1 / np.maximum(rates, 1e-300)).max(axis=0)

    def _drive(self, block: lanes.Block, rng: np.random.Generator) -> tuple[Array, float]:
        """Run the walkers to their ends. Returns the records, and the mean count of intervals."""
        stepper, step, (copies, walkers, stops) = self.stepper, self.stepper.step, block.seen.shape
        columns = min(step.columns, copies * walkers)
        settings = _rows(self._settings(self.steps), 1)
        registers = step.registers(columns)
        first = int(stepper.wiring.noise[-1]) + 1
        registers[first : first + len(settings)] = settings
        labels = np.zeros((lanes.DUE + 1, columns), np.intp)
        next_stop = np.empty(columns)
        counters = np.zeros(lanes.ROUNDS + 1, np.intp)
        noise = np.empty((1, 0))
        room = copies * walkers * min(stops, 16) + columns
        records = np.empty((room, len(stepper.wiring.recorded) + 1))
        while outcome := lanes.drive(
            step.code, stepper.wiring, block, records, noise, registers, labels, next_stop, counters
        ):
            if outcome == lanes.NEEDS_CALL:
                step.make_call(counters[lanes.LINE], registers, counters[lanes.LANES] * copies)
                counters[lanes.LINE] += 1
            elif outcome == lanes.NEEDS_NOISE:
                wanted = min(
                    max(4 * walkers, counters[lanes.STEPS] // 4, 1024),
                    _NOISE_AT_ONCE // stepper.medium.dim,
                )
                noise = self._noise(rng, max(wanted, columns))
                counters[lanes.USED] = 0
            elif outcome == lanes.NEEDS_ROOM:
                records = np.concatenate([records, np.empty_like(records)])
            elif outcome == lanes.ENDLESS:
                rows = slice(stepper.first_place, stepper.first_place + stepper.medium.dim)
                raise faults.endless(block.most_steps, registers[rows, counters[lanes.CULPRIT]])
            else:
                fate, _, *rest = records[counters[lanes.CULPRIT]]
                point = np.array(rest[: stepper.medium.dim])
                t = records[counters[lanes.CULPRIT], stepper.t_column] if stepper.t_column else 0.0
                raise (
                    faults.TooThin(point)
                    if fate == TOO_THIN
                    else faults.unsound(stepper.medium, point, t)
                )
        return records[: counters[lanes.RECORDS]], counters[lanes.STEPS] / walkers

    def _noise(self, rng: np.random.Generator, count: int) -> Array:
        noise = self.stepper.medium.draw(rng, count)
        if clock := self.stepper.medium.clock:
            noise = np.vstack([noise, clock.draw(rng, count)])
        if not self.stepper.has_bridges:
            return noise
        return np.vstack([noise, -arrays.log_uniform(uniforms.fill(rng, np.empty(count)))])

    def _answer(
        self,
        request: PathRequest,
        records: Array,
        seen: np.ndarray,
        times: Array,
        draws: Array,
        rng: np.random.Generator,
    ) -> Paths:
        stepper, exit_time, weights, total, ends = self.stepper, ABSENT, ABSENT, ABSENT, ABSENT
        if stepper.domain or request.source:
            (ending,) = stepper.ending.tabulate(records, seen[-1:], draws[None])
            (exit_time, weights, total), ends = ending[:3], ending[3:]
        dim = stepper.medium.dim
        is_weighted = stepper.domain or stepper.is_weighted
        wanted = None if is_weighted else dim + bool(request.source)
        found = stepper.sighting.tabulate(records, seen[:-1], times[:, None], wanted)
        sightings = []
        for stop, time, rows, own in zip(request.stops, times, found, seen, strict=False):
            points = rows[:dim]
            gathered, weight, inside = [*list(rows[dim:]), ABSENT, ABSENT, ABSENT][:3]
            if stepper.domain:
                is_in_time = time < exit_time
                gathered = np.where(is_in_time, gathered, total) if request.source else ABSENT
                if stepper.walls and stop.locates:
                    stepper.walls.bring_back(points, inside, records, own)
                is_inside = stepper.domain.contains(points) if stop.locates else is_in_time
                weight = (inside if stop.locates else weight) * is_inside
            sightings.append(Sighting(points if stop.locates else ABSENT, ABSENT, weight, gathered))
        exits = None
        if request.exterior:
            left = np.flatnonzero(np.isfinite(exit_time))
            points = (
                self._outside(take(ends, left), rng) if request.exterior.moves else take(ends, left)
            )
            exits = Exits(left, exit_time[left], weights[left], points)
        return Paths(
            sightings,
            exit_time,
            ends,
            exits,
            total,
            duration=records[seen[-1], stepper.elapsed_column],
            exit_weight=weights,
        )

    def _outside(self, points: Array, rng: np.random.Generator) -> Array:
        """A path that cannot jump left at the boundary itself, not at a plane that touches it."""
        stepper = self.stepper
        assert stepper.domain
        if not (stepper.has_bridges and points.size):
            return points
        points = stepper.to_wall(stepper.to_wall(points))
        depths = -stepper.domain.measure(points)
        gaps = np.where(depths < 0, 0.0, depths + 1e-13 * self.scales.length)
        return stepper.boundary.far_side(points, gaps, rng)[0]


def _from_each(paths: Paths, starts: Array) -> Paths:
    """The same paths on the whole space, moved from the origin to each place."""

    def repeated(values: Array) -> Array:
        return np.repeat(values, starts.shape[1]) if values.size else values

    def moved(points: Array) -> Array:
        return (
            (points[..., None] + starts[:, None]).reshape(len(starts), -1)
            if points.size
            else points
        )

    sightings = [Sighting(moved(each[0]), *map(repeated, each[1:])) for each in paths.sightings]
    numbers = "exit_time", "gathered", "duration", "exit_weight"
    found: dict[str, Any] = {name: repeated(getattr(paths, name)) for name in numbers}
    return paths._replace(sightings=sightings, ends=moved(paths.ends), **found)


def _rows(numbers: Sequence[float], count: int) -> Array:
    return np.repeat(np.array(numbers, dtype=float)[:, None], count, axis=1)

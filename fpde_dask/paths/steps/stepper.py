"""Paths by time steps, alone or beside a copy with steps twice as long on the same noise.

A step is half a step of the drift's flow, the noise, and the other half (Strang's splitting). It is
of second order where the noise is constant. Coefficients are evaluated only inside a domain.

A path that is looked at only between steps can leave a domain and return unseen. Where the chance
of that is known, as for a Brownian bridge, each step loses that share of its weight to the outside.
"""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fpde_dask import _checks
from fpde_dask._checks import Array
from fpde_dask.equation.coefficients import Field
from fpde_dask.equation.domains.boundary import undefined_distance
from fpde_dask.equation.grid import show_point
from fpde_dask.equation.problem import Problem, domain_of, exterior_of, fields_of
from fpde_dask.sampling import arrays, stepping, uniforms
from fpde_dask.sampling.walkers import Indices, take

_NOISE_AT_ONCE = 2**14
_MOST_SUBSTEPS = 20_000
_LONGEST_MOVE = 1e200
_NEGLIGIBLE, _MOST_PROJECTED_DIM = 1e-12, 8
_UNIT = np.ones(1)

STEP, STEPS, PHASE, DEPTH, LOSS, GATHERED = range(6)


class Leg(NamedTuple):
    """Where each walker ended; number path·places + place is in that column."""

    points: Array

    exit_time: Array
    """Infinite for a walker that stayed inside."""

    kept: Array
    """exp(−∫ q), times the chance that it has not left unseen."""

    gathered: Array

    strain: float = 0.0
    """The share of the steps that were too long for the drift."""


class StepRequest(NamedTuple):
    """What a set of paths is to do."""

    step: Array
    steps: Array
    """For each path; infinite if only the boundary ends it."""

    source: Callable[[Array], Array] | None = None
    killing_rate: float = 0.0
    """The part of the decay that the paths' durations already stand for."""

    most_steps: float = np.inf

    phase: Array | None = None
    """For each path, the share of a step's flow that comes before its noise; None is a half."""

    exterior: Callable[[Indices, Array, Array], Array] | None = None
    """h for these walkers, if they left at these times and near these points."""


class Stepper:
    """Takes time steps of given lengths. `scale` is a length over which the paths move."""

    def __init__(self, problem: Problem, scale: float) -> None:
        space, fields = problem.space, fields_of(problem)
        self.space, self.domain, self.scale = space, domain_of(problem), scale
        self.drift, self.decay = fields.get("drift"), fields.get("decay")
        self.noise = fields.get(space.noise_name or "")
        # An expression may be tried just outside a domain; a callable may not.
        self.is_opaque = bool(self.drift and not all(f.expression for f in self.drift.functions))
        self.rate = 0.0 if self.decay else problem.decay
        self.velocity = space.velocity[:, None] if not self.drift and space.drifts else None
        plain: dict[str, Any] = {"drift": 0.0} | ({self.noise.name: 1.0} if self.noise else {})
        self.unit = replace(space, **plain)
        self.bridge_rate = self._bridge_rate(exterior_of(problem).moves)

    def _bridge_rate(self, projects: bool) -> float:
        """The unit noise's variance in a unit of time; 0 unless a bridge gives its unseen exits.

        That needs noise that is alike in all directions, and walls that never point inwards.
        """
        space, field, form = self.space, self.noise, self.unit.isotropic()
        is_scalar = not field or space.dim == 1 or field.shapes == [()]
        is_scalar |= bool(field and not field.is_callable and not field.shape)
        is_round = not space.has_jumps and is_scalar and form and form.root is None
        is_cheap = not projects or space.dim <= _MOST_PROJECTED_DIM
        serves = self.domain and self.domain.is_convex and is_round and is_cheap
        return 2 * form.diffusivity if form and serves else 0.0

    def carry(
        self,
        starts: Array,
        request: StepRequest,
        rng: np.random.Generator,
        *,
        coupled: bool,
        compiled: bool,
    ) -> list[Leg]:
        """Each path from each column of `starts`: the fine leg, then if `coupled` the coarse."""
        tracks = [_Track(self, starts, request, ratio, compiled) for ratio in (1, 2)[: 1 + coupled]]
        places, dim, done = starts.shape[1], self.space.dim, 0
        paths, log_step = np.arange(len(request.step)), arrays.log(request.step)
        while any(track.walkers.size for track in tracks):
            if done > request.most_steps:
                stuck = next(track.x[:, 0] for track in tracks if track.walkers.size)
                raise ValueError(
                    f"a path will not end: after {done:,} steps it is still inside, at x = "
                    f"{show_point(stuck)}. The motion may be unable to reach the boundary"
                )
            if self.domain:
                paths = functools.reduce(np.union1d, (track.walkers // places for track in tracks))
            count = int(
                min(max(_NOISE_AT_ONCE // (dim * len(paths)), 2), request.steps.max() - done, 64)
            )
            count += count % 2
            u = uniforms.fill(rng, np.empty((self.unit.inputs, count * len(paths))))
            noise = self.unit.spread(self.unit.draw(u), np.tile(log_step[paths], count))
            noise = np.ascontiguousarray(noise.reshape(dim, count, -1).swapaxes(0, 1))
            for track, own in zip(
                tracks, (noise, noise[::2] + noise[1::2] if coupled else noise), strict=False
            ):
                track.listen_to(paths)
                for increments in own:
                    track.advance(increments)
            done += count
        return [track.leg() for track in tracks]

    def bad_noise(self, field: Field, value: Array, point: Array) -> ValueError:
        where = f"at x = {show_point(point)}, which a path reached"
        if np.isnan(value).any():
            return field.functions[0].not_finite(np.nan, point)
        if np.abs(value).max() > 1e100:
            return self.explodes(point)
        if value.ndim == 2 and len(value) > 1:
            if (axis := _checks.first(np.diag(value) < 0)) is not None:
                return ValueError(
                    f"{field.name} gives x{axis + 1} a negative variance ({value[axis, axis]:.4g}) "
                    f"{where}. Steps can overshoot a variance's zero, so write max(…, 0) for the "
                    "variable in every entry"
                )
            return ValueError(
                f"{field.name} is not symmetric and positive semi-definite {where}: it is "
                f"{value.round(6).tolist()}. Keep its correlations within [−1, 1] everywhere"
            )
        return ValueError(
            f"{field.name} is negative ({value.min():.4g}) {where}. Make it positive or zero "
            "everywhere, as max(…, 0) does, or give a domain that ends where it vanishes"
        )

    def explodes(self, point: Array) -> ValueError:
        return ValueError(
            f"the paths explode: one reached x = {show_point(point)}, on its way to infinity. "
            "Check the drift's sign and how fast the coefficients grow, or give a bounded domain"
        )


class _Track:
    """The walkers of one step length. Those that finish are packed away."""

    def __init__(
        self, stepper: Stepper, starts: Array, request: StepRequest, ratio: int, compiled: bool
    ) -> None:
        self.stepper, self.request, self.compiled = stepper, request, compiled
        self.places = starts.shape[1]
        self.x = np.tile(starts, len(request.step))
        count = self.x.shape[1]
        self.walkers, self.columns = np.arange(count), np.empty(0, dtype=np.intp)
        self.state = np.zeros((GATHERED + 1, count))
        self.state[STEP] = np.repeat(request.step * ratio, self.places)
        self.state[STEPS] = np.repeat(request.steps / ratio, self.places)
        self.state[PHASE] = 0.5 if request.phase is None else np.repeat(request.phase, self.places)
        self.ends, self.exit_time = np.empty(self.x.shape), np.full(count, np.inf)
        self.totals = np.zeros((2, count))
        self.done, self.first_end = 0, self.state[STEPS].min()
        self.flows = self.strained = 0
        self.rate = stepper.rate - request.killing_rate
        if stepper.domain:
            self.state[DEPTH] = np.tile(-stepper.domain.measure(starts), len(request.step))
        self._flow(self.state[STEP] * self.state[PHASE])
        self._look_outside()

    def listen_to(self, paths: Indices) -> None:
        """The noise now has a column for each of these paths."""
        if self.stepper.domain or (self.places > 1 and not self.columns.size):
            self.columns = np.searchsorted(paths, self.walkers // self.places)

    def advance(self, increments: Array) -> None:
        if not self.walkers.size:
            return
        noise = self._jump(take(increments, self.columns) if self.columns.size else increments)
        self._look_outside(noise)
        self.done += 1
        if self.done < self.first_end:
            self._flow(self.state[STEP])
            self._look_outside()
            return
        self._flow(self.state[STEP] * (1 - self.state[PHASE] * (self.state[STEPS] <= self.done)))
        self._look_outside()
        self._finish(self.state[STEPS] <= self.done)
        self.first_end = self.state[STEPS].min(initial=np.inf)

    def leg(self) -> Leg:
        kept = arrays.exp(-self.totals[0])
        return Leg(
            self.ends, self.exit_time, kept, self.totals[1], self.strained / max(self.flows, 1)
        )

    def _jump(self, increments: Array) -> Array:
        """Returns the coefficient of the noise."""
        stepper, moves, noise = self.stepper, increments, _UNIT
        if field := stepper.noise:
            noise = field(self.x, compiled=self.compiled)
            moves = stepper.space.scaled(increments, noise, self.state[STEP])
            if not stepping.all_within(moves, _LONGEST_MOVE):
                i = int(np.flatnonzero(~(np.abs(moves) <= _LONGEST_MOVE).all(axis=0))[0])
                raise stepper.bad_noise(field, noise[..., i], self.x[:, i])
        self.x += moves
        return noise

    def _flow(self, durations: Array) -> None:
        stepper = self.stepper
        if not self.walkers.size:
            return
        if stepper.drift:
            self._follow_drift(durations)
        elif stepper.velocity is None:
            self._integrate(self.x, durations, slice(None))
        else:
            moves = stepper.velocity * durations
            self._integrate(
                self.x if stepper.domain else self.x + moves / 2, durations, slice(None)
            )
            self.x += moves

    def _follow_drift(self, durations: Array) -> None:
        """One midpoint step; shorter ones for the few walkers that a stiff drift would throw."""
        tries = durations.copy()
        taken, refused = self._try(self.x, durations, tries, slice(None))
        self.flows, self.strained = self.flows + len(tries), self.strained + refused
        if not refused:
            return
        slow = np.flatnonzero(taken == 0)
        x, left, tries = take(self.x, slow), durations[slow], tries[slow]
        for _ in range(_MOST_SUBSTEPS):
            np.minimum(tries, left, out=tries)
            left -= self._try(x, left, tries, slow)[0]
            if not left.all():
                self.x[:, slow], going = x, np.flatnonzero(left)
                if not going.size:
                    return
                x, left, tries, slow = take(x, going), left[going], tries[going], slow[going]
        raise ValueError(
            f"the drift is too stiff to follow near x = {show_point(x[:, 0])}; check it for a pole"
        )

    def _try(
        self, x: Array, left: Array, tries: Array, which: Indices | slice
    ) -> tuple[Array, int]:
        careful = not isinstance(which, slice)  # a substep may start outside the domain
        stepper, middle, taken = self.stepper, np.empty(x.shape), np.empty(len(tries))
        first = self._drift_at(x, 0.0, masked=careful)
        if not stepping.halfway(x, first, tries, middle):
            self._check_drift(x, first)
        second = self._drift_at(middle, first, masked=careful or stepper.is_opaque)
        at = x.copy() if stepper.domain and (stepper.decay or self.request.source) else middle
        refused = stepping.flow(x, first, second, stepper.scale, left, tries, taken)
        if stepper.decay or self.request.source or self.rate:
            moved = taken > 0
            if careful and stepper.domain:
                moved &= stepper.domain.contains(at)
            if not moved.all():
                at, which = at.compress(moved, axis=1), np.arange(len(self.walkers))[which][moved]
            self._integrate(at, taken[moved], which)
        return taken, refused

    def _drift_at(self, points: Array, outside: Array | float, masked: bool) -> Array:
        drift, domain = self.stepper.drift, self.stepper.domain
        assert drift
        if not (domain and masked) or (inside := domain.contains(points)).all():
            return drift(points, compiled=self.compiled)
        values = np.zeros(points.shape) + outside
        if inside.any():
            values[:, inside] = drift(points.compress(inside, axis=1), compiled=self.compiled)
        return values

    def _check_drift(self, x: Array, drift: Array) -> None:
        """An infinite drift that points back towards the origin does no harm."""
        outward = (np.abs(drift) >= stepping.FASTEST) & (np.sign(drift) == np.sign(x))
        if (i := _checks.first(outward.any(axis=0))) is not None:
            raise self.stepper.explodes(x[:, i])
        if (i := _checks.first(np.isnan(drift).any(axis=0))) is not None:
            assert self.stepper.drift
            raise self.stepper.drift.functions[0].not_finite(np.nan, x[:, i])

    def _integrate(self, points: Array, durations: Array, which: Indices | slice) -> None:
        """Add the decay and the source over these durations, by their values at `points`."""
        decay, source = self.stepper.decay, self.request.source
        if not (decay or source or self.rate) or not durations.size:
            return
        rate: Array | float = self.rate
        if decay:
            rate = np.minimum(decay(points, compiled=self.compiled), 1e200) + rate
            if (i := _checks.first(~np.isfinite(rate))) is not None:
                raise decay.functions[0].not_finite(rate[i], points[:, i])
        lost = rate * durations
        if source and (decay or self.rate or self.stepper.bridge_rate):
            durations = durations * arrays.exp(-self.state[LOSS, which]) * arrays.mean_kept(lost)
        if source:
            self.state[GATHERED, which] += durations * source(points)
        self.state[LOSS, which] += lost

    def _look_outside(self, noise: Array | None = None) -> None:
        """After the flow, or after a jump with this `noise`."""
        stepper = self.stepper
        is_still = noise is None and not stepper.drift and stepper.velocity is None
        if not stepper.domain or is_still or not self.walkers.size:
            return
        distances = stepper.domain.measure(self.x)
        if stepper.bridge_rate:
            if noise is not None:
                self._bridge(-distances, stepper.bridge_rate * noise.ravel())
            self.state[DEPTH] = -distances
        if distances.max() < 0:
            return
        if (i := _checks.first(np.isnan(distances))) is not None:
            raise undefined_distance(self.x[:, i])
        left = np.flatnonzero(distances >= 0)
        self.exit_time[self.walkers[left]] = self._elapsed(left, 0.5 * (noise is None))
        self._finish(distances >= 0)

    def _bridge(self, depths: Array, rates: Array) -> None:
        state, exterior = self.state, self.request.exterior
        lost = stepping.bridge(state[DEPTH], depths, rates * state[STEP], state[LOSS])
        if exterior and (near := np.flatnonzero(lost > _NEGLIGIBLE * np.exp(-state[LOSS]))).size:
            values = exterior(self.walkers[near], self._elapsed(near, 0.0), take(self.x, near))
            state[GATHERED, near] += lost[near] * values

    def _elapsed(self, which: Indices, back: float) -> Array:
        """The time of the next noise, less `back` steps, but within the leg."""
        step, steps, phase = take(self.state[:DEPTH], which)
        return step * np.clip(self.done + phase - back, phase / 2, steps)

    def _finish(self, finished: Any) -> None:
        if finished.all() and len(finished) == len(self.exit_time):
            self.ends, self.totals, self.walkers = self.x, self.state[LOSS:], self.walkers[:0]
            return
        gone, kept = np.flatnonzero(finished), np.flatnonzero(~finished)
        self.ends[:, self.walkers[gone]] = take(self.x, gone)
        self.totals[:, self.walkers[gone]] = take(self.state[LOSS:], gone)
        self.x, self.state = take(self.x, kept), take(self.state, kept)
        self.walkers = self.walkers[kept]
        self.columns = self.columns[kept] if self.columns.size else self.columns

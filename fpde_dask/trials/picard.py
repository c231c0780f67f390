"""Whether Picard's iteration converges soon enough, and on which range of u.

Either the reaction keeps u in a range, or is Lipschitz for all u, or a trial solves the problem
with f continued beyond a range and finds that u stays inside. That u is then the true one, so a
solution that blows up can never pass.
"""

import math

import numpy as np
from scipy import special

from fpde_dask._checks import Array
from fpde_dask._sizes import evenly, power_of_two
from fpde_dask.formulas.enclosure import Range
from fpde_dask.profiles.profile import Sites
from fpde_dask.scoring.picard import CORRECTIONS, PARTS, Iteration, Picard, SourceImportance
from fpde_dask.scoring.segments import VAST, Nodes, Segments
from fpde_dask.trials.contraction import (
    MOST_FIRST_LEVELS,
    Convergence,
    convergence,
    lipschitz_constant,
    slope_range,
)
from fpde_dask.trials.extents import Extents
from fpde_dask.trials.lifetimes import Lifetimes

_MOST_REPEATS, _ROUNDS = 1024, 6
_TRIAL_NANOSECONDS, _AGAIN = 3e7, 12  # the latter for each place at which u seems extreme
# A growth weights paths up. Beyond this norm of the weights, u and its range rest on paths too rare
# for a trial, and the looks seldom fall on the last moments, when u is largest.
_MOST_GROWTH, _MOMENT = 30.0, 4
_DEEP = 3  # corrections in a row; along a path their number has Poisson's law
_AVERAGED = 16  # the first levels average more samples of U₀ than this
_STRAIGHT = 2e-3  # a slope's change times the life of a path, below which it moves u too little
_TOO_STRONG = "the iteration would need too many levels, or the solution blows up"


class PicardTrial:
    def __init__(
        self, segments: Segments, extents: Extents, lifetimes: Lifetimes, roots: Array, cost: float
    ):
        """`roots` are some places of the grid, and `cost` is that of a segment."""
        self.segments, self.extents, self.lifetimes = segments, extents, lifetimes
        self.roots, self.cost = roots, cost
        self.model = segments.model
        self.kept = extents.kept()
        self.importance = None
        if segments.g.uses_time:
            self.importance = SourceImportance(extents.timeline, self.model.start)

    def find(self, age: float) -> Iteration | str:
        """One that serves up to this age, or why there is none."""
        extents, kept = self.extents, self.kept
        if isinstance(found := self.on(kept, age), Iteration):
            return _unless_spiky(self._averaged(found, age))
        if extents.high - extents.low >= VAST:
            return f"the data have no bound, and {found}"
        seen = extents.widened
        for _ in range(_ROUNDS):
            pad = 0.12 * (seen[1] - seen[0])
            ends = max(seen[0] - pad, kept[0]), min(seen[1] + pad, kept[1])
            if isinstance(found := self.on(ends, age), str):
                return found
            low, high = self._extremes(found, age)
            if not math.isfinite(low + high):
                break
            if max(low, kept[0]) >= ends[0] and min(high, kept[1]) <= ends[1]:
                return _unless_spiky(self._averaged(found, age))
            seen = min(low, seen[0]), max(high, seen[1])
        return _TOO_STRONG

    def tuned(self, iteration: Iteration, age: float) -> tuple[Iteration, Convergence]:
        """With the decay and the guess that suit the values that the grid's paths meet."""
        picard = Picard(self.segments, iteration, self.importance)
        rng = np.random.default_rng(0)
        count = int(np.clip(2**14 // len(self.roots) // iteration.repeats, 8, 128))
        starts = self.roots[:, np.arange(count) % self.roots.shape[1]]
        nodes, _, weights = picard.looked(
            Nodes(np.ascontiguousarray(starts), np.full(count, age)), rng
        )
        slopes = slope_range(self.extents, (iteration.low, iteration.high))
        assert not isinstance(slopes, str)
        spread = math.inf
        if nodes.size >= count // 4:
            u = picard.estimates(3, nodes, rng)[0].clip(iteration.low, iteration.high)
            step = 1e-4 * np.minimum(np.abs(u) + self.extents.scale, iteration.high - iteration.low)
            below = np.maximum(u - step, iteration.low)
            above = np.minimum(u + step, iteration.high)
            rise = self.segments.reacted(nodes, above) - self.segments.reacted(nodes, below)
            met = rise / (above - below) - self.model.decay
            decay = self._usable(-float(np.average(met, weights=weights)), age)
            if self.growth(decay, age) <= _MOST_GROWTH and convergence(
                self.lifetimes, lipschitz_constant(slopes, decay), decay, age, MOST_FIRST_LEVELS + 3
            ):
                iteration = iteration._replace(decay=decay)
            iteration = iteration._replace(guess=float(np.median(u)))
            spread = 1.3 * math.sqrt(np.average((met + iteration.decay) ** 2, weights=weights))
        spread = min(spread, lipschitz_constant(slopes, iteration.decay))
        found = convergence(self.lifetimes, spread, iteration.decay, age)
        return iteration, found or Convergence(MOST_FIRST_LEVELS, 0.7)

    def on(self, ends: Range, age: float) -> Iteration | str:
        """For a u that stays between these ends."""
        if isinstance(slopes := slope_range(self.extents, ends), str):
            return slopes
        decay = self._usable(-sum(slopes) / 2, age)
        growth = self.growth(decay, age)
        if (
            ends == self.kept
            and lipschitz_constant(slopes, decay) < 1e-6 * abs(decay)
            and growth < VAST
        ):
            growth /= self.growth(decay, age, 1)  # f is linear, so only the weights' spread matters
        if growth > _MOST_GROWTH:  # the iteration must then do what the decay may not
            decay = max(decay, -self.lifetimes.turnover / (_MOMENT + 1))
        if not convergence(self.lifetimes, lipschitz_constant(slopes, decay), decay, age):
            return _TOO_STRONG
        guess = float(np.clip(0.0, *ends))
        repeats = self._repeats(ends, decay, guess, age)
        return Iteration(*ends, decay, guess, self.lifetimes.turnover, repeats)

    def growth(self, decay: float, age: float, moment: int = _MOMENT) -> float:
        """The norm of the weight that this decay gives to a path, or 1 if that is less."""
        if decay >= 0:
            return 1.0
        rate = -moment * decay
        gained = math.log(rate) + self.lifetimes.log_integral(age, rate, np.zeros(1))[0]
        return math.exp(min(np.logaddexp(0.0, gained) / moment, 300.0))

    def lingering(self, iteration: Iteration, ages: Array) -> Array | None:
        """At each age, a bound on what the initial data bring by paths that seldom last so long.

        Those come in only at deep levels, which have too few samples to meet them.
        """
        size = max(-self.extents.low, self.extents.high)
        if not self.lifetimes.exits.size or size >= VAST:
            return None
        slopes = slope_range(self.extents, (iteration.low, iteration.high))
        assert not isinstance(slopes, str)
        lipschitz = lipschitz_constant(slopes, iteration.decay)
        bounds = np.zeros(len(ages))
        for row in np.flatnonzero((ages > 0) & (ages < math.inf)):
            passages, logs = self.lifetimes.lingering(ages[row])
            weights = np.exp(np.minimum(logs + (lipschitz - iteration.decay) * passages, 600))
            bounds[row] = np.mean(weights * special.gammainc(_DEEP, lipschitz * passages))
        return size * bounds

    def _usable(self, decay: float, age: float) -> float:
        """Without an end to the paths, a growth would give their weights no variance."""
        return max(decay, 0.0) if age == math.inf else decay

    def _repeats(self, ends: Range, decay: float, guess: float, age: float) -> int:
        """So many that no sample of U₀ lies far beyond the range, where f is not itself."""
        source = float(np.ptp(self.extents.source))
        if importance := self.importance:
            source *= importance.totals[-1] / importance.ages[-1]
        height = source + np.ptp(self.extents.table(np.array([guess])))
        life = math.exp(self.lifetimes.log_integral(age, -max(decay, 0.0), np.zeros(1))[0])
        width = ends[1] - ends[0]
        if width >= VAST:
            width = (
                math.inf
                if max(height, self.extents.high - self.extents.low) > 1e20
                else max(self.extents.scale, height * life / 16)
            )
        return power_of_two(height * life / width)

    def _averaged(self, iteration: Iteration, age: float) -> Iteration:
        """With so many repeats that a rare, tall sample is flattened to where f hardly bends.

        Otherwise the first levels all see f at the peak's height, and agree on a wrong mean.
        """
        extents = self.extents
        ends = (iteration.low, iteration.high)
        life = math.exp(
            self.lifetimes.log_integral(age, -max(iteration.decay, 0.0), np.zeros(1))[0]
        )
        height = extents.high - extents.low + float(np.ptp(extents.source)) * life
        height = min(height, ends[1] - ends[0])
        if not 0 < height < 1e-10 * VAST:
            return iteration
        count = int(np.clip(2**16 // len(self.roots), 16, 2048))
        starts = np.ascontiguousarray(self.roots[:, np.arange(count) % self.roots.shape[1]])
        picard = Picard(self.segments, iteration._replace(repeats=1), self.importance)
        nodes = Nodes(starts, np.full(count, age))
        rng = np.random.default_rng(0)
        samples = picard.estimates(0, nodes, rng)[0].clip(*ends)
        usual = float(np.median(samples))
        tallness = height / (np.abs(samples - usual).mean() + 1e-300)
        needed = min(tallness, self._bending(usual, height, ends, life))
        return iteration._replace(repeats=max(iteration.repeats, power_of_two(needed / _AVERAGED)))

    def _bending(self, usual: float, height: float, ends: Range, life: float) -> float:
        """By what factor a sample of this height must shrink until f's chord to it stays put."""
        factors = 2.0 ** np.arange(25)
        most = 1.0
        for sign in (-1, 1):
            u = (usual + sign * height / factors).clip(*ends)
            if np.abs(u - usual).min() <= 1e-12 * abs(usual):
                continue
            chords = (self.extents.table(u) - self.extents.table(np.array([usual]))) / (u - usual)
            errors = np.abs(chords - chords[:, -1:]).max(axis=0) * life
            is_bent = errors > max(errors.max() / 4, _STRAIGHT)
            most = max(most, factors.max(where=is_bent, initial=0.5) * 2)
        return float(most)

    def _extremes(self, iteration: Iteration, age: float) -> Range:
        """Of u over time and space, with room for their noise."""
        affordable = _TRIAL_NANOSECONDS / (6 * _AGAIN * self.cost)
        iteration = iteration._replace(
            repeats=min(iteration.repeats, power_of_two(affordable / 125))
        )
        level = int(np.clip(math.log(affordable / iteration.repeats, PARTS + CORRECTIONS), 3, 6))
        picard = Picard(self.segments, iteration, self.importance)
        rng = np.random.default_rng(0)
        nodes = self._witnesses(age)
        found = [self.extents.low, self.extents.high]
        for own in (np.isfinite(nodes.ages), np.isinf(nodes.ages)):
            if own.any():
                some = nodes.some(np.flatnonzero(own))
                order = picard.estimates(level - 1, some, rng)[0].ravel().argsort()
                best = some.some(np.append(order[:2], order[-4:])).repeated(_AGAIN)
                values = picard.estimates(level, best, rng)[0].reshape(-1, _AGAIN)
                means = values.mean(axis=1)
                errors = values.std(axis=1) / math.sqrt(_AGAIN)
                found += [(means - errors).min(), (means + errors).max()]
        return float(np.min(found)), float(np.max(found))

    def _witnesses(self, age: float) -> Nodes:
        """Where and when u may be extreme: by the peaks of the data, deep inside, on the grid."""
        extents, model = self.extents, self.model
        span = age if age < math.inf else float(extents.grid.spans.max())
        ages = [span, 0.6 * span, 0.25 * span]
        if self.importance:
            ages += self.importance.draw(np.full(3, span), np.array([0.5, 0.9, 0.995])).tolist()
        if age == math.inf:
            ages = [age, *(ages if np.isfinite(extents.grid.t).any() else ())]
        points = [
            *(peak.points for peak in extents.peaks),
            extents.sites.points[:, -4:],
            self.roots,
        ]
        if self.lifetimes.deep.size:
            points.append(self.lifetimes.deep)
        near = np.hstack(points)
        parts = []
        others = extents.cloud[:, evenly(min(len(extents.cloud.T), 2048), 8)]
        for each in ages:
            way = model.space.velocity[:, None] * model.time.typical_passage(min(each, span))
            own = np.hstack([near, near - way, others] if model.space.drifts else [near, others])
            own = own.compress(np.abs(own).max(axis=0) < 1e15, axis=1)
            if domain := model.domain:
                own = own.compress(domain.measure(own) < -1e-6 * np.abs(own).max(axis=0), axis=1)
            parts.append(Sites(own, np.full(own.shape[1], each)))
        return Nodes(*map(np.ascontiguousarray, Sites.joined(parts)))


def _unless_spiky(iteration: Iteration) -> Iteration | str:
    if iteration.repeats > _MOST_REPEATS:
        return "the source or the initial data are too tall and narrow beside the rest of u"
    return iteration

"""What time steps can miss at a boundary, at every level alike."""

from dataclasses import dataclass, field

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.equation.domains.base import Domain
from fpde_dask.equation.grid import show_point
from fpde_dask.equation.motions.gaussian import Brownian
from fpde_dask.equation.problem import data_of
from fpde_dask.paths.request import PathRequest
from fpde_dask.paths.steps.stepper import Stepper
from fpde_dask.paths.walk.mover import Walk
from fpde_dask.sampling import uniforms
from fpde_dask.trials.thin_features import HARMLESS, Surroundings, ThinFeature

_MOST_SHALLOWS = 64


@dataclass
class WallFindings:
    features: list[ThinFeature] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    are_plain: bool = False
    """Whether the coefficients were seen to change little near the boundary."""


def try_walls(
    around: Surroundings, stepper: Stepper, lines: list[Array] | None, shallows: Array
) -> WallFindings:
    """`lines` are the drift's, if any were followed; `shallows` the places nearest a wall."""
    trial = _WallTrial(around, stepper)
    if stepper.space.creeps and lines is not None:
        trial.try_boundary(lines)
    if stepper.space.creeps and len(shallows) <= _MOST_SHALLOWS:
        trial.try_shallows(shallows)
    return trial.found


class _WallTrial:
    def __init__(self, around: Surroundings, stepper: Stepper) -> None:
        assert stepper.domain
        self.around, self.stepper, self.found = around, stepper, WallFindings()
        self.domain: Domain = stepper.domain
        self.problem, self.starts, self.length, self.time = around

    def try_shallows(self, points: Array) -> None:
        """Where the drift points away from a wall, a step's flow can save a path that starts there.

        Noise beats the drift only within a layer, which steps must resolve.
        """
        space, depths = self.problem.space, -self.domain.measure(points)
        normals = self.domain.normals(points, depths / 4)
        push = -(self._drift_at(points) * normals).sum(axis=0)
        rates = np.median(np.abs(self._moves_across(points, normals, 64)), axis=1) ** space.beta
        layers = (rates / push) ** (1 / (space.beta - 1))
        chances = (
            (layers / depths) ** (space.beta - 1) if space.has_jumps else np.exp(-depths / layers)
        )
        widths = np.maximum(layers, depths)
        steps = np.where((push > 0) & (chances > HARMLESS), self.time * push / widths, 0.0)
        if steps[i := steps.argmax()] > 1:
            what = f"the boundary layer at x = {show_point(points[:, i])}"
            self.found.features.append(ThinFeature(steps[i], widths[i], what))

    def _drift_at(self, points: Array) -> Array:
        drift = self.stepper.drift
        return drift(points) if drift else self.problem.space.velocity[:, None]

    def _moves_across(self, points: Array, normals: Array, count: int) -> Array:
        """For each point, moves of the noise along its normal, in a unit of time."""
        stepper, unit = self.stepper, self.stepper.unit
        u = uniforms.fill(np.random.default_rng(0), np.empty((unit.inputs, count)))
        moves, found = unit.spread(unit.draw(u), np.zeros(count)), []
        for point, normal in zip(points.T, normals.T, strict=True):
            own = moves.copy()
            if stepper.noise:
                noise = np.repeat(stepper.noise(point[:, None].copy()), count, axis=-1)
                own = stepper.space.scaled(own, noise, np.ones(count))
            found.append((own * normal[:, None]).sum(axis=0))
        return np.array(found)

    def try_boundary(self, lines: list[Array]) -> None:
        """Look across it, where Brownian paths reach it from the starts or the drift's lines."""
        domain, rng, paths, starts = self.domain, np.random.default_rng(0), 64, self.starts
        walk = Walk(domain, Brownian(len(starts)), self.length**2)
        for line in lines:
            depths = walk.boundary.depths(line)
            nearest = np.where(depths > self.length / 8, depths, np.inf).argmin()
            starts = np.hstack([starts, line[:, [nearest]]])
        first = uniforms.fill(rng, np.empty((walk.inputs, paths)))
        walkers = walk.run(PathRequest(starts, np.full(paths, 8 * self.length**2), (), first), rng)
        ends = walkers.answer()
        points = ends.ends[:, np.isfinite(ends.exit_time) & (walkers.gaps > 0)][:, :256]
        if not (count := points.shape[1]):
            return
        dim, gaps = len(points), -domain.measure(points.copy())
        normals = domain.normals(points, gaps / 2)
        beyond = self.length * np.geomspace(1e-7, 0.1, 48)
        rays = points[:, None] + normals[:, None] * (beyond[:, None] + 2 * gaps)
        again = domain.contains(rays.reshape(dim, -1)).reshape(-1, count)
        self._note(again, beyond, points, "a wall or hole")
        h = data_of(self.problem)[2]
        if self.problem.space.has_jumps:
            return
        if h.moves:  # which a step reads where it lands, not on the boundary
            outside = rays[:, :, ~again.any(axis=0)]
            values = np.nan_to_num(
                h.trial(outside.reshape(dim, -1), self.problem.start + self.time)
            )
            values = values.clip(-1e100, 1e100).reshape(len(beyond), -1)
            jumps = np.abs(np.diff(values, axis=0)) > 0.2 * np.abs(values).max(initial=0)
            jumps[-8:] = False
            self._note(jumps, beyond, points[:, ~again.any(axis=0)], "a layer of exterior")
        self._try_reach(points, normals)

    def _note(self, found: Array, widths: Array, points: Array, what: str) -> None:
        if (hit := found.any(axis=0)).sum() > 0.02 * found.shape[1]:
            first = found.argmax(axis=0)[hit]
            i = np.argsort(first)[len(first) // 2]
            where = show_point(points[:, hit][:, i].round(6) + 0)
            self.found.features.append(
                self.around.diffused(widths[first[i]], f"{what} near x = {where}")
            )

    def _try_reach(self, points: Array, normals: Array) -> None:
        """Feller's test: near 1, the bias falls like a small power of the step, or its log."""
        depth = 1e-5 * self.length
        points, normals = points[:, :32] - depth * normals[:, :32], normals[:, :32]
        if not self.domain.contains(points).all():
            return
        deeper = points - self.length / 8 * normals
        deeper = np.where(self.domain.contains(deeper), deeper, points)
        self.found.are_plain = True
        pushes = -(self._drift_at(points) * normals).sum(axis=0)
        spreads = [
            (self._moves_across(at, normals, 512) ** 2).mean(axis=1) for at in (points, deeper)
        ]
        for i, (push, spread, inner) in enumerate(zip(pushes, *spreads, strict=True)):
            if spread * self.time < 100 * depth**2:  # it vanishes so fast that no step comes near
                continue
            is_level = spread / 1.5 < inner < 1.5 * spread
            self.found.are_plain &= is_level and abs(push) * depth < 0.01 * spread
            if 0.15 * spread < 2 * push * depth < 1.6 * spread:
                where = show_point((points[:, i] + depth * normals[:, i]).round(6) + 0)
                self.found.warnings.append(
                    f"u may be wrong by more than its interval: near x = {where} paths can only "
                    "just reach the boundary, or only just not, and time steps cross it too often. "
                    "If they cannot reach it, leave that boundary out, with max(…, 0) in the noise."
                )
                return

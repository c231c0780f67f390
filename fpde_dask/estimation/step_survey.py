"""What time steps can miss at every level alike, so that the levels' agreement proves nothing."""

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.equation.grid import show_point
from fpde_dask.equation.problem import data_of
from fpde_dask.estimation.crowd import Errand
from fpde_dask.estimation.narrow import HARMLESS, Ground, Narrow
from fpde_dask.estimation.stepper import Stepper
from fpde_dask.estimation.walk import Walk
from fpde_dask.sampling import uniforms

_MOST_DIM = 64


class StepSurvey:
    """Few paths run for longer than `longest`."""

    def __init__(
        self, ground: Ground, stepper: Stepper, ruler: Walk | None, longest: float
    ) -> None:
        self.ground, self.stepper = ground, stepper
        self.problem, self.starts, self.length, self.time = ground
        self.narrow: list[Narrow] = []
        self.warnings: list[str] = []
        self.has_plain_walls = False
        """Whether the coefficients were seen to change little near the boundary."""
        if self.problem.space.dim > _MOST_DIM:
            return
        streams = ground.streams(longest)
        self.narrow += [*ground.ripples(), *(z for each in streams for z in ground.zones(each))]
        # At β ≤ 1 a path too jumps over what is thin, and never creeps up to a boundary.
        if self.problem.space.beta > 1:
            self.narrow += ground.layers()
            if ruler:
                self._try_boundary(ruler, [each.line for each in streams])

    def try_shallows(self, points: Array) -> None:
        """Where the drift points away from a wall, a step's flow can save a path that starts there.

        Noise beats the drift only within a layer, which steps must resolve.
        """
        stepper, beta = self.stepper, self.problem.space.beta
        assert stepper.domain
        if beta <= 1 or len(points) > _MOST_DIM:
            return
        depths = -stepper.domain.measure(points)
        normals = stepper.domain.normals(points, depths / 4)
        push = -(self._drift_at(points) * normals).sum(axis=0)
        rates = np.median(np.abs(self._moves_across(points, normals, 64)), axis=1) ** beta
        layers = (rates / push) ** (1 / (beta - 1))
        chances = np.exp(-depths / layers) if beta == 2 else (layers / depths) ** (beta - 1)
        widths = np.maximum(layers, depths)
        steps = np.where((push > 0) & (chances > HARMLESS), self.time * push / widths, 0.0)
        if steps[i := steps.argmax()] > 1:
            what = f"the boundary layer at x = {show_point(points[:, i])}"
            self.narrow.append(Narrow(steps[i], widths[i], what))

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

    def _try_boundary(self, ruler: Walk, lines: list[Array]) -> None:
        """Look across it, where Brownian paths reach it from the starts or the drift's lines."""
        domain, rng, paths = ruler.domain, np.random.default_rng(0), 64
        starts = self.starts
        for line in lines:
            depths = ruler.depths(line)
            nearest = np.where(depths > self.length / 8, depths, np.inf).argmin()
            starts = np.hstack([starts, line[:, [nearest]]])
        first = uniforms.fill(rng, np.empty((ruler.inputs, paths)))
        errand = Errand(first, np.full(paths, 8 * self.length**2), np.empty((0, paths)))
        ends = ruler.run(starts, errand, rng)
        points = ends.points[:, np.isfinite(ends.time) & (ends.gap > 0)][:, :256]
        if not (count := points.shape[1]):
            return
        dim, gaps = len(points), -domain.measure(points.copy())
        normals = domain.normals(points, gaps / 2)
        beyond = self.length * np.geomspace(1e-7, 0.1, 48)
        rays = points[:, None] + normals[:, None] * (beyond[:, None] + 2 * gaps)
        again = domain.contains(rays.reshape(dim, -1)).reshape(-1, count)
        self._note(again, beyond, points, "a wall or hole")
        h = data_of(self.problem)[2]
        if self.problem.space.beta < 2:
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
            self.narrow.append(self.ground.diffused(widths[first[i]], f"{what} near x = {where}"))

    def _try_reach(self, points: Array, normals: Array) -> None:
        """Feller's test: near 1, the bias falls like a small power of the step, or its log."""
        stepper, depth = self.stepper, 1e-5 * self.length
        points, normals = points[:, :32] - depth * normals[:, :32], normals[:, :32]
        assert stepper.domain
        if not stepper.domain.contains(points).all():
            return
        deeper = points - self.length / 8 * normals
        deeper = np.where(stepper.domain.contains(deeper), deeper, points)
        self.has_plain_walls = True
        pushes = -(self._drift_at(points) * normals).sum(axis=0)
        spreads = [
            (self._moves_across(at, normals, 512) ** 2).mean(axis=1) for at in (points, deeper)
        ]
        for i, (push, spread, inner) in enumerate(zip(pushes, *spreads, strict=True)):
            if spread * self.time < 100 * depth**2:  # it vanishes so fast that no step comes near
                continue
            is_level = spread / 1.5 < inner < 1.5 * spread
            self.has_plain_walls &= is_level and abs(push) * depth < 0.01 * spread
            if 0.15 * spread < 2 * push * depth < 1.6 * spread:
                where = show_point((points[:, i] + depth * normals[:, i]).round(6) + 0)
                self.warnings.append(
                    f"u may be wrong by more than its interval: near x = {where} paths can only "
                    "just reach the boundary, or only just not, and time steps cross it too often. "
                    "If they cannot reach it, leave that boundary out, with max(…, 0) in the noise."
                )
                return

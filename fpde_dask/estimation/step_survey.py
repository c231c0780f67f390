"""What time steps can miss at every level alike, so that the levels' agreement proves nothing."""

import math
from collections.abc import Iterator

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.equation.grid import show_point
from fpde_dask.equation.probes import features, variation
from fpde_dask.equation.problem import Problem, data_of, fields_of
from fpde_dask.estimation.crowd import Errand
from fpde_dask.estimation.stepper import Stepper
from fpde_dask.estimation.walk import Walk
from fpde_dask.sampling import uniforms

_MOST_DIM, _LINE = 64, 2**14


class StepSurvey:
    """Paths from `starts` move about `length` in the `time` for which they run."""

    def __init__(
        self,
        problem: Problem,
        stepper: Stepper,
        ruler: Walk | None,
        starts: Array,
        length: float,
        time: float,
    ) -> None:
        self.problem, self.stepper, self.starts = problem, stepper, starts
        self.length, self.time = length, time
        self.narrow: list[tuple[float, str]] = []
        self.warnings: list[str] = []
        # At β ≤ 1 a path too jumps over what is thin, and never creeps up to a boundary.
        if problem.space.dim > _MOST_DIM or problem.space.beta <= 1:
            return
        self.narrow += self._layers()
        if ruler:
            self._try_boundary(ruler)

    def _layers(self) -> Iterator[tuple[float, str]]:
        """Where a coefficient leaves a level and returns to it, enough to hold paths up."""
        dim, start = self.problem.space.dim, self.starts[:, :1]
        offsets = np.linspace(-3, 3, _LINE // max(dim // 2, 1)) * self.length
        lines = [start + axis[:, None] * offsets for axis in np.eye(dim)[:3]]
        for name, field in fields_of(self.problem).items():
            marks = features.landmark_points(field.functions[0], start[:, 0], 4)
            near = marks.T[np.abs(marks - start).max(axis=0, initial=0) < 3 * self.length][:4]
            closer = [mark[:, None] + (lines[0] - start) / 1000 for mark in near]
            for line in lines + closer:
                points, values = variation.tried(field, line)
                if points.shape[1] < 64:
                    continue
                gap = float(np.abs(line[:, 1] - line[:, 0]).max())
                sizes = np.abs(np.nan_to_num(values)).clip(0, 1e100).reshape(-1, points.shape[1])
                for width, at in self._bumps(name, sizes.sum(axis=0), gap):
                    where = show_point(points[:, at].round(3 - int(math.log10(width))) + 0)
                    yield width, f"a layer of {name} near x = {where}"

    def _bumps(self, name: str, v: Array, gap: float) -> Iterator[tuple[float, int]]:
        for w in 2 ** np.arange(int(math.log2(len(v) / 32)) + 1):
            middle, *sides = (v[4 * w + k * w : len(v) - 4 * w + k * w] for k in (0, -4, -1, 1, 4))
            usual, width = np.mean(sides, axis=0), w * gap
            bump = np.abs(middle - usual)
            if name in ("drift", "decay"):
                effect = bump * self.time / (self.length if name == "drift" else 1) / 20
            else:
                effect = np.where(bump > 0.3 * usual, bump / np.maximum(middle, 1e-100), 0.0)
            found = (np.ptp(sides, axis=0) < 0.1 * bump) & (effect * width > 2e-3 * self.length)
            if found.any():
                yield float(width), int(4 * w + np.where(found, bump, 0).argmax())
                return

    def _try_boundary(self, ruler: Walk) -> None:
        """Look across the boundary, from points that Brownian paths reach."""
        domain, rng, paths = ruler.domain, np.random.default_rng(0), 64
        first = uniforms.fill(rng, np.empty((ruler.inputs, paths)))
        errand = Errand(first, np.full(paths, 8 * self.length**2), np.empty((0, paths)))
        ends = ruler.run(self.starts, errand, rng)
        points = ends.points[:, np.isfinite(ends.time) & (ends.gap > 0)][:, :256]
        if not (count := points.shape[1]):
            return
        dim, gaps = len(points), -domain.measure(points.copy())
        nudged = points[:, None] + np.eye(dim)[:, :, None] * gaps / 2
        normals = domain.measure(nudged.reshape(dim, -1)).reshape(dim, count) + gaps
        normals /= np.linalg.norm(normals, axis=0).clip(1e-300)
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
            self.narrow.append((widths[first[i]], f"{what} near x = {where}"))

    def _try_reach(self, points: Array, normals: Array) -> None:
        """Feller's test: near 1, the bias falls like a small power of the step, or its log."""
        stepper, depth = self.stepper, 1e-5 * self.length
        points, normals = points[:, :32] - depth * normals[:, :32], normals[:, :32]
        assert stepper.domain
        if not stepper.domain.contains(points).all():
            return
        drift = stepper.drift(points) if stepper.drift else stepper.space.velocity[:, None]
        u = uniforms.fill(np.random.default_rng(0), np.empty((stepper.unit.inputs, 512)))
        moves = stepper.unit.spread(stepper.unit.draw(u), np.zeros(512))
        for i, push in enumerate(-(drift * normals).sum(axis=0)):
            own = moves.copy()
            if stepper.noise:
                noise = stepper.noise(np.repeat(points[:, [i]], 512, axis=1))
                own = stepper.space.scaled(own, noise, np.ones(512))
            spread = ((own * normals[:, [i]]).sum(axis=0) ** 2).mean()
            if 0.15 * spread < 2 * push * depth < 1.6 * spread:
                where = show_point((points[:, i] + depth * normals[:, i]).round(6) + 0)
                self.warnings.append(
                    f"u may be wrong by more than its interval: near x = {where} paths can only "
                    "just reach the boundary, or only just not, and time steps cross it too often. "
                    "If they cannot reach it, leave that boundary out, with max(…, 0) in the noise."
                )
                return

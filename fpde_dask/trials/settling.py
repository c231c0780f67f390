"""Whether u has a limit at t = ∞, and for how long paths that never end must be followed."""

import math
from typing import NamedTuple

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.equation.domains.boundary import measured
from fpde_dask.equation.function import Function
from fpde_dask.equation.grid import Grid
from fpde_dask.equation.problem import (
    Problem,
    all_functions,
    domain_of,
    fields_of,
    functions,
    releases_of,
)
from fpde_dask.trials import features, variation
from fpde_dask.trials.domain import far_reach

_DIGITS = 7  # of the data's size, to which a path that has got far away no longer counts
_LEAST_POWER = 0.2
_RADII = 1e4, 1e8  # in sizes of the problem


class Settling(NamedTuple):
    horizon: float = math.inf
    """After this time, a path that is still going has escaped. Infinite if all paths end."""
    time: float = 0.0
    """In which such a path gets clear of the bodies and the sources."""

    @property
    def escapes(self) -> bool:
        return self.horizon < math.inf


def find_settling(problem: Problem, grid: Grid) -> Settling:
    """Raises `ValueError` if t = ∞ is asked for, and u need not settle."""
    if not grid.stationary:
        return Settling()
    for function in all_functions(problem):
        if function.uses_time:
            raise ValueError(
                f"t = inf asks for the stationary solution, but {function.name} depends on t; "
                "give its limit instead, or ask for a large finite t"
            )
    least, domain = variation.decay_range(problem, grid)[0], domain_of(problem)
    if least < 0:
        raise _refusal("a negative decay can outgrow the loss through the boundary")
    if least > 0 or (domain and not far_reach(domain, grid).opens):
        return Settling()
    with np.errstate(all="ignore"):
        return _FarField(problem, grid).settling()


def _refusal(cause: str) -> ValueError:
    return ValueError(
        f"t = inf asks for a stationary solution, and none need exist: {cause}. "
        "Give a bounded domain or a positive decay, or ask for a large finite t"
    )


class _FarField:
    """What the coefficients and the data do along rays, far beyond the grid and the bodies."""

    def __init__(self, problem: Problem, grid: Grid) -> None:
        self.problem, self.grid, self.domain = problem, grid, domain_of(problem)
        self.fields, self.space = fields_of(problem), problem.space
        self.held = variation.held_constant(problem, grid).space
        self.centre, self.size = grid.points([0]), _size(problem, grid)
        dim, count = grid.dim, int(np.clip(2**16 // grid.dim, 2, 256))
        half = [np.random.default_rng(0).standard_normal((dim, count)), np.eye(dim, min(dim, 8))]
        if "drift" not in self.fields and self.space.drifts:
            half.append(self.space.velocity[:, None])
        rays = np.hstack([np.hstack(half), -np.hstack(half)])
        rays /= np.linalg.norm(rays, axis=0)
        is_inside = np.ones(rays.shape[1], dtype=bool)
        for radius in _RADII if self.domain else ():
            assert self.domain
            is_inside &= measured(self.domain, self.centre + radius * self.size * rays) < 0
        self.rays, self.is_clear = rays[:, is_inside], bool(is_inside.all())
        self.has_cone = bool(self.domain and far_reach(self.domain, grid).cones.size)

    def settling(self) -> Settling:
        (phi, g), beta = functions(self.problem), self.space.beta
        has_source = g.constant != 0 or "source" in releases_of(self.problem)
        if not self.rays.size:
            raise _refusal("the domain is unbounded, and a path may never leave it")
        if (
            "decay" in self.fields
            and self._values("decay", 1).min() > self._values("decay", 0).min() / 2 > 0
        ):
            return Settling()
        drift, noise = self._drift(), self._noise()
        radius, speed = _RADII[1] * self.size, float(np.abs(drift).max())
        is_carried = speed * radius ** (beta - 1) > 100 * noise
        if "drift" not in self.fields:
            is_carried = beta > 1 and speed > 0
        if self.domain and is_carried and self._comes_back(drift):
            # Back from a far jump takes long, unless the pull grows with the distance.
            if (
                g.constant != 0
                and self.space.has_jumps
                and variation.find_variation(self.problem, self.grid).inward < 1
            ):
                raise _refusal(
                    "the domain is unbounded, and a far jump lets a source add up for too long"
                )
            return Settling()
        if self.has_cone and not (speed or has_source or self.fields) and self.space.isotropic():
            return Settling()  # with no drift, a path is sure to enter any cone
        if not (self.domain or has_source):
            raise _refusal("with no domain and no decay, nothing ends a path")

        # The chance of coming back from afar falls like the distance to this power.
        if is_carried:
            power = beta - 1 if self.space.has_jumps and not self.is_clear else 1.0
            if not self.domain and ((drift * self.rays).sum(axis=0) <= 0).all():
                power = 0.0
        elif speed and not (self.is_clear and beta < 1):
            power = 0.0
        else:
            power = self.grid.dim - beta if self.is_clear else 0.5 * self.has_cone
            power *= self._is_full_rank()
        if power < _LEAST_POWER:
            raise _refusal(
                "paths come back from any distance, or nearly so, and take too long about it"
                if self.domain
                else "with no domain and no decay, paths come back to a source again and again"
            )
        if g.constant != 0:
            power = min(power, self._fall(g) - (1 if is_carried else beta))
            if power < _LEAST_POWER:
                raise _refusal(
                    "the source does not die away far out, so it can add up without limit"
                )
        if self._fall(phi) < -0.01:
            raise _refusal("paths may never end, and initial grows far out")
        far = self.size * 10 ** (2 + _DIGITS / min(power, 2))
        if not is_carried:
            return Settling(far**beta / noise, self.size**beta / noise)
        near = float(np.abs(self._drift_at(self.grid.points(slice(16)))).max()) or speed
        speed = min(speed, near)
        # Until then the noise beats the drift.
        blurred = (
            math.exp(min(math.log(noise / speed**beta + 1e-300) / (beta - 1), 200))
            if beta > 1
            else 0.0
        )
        times = self.size / speed, self.size**beta / noise if noise else math.inf
        if self.space.has_jumps or g.constant != 0:
            return Settling(max(far / speed, blurred * far / self.size), min(times))
        return Settling(1e4 * max(times[0], blurred), min(times))

    def _comes_back(self, drift: Array) -> bool:
        """Whether the drift brings in every path that is far out, or takes it out of the domain."""
        assert self.domain
        if "drift" not in self.fields:
            return bool(
                measured(
                    self.domain, self.centre + 1e30 * self.size * drift[:, :1] / np.abs(drift).max()
                )[0]
                > 1e20 * self.size
            )
        radial = (drift * self.rays).sum(axis=0)
        return bool((radial < -1e-3 * np.abs(drift).max(axis=0)).all())

    def _points(self, number: int) -> Array:
        return self.centre + _RADII[number] * self.size * self.rays

    def _values(self, name: str, number: int) -> Array:
        values = variation.tried(self.fields[name], self._points(number))[1]
        return np.nan_to_num(values).clip(-1e150, 1e150) if values.size else np.zeros((1, 1))

    def _drift_at(self, points: Array) -> Array:
        if "drift" not in self.fields:
            return self.space.velocity[:, None]
        values = variation.tried(self.fields["drift"], points)[1]
        return np.nan_to_num(values).clip(-1e150, 1e150) if values.size else np.zeros((1, 1))

    def _drift(self) -> Array:
        """One that dies away faster than the noise's own pull counts as none."""
        drift, radius = self._drift_at(self._points(1)), _RADII[1] * self.size
        is_faint = np.abs(drift).max() * radius ** (self.space.beta - 1) < 1e-3 * self._noise()
        return 0 * drift if is_faint and "drift" in self.fields else drift

    def _noise(self) -> float:
        dim = self.grid.dim
        return max(self.held.symbol(axis).real for axis in np.eye(min(dim, 4), dim))

    def _is_full_rank(self) -> bool:
        """Whether far paths spread in all directions, as they do near the grid."""
        name = self.space.noise_name or ""
        if name in self.fields:
            near, far = (self._values(name, number) for number in (0, 1))
            if far.ndim == 3:
                return False
            return bool(far.min() > 0 and 0.5 < far.max() / near.max() < 2)
        form = self.space.isotropic()
        if form and form.root is not None:
            return bool(np.linalg.matrix_rank(form.root) == self.grid.dim)
        return bool(form) or all(
            self.space.symbol(axis).real > 0
            for axis in np.eye(min(self.grid.dim, 8), self.grid.dim)
        )

    def _fall(self, function: Function) -> float:
        """The power of the distance like which it falls."""
        near, far = (np.nan_to_num(np.abs(function.trial(self._points(k)))).max() for k in (0, 1))
        return math.log((near + 1e-300) / far, _RADII[1] / _RADII[0]) if far else math.inf


def _size(problem: Problem, grid: Grid) -> float:
    """Of the region that holds the grid, the bodies, the releases and the source's landmarks."""
    domain, first = domain_of(problem), grid.points([0])
    parts = [grid.points(grid.some_places(np.arange(grid.places), 64))]
    parts += [
        each[:, None]
        for each in (
            *(domain.anchors() if domain else ()),
            *(r.at for r in releases_of(problem).values()),
        )
    ]
    parts.append(features.landmark_points(functions(problem)[1], first[:, 0], 16))
    size = float(np.abs(np.hstack(parts) - first).max())
    if domain:
        size = max(size, abs(float(domain.measure(first)[0])))
    return size or 1.0

"""Ripples, layers and obstacles that are too narrow for long time steps to see."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.equation.coefficients import Field
from fpde_dask.equation.domains.boundary import measured
from fpde_dask.equation.function import Function
from fpde_dask.equation.grid import show_point
from fpde_dask.equation.problem import Problem, domain_of, fields_of, functions
from fpde_dask.trials import features, variation

_LINE, _PIECES, _PAIRS = 2**14, 64, 512
HARMLESS = 2e-3  # of u

Effect = Callable[[Array, Array], Array]
"""On u, if a level filled the whole way in place of the usual one."""


class ThinFeature(NamedTuple):
    """Something that is seen only by this many `steps` in the time that paths run."""

    steps: float
    width: float
    what: str


class Stream(NamedTuple):
    """Points of the drift's flow, as columns, and the time between them."""

    line: Array
    interval: float

    def finer(self, corners: slice, each: int) -> "Stream":
        known = self.line[:, corners]
        at = np.arange((known.shape[1] - 1) * each + 1) / each
        line = [np.interp(at, np.arange(known.shape[1]), row) for row in known]
        return Stream(np.array(line), self.interval / each)


class Surroundings(NamedTuple):
    """The noise moves paths from `starts` about `length`, in the `time` for which they run."""

    problem: Problem
    starts: Array
    length: float
    time: float

    def diffused(self, width: float, what: str) -> ThinFeature:
        return ThinFeature((self.length / width) ** self.problem.space.beta, width, what)

    def ripples(self) -> Iterator[ThinFeature]:
        """Paths linger where the noise is weak, but long steps take the plain mean of its ripples.

        Their mean square change stops growing with distance, at about the size of that bias.
        """
        if not (noise := fields_of(self.problem).get(self.problem.space.noise_name or "")):
            return
        rng, widths = np.random.default_rng(0), self.length * 2.0 ** -np.arange(24)
        here, away = rng.standard_normal((2, len(self.starts), 1, _PAIRS))
        here = self.length * here + self.starts[:, None, np.arange(_PAIRS) % self.starts.shape[1]]
        points = (here + away * np.append(0, widths)[:, None]).reshape(len(here), -1)
        for function in [f for f in noise.functions if f.constant is None][:4]:
            values = np.nan_to_num(function.trial(points)).clip(-1e100, 1e100).reshape(-1, _PAIRS)
            first, others = values[0], values[1:]
            known = (first != 0) & (others != 0)
            changes = np.where(known, 2 * ((others - first) / (abs(others) + abs(first))) ** 2, 0)
            totals, pairs = changes.sum(axis=1), known.sum(axis=1)
            is_common = totals**2 > (changes**2).sum(axis=1) * np.maximum(pairs / 16, 16)
            sizes = totals / pairs
            flat = is_common[2:] & (sizes[2:] > HARMLESS / 2) & (sizes[:-2] < 2.5 * sizes[2:])
            for width in widths[2:][flat][-1:]:
                yield self.diffused(float(width), f"the ripples of {noise.name}")

    def layers(self) -> Iterator[ThinFeature]:
        """Where a coefficient leaves a level and returns to it, enough to hold paths up."""
        dim, start = self.problem.space.dim, self.starts[:, :1]
        offsets = np.linspace(-3, 3, _LINE // max(dim // 2, 1)) * self.length
        lines = [start + axis[:, None] * offsets for axis in np.eye(dim)[:3]]
        for name, field in fields_of(self.problem).items():

            def effect(middle: Array, usual: Array, name: str = name) -> Array:
                bump = np.abs(middle - usual)
                if name in ("drift", "decay"):
                    return bump * self.time / (self.length if name == "drift" else 1) / 20
                return np.where(bump > 0.3 * usual, bump / np.maximum(middle, 1e-100), 0.0)

            marks = features.landmark_points(field.functions[0], start[:, 0], 4)
            near = marks.T[np.abs(marks - start).max(axis=0, initial=0) < 3 * self.length][:4]
            closer = [mark[:, None] + (lines[0] - start) / 1000 for mark in near]
            for line in lines + closer:
                points, sizes = _sizes(field, line)
                gap = float(np.abs(line[:, 1] - line[:, 0]).max())
                for cells, at in _bumps(sizes, effect, gap / self.length):
                    yield self.diffused(cells * gap, _named(name, points[:, at], cells * gap))

    def streams(self, duration: float) -> list[Stream]:
        """From each start that the drift moves farther than the noise does."""
        found = (self._stream(start, duration) for start in self.starts.T)
        return [each for each in found if np.ptp(each.line, axis=1).max() > self.length]

    def zones(self, stream: Stream) -> Iterator[ThinFeature]:
        """Layers and obstacles that the drift takes paths across, between two looks."""
        source, domain = functions(self.problem)[1], domain_of(self.problem)
        given: list[Field | Function] = [*fields_of(self.problem).values()]
        for each in given + [source] * (source.moves and not source.uses_time):
            points, sizes = _sizes(each, stream.line)
            effect = self._in_passing(each.name, sizes)
            yield from self._crossed(each.name, stream._replace(line=points), sizes, effect)
            for part in _near_landmarks(each, stream):
                points, sizes = _sizes(each, part.line)
                yield from self._crossed(each.name, part._replace(line=points), sizes, effect)
        if domain:
            nearness = np.nan_to_num(1 + measured(domain, stream.line) / self.length).clip(0, 1)
            yield from self._crossed("", stream, nearness, self._in_passing("", nearness))

    def _stream(self, start: Array, duration: float) -> Stream:
        """It ends where the drift turns back, and goes straight on outside a domain."""
        drift, corners = fields_of(self.problem).get("drift"), [start[:, None].copy()]
        speed = before = 0 * corners[0] if drift else self.problem.space.velocity[:, None]
        for _ in range(_PIECES):
            if drift and (found := variation.tried(drift, corners[-1])[1]).size:
                speed = found
            if not 0 < np.abs(speed).max() < 1e100 or np.sum(speed * before) < 0:
                break
            corners.append(corners[-1] + speed * duration / _PIECES)
            before = speed
        coarse = Stream(np.hstack(corners), duration / _PIECES)
        return coarse.finer(slice(None), _LINE // _PIECES // max(len(start) // 8, 1))

    def _in_passing(self, name: str, sizes: Array) -> Effect:
        def effect(middle: Array, usual: Array) -> Array:
            bump = np.abs(middle - usual)
            if name == "decay":
                return bump * self.time
            return bump / (np.maximum(middle, 1e-100) if name == "drift" else sizes.mean())

        return effect

    def _crossed(
        self, name: str, stream: Stream, sizes: Array, effect: Effect
    ) -> Iterator[ThinFeature]:
        for cells, at in _bumps(sizes, effect, stream.interval / self.time):
            width = cells * np.abs(stream.line[:, at] - stream.line[:, at - 1]).max() or self.length
            steps = 2 * self.time / (cells * stream.interval)
            yield ThinFeature(steps, width, _named(name, stream.line[:, at], width))


def _near_landmarks(given: Field | Function, stream: Stream) -> Iterator[Stream]:
    """Where the stream passes a zero of a part of an expression, a thousand times finer."""
    (dim, count), parts = (
        stream.line.shape,
        given.functions if isinstance(given, Field) else [given],
    )
    expressions = [f.expression for f in parts if f.expression and f.constant is None][:2]
    passed = {
        int(np.abs(locus.offsets(stream.line)).max(axis=0).argmin())
        for expression in expressions
        for locus in features.loci(expression, dim, dim)[:8]
    }
    for at in sorted(passed - {0, count - 1}):
        yield stream.finer(slice(max(at - 8, 0), at + 9), 1000 // max(dim // 8, 1))


def _sizes(given: Field | Function, line: Array) -> tuple[Array, Array]:
    """The points at which it counts, and its size there."""
    points, values = (
        variation.tried(given, line) if isinstance(given, Field) else (line, given.trial(line))
    )
    sizes = np.abs(np.nan_to_num(values)).clip(0, 1e100)
    return points, sizes.reshape(-1, points.shape[1]).sum(axis=0) if points.size else np.empty(0)


def _bumps(v: Array, effect: Effect, share: float) -> Iterator[tuple[int, int]]:
    """The width and place, in cells, of the narrowest that matters. A cell is a `share`."""
    for w in 2 ** np.arange(int(math.log2(len(v) / 32)) + 1 if len(v) >= 64 else 0):
        middle, *sides = (v[4 * w + k * w : len(v) - 4 * w + k * w] for k in (0, -4, -1, 1, 4))
        usual = np.mean(sides, axis=0)
        bump = np.abs(middle - usual)
        found = (np.ptp(sides, axis=0) < 0.1 * bump) & (
            effect(middle, usual) * w * share > HARMLESS
        )
        if found.any():
            yield int(w), int(4 * w + np.where(found, bump, 0).argmax())
            return


def _named(name: str, point: Array, width: float) -> str:
    where = show_point(point.round(3 - int(math.log10(width))) + 0)
    return f"{f'a layer of {name}' if name else 'an obstacle'} near x = {where}"

"""What every domain provides, and the ways to combine them."""

import functools
import operator
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.equation.function import Function
from fpde_dask.equation.record import Record


class Gauge(NamedTuple):
    """How to measure: a distance is the least ‖v‖ for which x + `root`·v is on the boundary."""

    root: Array | None = None
    """None stands for the identity."""

    longest: float = 1.0
    """The most that `root` stretches a vector."""

    compiled: bool = False
    """Whether expressions are worth compiling."""
    slack: float = 0.0
    """The share by which a distance may fall short, where that is much quicker."""


EUCLIDEAN = Gauge()


class Domain(Record, ABC):
    """An open set. `a | b`, `a & b`, `a - b` and `~a` are the usual operations on sets."""

    @abstractmethod
    def measure(self, points: Array, gauge: Gauge = EUCLIDEAN) -> Array:
        """At the columns of `points`: negative inside, and no longer than the true distance."""

    @abstractmethod
    def placed(self, dim: int, parameters: Mapping[str, float] | None) -> "Domain":
        """The same set, ready to measure points of this dimension. Raises if it has another."""

    def anchors(self) -> list[Array]:
        """Points near which to look for its inside."""
        return []

    def functions(self) -> Iterator[Function]:
        """The user's own distance functions."""
        return iter(())

    @property
    def rounding(self) -> float:
        """The size of the numbers that `measure` subtracts, besides the point's own."""
        return 0.0

    @property
    def is_convex(self) -> bool:
        """Whether it is known to be, with a distance that is exact inside."""
        return False

    def slopes(self, points: Array, nudges: Array) -> Array:
        """How the distance changes when each point is nudged along each axis: outwards."""
        nudged = points[:, None] + np.eye(len(points))[:, :, None] * nudges
        changed = self.measure(nudged.reshape(len(points), -1)).reshape(points.shape)
        return changed - self.measure(np.ascontiguousarray(points))

    def normals(self, points: Array, nudges: Array) -> Array:
        """The same, as unit vectors."""
        slopes = self.slopes(points, nudges)
        return slopes / np.linalg.norm(slopes, axis=0).clip(1e-300)

    def contains(self, points: Array) -> Any:
        return self.measure(points) < 0

    def excludes(self, points: Array) -> Any:
        return self.measure(points) >= 0

    def __or__(self, other: "Domain") -> "Domain":
        return Union.joining(self, other)

    def __and__(self, other: "Domain") -> "Domain":
        return Intersection.joining(self, other)

    def __sub__(self, other: "Domain") -> "Domain":
        return Difference.joining(self, other)

    def __invert__(self) -> "Domain":
        return Complement((self,))


@dataclass(frozen=True, repr=False)
class _Combined(Domain):
    of: Sequence[Domain]

    sign: ClassVar[str]

    def __post_init__(self) -> None:
        parts = tuple(self.of)
        is_unary = self.sign == "~"
        if len(parts) != 1 if is_unary else len(parts) < 2:
            needed = "one domain" if is_unary else "two or more domains"
            raise ValueError(f"the {type(self).__name__.lower()} needs {needed}, not {len(parts)}")
        self._set(of=parts)

    @classmethod
    def joining(cls, one: Domain, other: Any) -> Any:
        if not isinstance(other, Domain):
            return NotImplemented
        # A long chain stays flat, and so clear of the limit on recursion.
        return cls((*(one.of if type(one) is cls else (one,)), other))

    def __repr__(self) -> str:
        return f"({f' {self.sign} '.join(map(repr, self.of))})"

    def placed(self, dim: int, parameters: Mapping[str, float] | None) -> Domain:
        return type(self)([part.placed(dim, parameters) for part in self.of])

    def settled(self, parameters: Mapping[str, float] | None) -> Self:
        parts = [part.settled(parameters) for part in self.of]
        return self if all(map(operator.is_, parts, self.of)) else type(self)(parts)

    def anchors(self) -> list[Array]:
        return functools.reduce(operator.iadd, (part.anchors() for part in self.of), [])

    def functions(self) -> Iterator[Function]:
        return (function for part in self.of for function in part.functions())

    @property
    def rounding(self) -> float:
        return max(part.rounding for part in self.of)

    def _each(self, points: Array, gauge: Gauge) -> Iterator[Array]:
        return (part.measure(points, gauge) for part in self.of)


class Union(_Combined):
    sign = "|"

    def measure(self, points: Array, gauge: Gauge = EUCLIDEAN) -> Array:
        return functools.reduce(np.minimum, self._each(points, gauge))


class Intersection(_Combined):
    sign = "&"

    def measure(self, points: Array, gauge: Gauge = EUCLIDEAN) -> Array:
        return functools.reduce(np.maximum, self._each(points, gauge))

    @property
    def is_convex(self) -> bool:
        return all(part.is_convex for part in self.of)


class Difference(_Combined):
    sign = "-"

    def measure(self, points: Array, gauge: Gauge = EUCLIDEAN) -> Array:
        each = self._each(points, gauge)
        return np.maximum(next(each), -functools.reduce(np.minimum, each))


class Complement(_Combined):
    sign = "~"

    def __repr__(self) -> str:
        return f"~{self.of[0]!r}"

    def measure(self, points: Array, gauge: Gauge = EUCLIDEAN) -> Array:
        return -self.of[0].measure(points, gauge)

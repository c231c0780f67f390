"""A domain given by the user's own distance function."""

import copy
import reprlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from fpde_dask._checks import Array
from fpde_dask.equation.domains.base import EUCLIDEAN, Domain, Gauge
from fpde_dask.equation.function import Function

IS_A_TEST = (
    "is a test, worth 0 or 1, but a Region needs a distance that is negative inside: "
    "for r < 2, write r - 2"
)


@dataclass(frozen=True)
class Region(Domain):
    """The points where `distance`, an expression or a callable, is negative.

    Its size may fall short of the distance to the boundary, which costs steps, but must never
    exceed it. "r - 1" is the unit ball. "r**2 - 1" overstates, and is refused: divide such a
    function by its steepest slope.

    >>> domain = fd.Region("abs(r - 1) - 0.25")  # a ring, or a shell
    """

    distance: str | Callable[..., Any]

    def __post_init__(self) -> None:
        if not isinstance(self.distance, str) and not callable(self.distance):
            raise TypeError(
                "distance must be an expression such as 'r - 1', or a function, "
                f"not {reprlib.repr(self.distance)}"
            )

    def placed(self, dim: int, parameters: Mapping[str, float] | None) -> Domain:
        function = Function(
            "distance", self.distance, dim, may_use_time=False, parameters=parameters
        )
        if function.expression and function.expression.is_test:
            raise ValueError(f"distance = {self.distance!r} {IS_A_TEST}")
        placed = copy.copy(self)
        placed._set(_function=function)
        return placed

    def functions(self) -> Iterator[Function]:
        yield vars(self)["_function"]

    def measure(self, points: Array, gauge: Gauge = EUCLIDEAN) -> Array:
        """NaN where the function is undefined."""
        values = next(self.functions()).values(points.copy(), compiled=gauge.compiled)
        return values / gauge.longest

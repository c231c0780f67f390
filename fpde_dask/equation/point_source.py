"""Mass released at a point."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fpde_dask import _checks
from fpde_dask._checks import Array
from fpde_dask.equation.domains.base import Domain
from fpde_dask.equation.function import Function
from fpde_dask.equation.grid import show_point
from fpde_dask.equation.record import Record, frozen
from fpde_dask.formulas.lookup import Lookup


class Release(NamedTuple):
    name: str
    """Of the argument that holds it: initial or source."""
    at: Array
    mass: Function


@dataclass(frozen=True)
class PointSource(Record):
    """mass·δ(x − at), as `initial`. As `source`, `mass` may be an expression in t, or a `Table`.

    One number for `at` serves every axis, and a list of these is their sum.

    In a `ForwardProblem` it serves every motion, and a source's `mass` is a rate in real time.

    In a `Problem` a constant source m has added m·t^α/Γ(1 + α) by the time t, and the motion needs
    a known density: `FractionalLaplacian`, `RieszFeller` or a `Brownian` of full rank, with
    constant coefficients. u is then a concentration if the flow's drift and skew are negated.

    >>> spill = fd.Problem(fd.Caputo(1), fd.Brownian(), fd.PointSource(at=0, mass=2))
    """

    at: Any = 0.0
    mass: Any = 1.0

    def __post_init__(self) -> None:
        if self._waits_for_parameters("at"):
            return
        at = _checks.array("at", self.at)
        if at.ndim > 1:
            raise ValueError(
                "at must be one point; for several releases, give a list of PointSource"
            )
        is_written = isinstance(self.mass, str | Lookup)
        mass = self.mass if is_written else _checks.number("mass", self.mass)
        self._set(at=frozen(at), mass=mass)

    def placed(
        self, name: str, dim: int, domain: Domain | None, parameters: Mapping[str, float] | None
    ) -> Release:
        if np.shape(self.at) not in ((), (dim,)):
            raise ValueError(
                f"{name}: the PointSource's at has {len(self.at)} entries but dim is {dim}; "
                f"give {dim}"
            )
        at = np.full(dim, self.at, dtype=float)
        timed = name == "source"
        if domain and not domain.contains(at[:, None].copy())[0]:
            raise ValueError(
                f"{name}: the PointSource at {show_point(at)} is outside the domain, or on its "
                "boundary; move it inside"
            )
        mass = Function(
            f"the mass of {name}", self.mass, dim, may_use_time=timed, parameters=parameters
        )
        if mass.moves:
            raise ValueError(
                f"the mass of {name} may not depend on x; declare its names in parameters"
            )
        return Release(name, at, mass)


def point_sources(name: str, given: Any) -> tuple[PointSource, ...]:
    """Those that `initial` or `source` consists of; none if it is a function."""
    if isinstance(given, PointSource):
        return (given,)
    if not isinstance(given, list | tuple):
        return ()
    if not given:
        raise ValueError(f"{name} is an empty list; give it a PointSource, or write 0")
    are_points = [isinstance(each, PointSource) for each in given]
    if any(are_points) and not all(are_points):
        raise TypeError(
            f"a list in {name} may hold only PointSource; solve for a function by itself, "
            "and add the results"
        )
    return tuple(given) if all(are_points) else ()

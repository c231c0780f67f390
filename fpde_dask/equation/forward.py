"""The equation for the density of particles."""

from dataclasses import dataclass
from typing import Any, ClassVar

from fpde_dask.equation.model import Model
from fpde_dask.equation.problem import Problem


@dataclass(frozen=True)
class ForwardProblem(Problem):
    """The density u of particles that wait as `time` says, and move as `space` says.

    It is the fractional Fokker–Planck equation ∂u/∂t = (A* − q) D^(1−α) u + m, where A* is the
    adjoint of `space`. Nothing is negated: `drift` is the flow's velocity. The diffusivity stands
    inside the derivatives, as Itô's calculus has it.

    `initial` is the density at `start`, and `source` the mass m that is added in a unit of real
    time and of volume. Each is a function as in `Problem`, a `PointSource`, or a list of those.
    `decay` acts while a particle moves. A `domain` absorbs, but for its `Reflecting` walls.
    `units` are as in `Problem`.

    >>> flow = fd.FractionalLaplacian(2, diffusivity=0.1, drift=1)
    >>> spill = fd.ForwardProblem(fd.Caputo(0.8), flow, fd.PointSource(at=0))
    >>> fd.solve(spill, t=2, x=[0, 1, 2, 3], seed=1).mass.item()
    1.0
    """

    # These are no arguments here.
    regularity: ClassVar[Any] = None  # type: ignore[misc]
    exterior: ClassVar[Any] = 0.0  # type: ignore[misc]
    reaction: ClassVar[Any] = None  # type: ignore[misc]
    is_forward: ClassVar[bool] = True

    def _check_walls(self, model: Model) -> None:
        if any(each.flux.constant != 0 for each in model.conditions):
            raise ValueError(
                "a wall of a ForwardProblem takes no flux: it lets nothing through, and its rate "
                "only removes mass. Give the inflow as a source, such as a PointSource on the wall"
            )
        super()._check_walls(model)

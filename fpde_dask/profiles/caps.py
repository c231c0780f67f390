"""Poles that level off, as min(|x|^−0.9, 1e9) and (|x| + 1e-15)^−0.9 do.

Close to a pole the data are continued by their power law, which would overlook such a cap.
"""

from typing import NamedTuple

import numpy as np

from fpde_dask._checks import Array

UNSURE = 5e-4
"""The share of a pole's mass that its continuation may get wrong."""


class Cap(NamedTuple):
    knee: float
    """The distance at which the power law reaches it."""
    share: float
    """Of the law's mass, which lies nearer than that."""
    gap: float
    """The mass within a distance grows like this power of it."""
    is_proven: bool

    @classmethod
    def of(
        cls, excess: float, at: float, power: float, gap: float, radius: float, is_proven: bool
    ) -> "Cap":
        """For a cap that is `excess` times the value `at` some distance."""
        knee = at * excess ** (-1 / power) if excess > 1 else 0.0
        return cls(knee, (knee / radius) ** gap, gap, is_proven)

    @property
    def matters(self) -> bool:
        return self.share > UNSURE

    def check_resolved(self, rounding: float, name: str, where: str) -> None:
        """Refuse it unless values at rounded points have the right integral."""
        # Without a proof, a pole between two floating-point numbers looks like a cap.
        is_seen = self.knee > rounding * (0.5 if self.is_proven else 4.0)
        if not (is_seen and self.gap * self.share * rounding / self.knee < 4 * UNSURE):
            raise ValueError(
                f"{name} has a pole at {where} that levels off within {self.knee:.1g} of it, "
                f"which rounding hides, and yet that changes its integral by {self.share:.1%}. "
                f"Write it as an expression without the cap, or level it off by {64 * rounding:.0g}"
            )


def cells_about(centre: float, reach: float) -> Array:
    """Lower and upper ends. Near the centre each has no number inside, so that tests tell."""
    inner = centre + np.spacing(abs(centre)) / 2 * np.arange(-16, 17)
    edges = np.unique([centre - reach, *inner, centre + reach])
    return np.array([edges[:-1], edges[1:]])

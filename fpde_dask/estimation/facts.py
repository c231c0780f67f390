"""What an estimator knows of its samples, as plain data. `intervals` reads nothing else of it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fpde_dask.equation.probes.growth import Growth

Mask = NDArray[np.bool_]


@dataclass(frozen=True, kw_only=True)
class Facts:
    sampled: Mask
    """The points that need paths; elsewhere the centre is u. Masks broadcast to times × places."""

    constant: Mask
    """The points at which Y is known to be the same on every path."""

    growths: dict[str, Growth]
    """Of each term's function, by its name."""

    groups: int = 1
    """Independent groups of paths; with more than one, the paths in a group are dependent."""

    step: float = 0.0
    """The time step, if Y is biased by one."""

    no_variance: str | None = None
    no_third_moment: str | None = None

    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    weighted: bool = False
    light_tails_weighted: bool = False

"""What a survey finds that a run's paths may miss."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpde_dask._checks import Array
from fpde_dask.equation.grid import show_point

PATH_COUNTS = 2.0 ** np.arange(0, 35)
"""The numbers of paths at which `TailMeans` are tabled."""


class TailMeans(NamedTuple):
    """What N paths are likely to miss, at some points of the grid, for each term of Y by itself."""

    terms: tuple[str, ...]
    points: NDArray[np.intp]  # flat indices into times × places

    sizes: Array
    """The mean deviation of a term over its most deviant 1/N of paths: (terms, points, N)."""

    def size(self, paths: float) -> Array:
        place = np.clip(math.log2(paths), 0, len(PATH_COUNTS) - 1.001)
        low = int(place)
        share = place % 1
        return self.sizes[..., low] ** (1 - share) * self.sizes[..., low + 1] ** share


class Singularity(NamedTuple):
    """Near `where`, a function grows like distance^(−power). Moment p needs p·power < limit."""

    function: str
    where: str
    power: float
    limit: float
    point: Array | None = None
    points: NDArray[np.bool_] | None = None
    """Those of the grid that feel it, if not all do. It broadcasts to times × places."""

    @classmethod
    def at(cls, function: str, point: Array, power: float, limit: float) -> "Singularity":
        return cls(function, f"x = {show_point(point, 9)}", power, limit, point)

    def has_moment(self, order: int) -> bool:
        return order * self.power < self.limit * (1 - 2e-3)

    @property
    def cause(self) -> str:
        return f"{self.function} is singular at {self.where}, like distance^−{self.power:.2g}"

    @property
    def verdict(self) -> str:
        """If it leaves no variance."""
        lack = "the samples have no variance" if self.has_moment(1) else "u may be infinite"
        return f"{lack}: {self.cause}. Cap the singularity, as minimum(…, 100) does"


class Survey(NamedTuple):
    tail_means: TailMeans | None = None
    singularities: tuple[Singularity, ...] = ()
    jumps: bool = False
    """Whether the data jump as x varies."""
    unseen: tuple[str, ...] = ()
    """The terms that were 0 wherever they were tried, though they are not known to be."""
    blind: bool = False
    """Whether no term was seen to vary, so that nothing says how large a rare sample may be."""
    variance: Array = np.ones(1)
    """At each point."""
    ratio: float = 1.0
    """The largest b²: the paths that it takes for one that counts."""

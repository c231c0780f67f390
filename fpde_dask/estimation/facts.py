"""What an estimator knows of its samples, as plain data. `intervals` reads nothing else of it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpde_dask._checks import Array
from fpde_dask.equation.grid import show_point
from fpde_dask.equation.probes.growth import Growth

Mask = NDArray[np.bool_]


LEVELS = 2.0 ** np.arange(0, 35)
"""The numbers of paths at which `Rarities` are tabled."""


class Rarities(NamedTuple):
    """What N paths are likely to miss, at some points of the grid, for each term of Y by itself."""

    terms: tuple[str, ...]
    points: NDArray[np.intp]  # flat indices into times × places

    sizes: Array
    """The mean deviation of a term over its most deviant 1/N of paths: (terms, points, LEVELS)."""

    def size(self, paths: float) -> Array:
        place = np.clip(math.log2(paths), 0, len(LEVELS) - 1.001)
        low, share = int(place), place % 1
        return self.sizes[..., low] ** (1 - share) * self.sizes[..., low + 1] ** share


class Singularity(NamedTuple):
    """Near `where`, the function grows like distance^(−power); p-th moments need p·power < room."""

    function: str
    where: str
    power: float
    room: float
    point: Array | None = None

    @classmethod
    def at(cls, function: str, point: Array, power: float, room: float) -> "Singularity":
        return cls(function, f"x = {show_point(point.round(9) + 0)}", power, room, point)

    def has_moment(self, order: int) -> bool:
        return order * self.power < self.room * (1 - 2e-3)


class Feature(NamedTuple):
    """Something narrow, which steps pass over unseen at every level before `level`."""

    what: str
    width: float
    level: int


class Levels(NamedTuple):
    """Of time steps. Level l has `steps`·2ˡ of them, and the bias falls like the step^`order`."""

    steps: int
    order: float

    shares: Array
    """The samples that each has for a path, once it has come in."""

    first: int
    """How many are there from the first path on."""

    feature: Feature | None = None

    bridged: bool = False
    """Whether weights stand for exits. Next to a wall the levels' means then fall, but not yet
    their variances."""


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

    even: bool = False
    """Whether all that is random in a path comes from Sobol' points."""

    step: float = 0.0
    """The time step, if Y is biased by one."""

    levels: Levels | None = None

    precision: float = 0.0
    """The relative error of a table that every sample rests on."""

    infinite: Array | None = None
    """±1 at the points where u is ±∞, and 0 elsewhere."""

    no_variance: str | None = None
    no_third_moment: str | None = None

    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    weighted: bool = False
    light_tails_weighted: bool = False

    rarities: Rarities | None = None
    singularities: tuple[Singularity, ...] = ()

    jumps: bool = False
    """Whether the data jump as x varies."""

    unseen: tuple[str, ...] = ()
    """The terms that were 0 wherever they were tried, though they are not known to be."""

    blind: bool = False
    """Whether no term was seen to vary, so that nothing says how large a rare sample may be."""

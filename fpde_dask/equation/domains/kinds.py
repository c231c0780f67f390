"""Every kind of domain, and the way back from a description to one."""

from typing import Any

import numpy as np

from fpde_dask.equation.domains.base import Complement, Difference, Domain, Intersection, Union
from fpde_dask.equation.domains.polygon import Polygon
from fpde_dask.equation.domains.reflecting import Reflecting
from fpde_dask.equation.domains.region import Region
from fpde_dask.equation.domains.shapes import Ball, Box, HalfSpace, Interval

KINDS = Interval, Box, Ball, HalfSpace, Polygon, Region, Union, Intersection, Difference, Complement


def rebuilt(described: dict[str, Any]) -> Domain:
    """From what `describe` gave, for a picture: a wall's data only tell 0 from anything else.

    A callable's name as a distance raises `TypeError`.
    """
    kind: Any = {each.__name__: each for each in (*KINDS, Reflecting)}[described["kind"]]
    if "of" in described:
        return kind(list(map(rebuilt, described["of"])))
    if kind is Reflecting:
        rate, flux = (float(described[key] != 0) for key in ("rate", "flux"))
        return Reflecting(rebuilt(described["shape"]), rate=rate, flux=flux)
    if kind is Region:
        return Region(described["distance"])
    if kind is Polygon:
        return Polygon(described["vertices"])
    return kind(**{k: np.array(v, dtype=float) for k, v in described.items() if k != "kind"})

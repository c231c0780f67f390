"""Measured data as a function."""

import os
from typing import Any

from fpde_dask import _checks, _files
from fpde_dask.expressions.lookup import INTERPOLATIONS, Lookup
from fpde_dask.reading.gridded import Gridded, gridded


class Table(Lookup):
    """Values at the knots of a grid over t and up to three axes of x, evenly spaced or not.

    `data` is a `DataArray`, a pandas `Series`, or a CSV or NetCDF file. Its coordinates are named
    t, x, x1, x2, …. A table may stand wherever an expression may, and as a value of `parameters`
    every expression can name it.

    `interpolation` is "linear", "nearest", "previous" or "cubic". `outside` is what holds beyond
    the knots: a number, "hold" or "periodic". If it is None, a path that goes there ends the run.

    >>> import xarray as xr
    >>> inflow = fd.Table(xr.DataArray([0, 4, 1], {"t": [0, 0.5, 1]}), outside="hold")
    >>> inflow([0.25, 2]).tolist()
    [2.0, 1.0]
    """

    def __init__(
        self, data: Any, *, interpolation: str = "linear", outside: float | str | None = None
    ) -> None:
        interpolation = _checks.choice("interpolation", interpolation, INTERPOLATIONS)
        if isinstance(outside, str):
            outside = _checks.choice("outside", outside, ("hold", "periodic"))
        elif outside is not None:
            outside = _checks.number("outside", outside)
        if isinstance(data, str | os.PathLike):
            self.file, data = os.path.basename(data), _files.real_path(data)
        try:
            coords, values = data if isinstance(data, Gridded) else gridded(data)
        except ValueError as error:
            raise ValueError(f"{self.file or 'Table'}: {error}") from error
        if interpolation == "cubic" and (values != values).any():
            raise ValueError("a cubic table may have no gap (NaN); fill it, or make it linear")
        super().__init__(coords, values, interpolation, outside)

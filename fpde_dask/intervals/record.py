"""A report as it is being written: values, why some are withheld, and what to say of them."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from fpde_dask._checks import Array

CLT = ("clt_lower", "clt_upper")
BERRY_ESSEEN = ("berry_esseen_lower", "berry_esseen_upper", "berry_esseen_bound")
SPREADS = ("stderr", "sigma", "rho", *CLT, *BERRY_ESSEEN)


@dataclass
class Report:
    """Arrays of shape (times, places), why some hold NaN, and what the reader should know."""

    values: dict[str, Array] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def add_interval(self, name: str, half_width: Array) -> None:
        self.values[f"{name}_lower"] = self.values["u"] - half_width
        self.values[f"{name}_upper"] = self.values["u"] + half_width

    def withhold(self, names: tuple[str, ...], reason: str, where: NDArray[np.bool_]) -> None:
        if not where.any():
            return
        for name in names:
            self.values[name] = np.where(where, np.nan, self.values[name])
            self.reasons.setdefault(name, reason)

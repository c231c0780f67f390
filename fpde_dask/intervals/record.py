"""A report as it is being written: values, why some are withheld, and what to say of them."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpde_dask._checks import Array
from fpde_dask.intervals.status import Status

CLT = ("clt_lower", "clt_upper")
BERRY_ESSEEN = ("berry_esseen_lower", "berry_esseen_upper", "berry_esseen_bound")
ENDS = (*CLT, *BERRY_ESSEEN)
SPREADS = ("stderr", "sigma", "rho", *CLT, *BERRY_ESSEEN)


class Withheld(NamedTuple):
    status: Status
    reason: str
    """A whole sentence, with the mend."""
    where: NDArray[np.bool_]


@dataclass
class Report:
    """Arrays of shape (times, places), why some hold NaN, and what the reader should know."""

    values: dict[str, Array] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    withheld: list[Withheld] = field(default_factory=list)

    def add_interval(self, name: str, half_width: Array) -> None:
        self.values[f"{name}_lower"] = self.values["u"] - half_width
        self.values[f"{name}_upper"] = self.values["u"] + half_width

    def withhold(self, names: tuple[str, ...], reason: str, where: NDArray[np.bool_]) -> None:
        if not where.any():
            return
        for name in names:
            self.values[name] = np.where(where, np.nan, self.values[name])
            self.reasons.setdefault(name, reason)

    def withhold_u(self, status: Status, reason: str, where: NDArray[np.bool_]) -> None:
        """u and its intervals. What the paths gave is kept as `raw_mean`."""
        if not where.any():
            return
        self.values.setdefault("raw_mean", self.values["u"])
        ends = (name for name in self.values if name.endswith(("_lower", "_upper")))
        self.withhold(("u", "stderr", *ends), reason, where)
        self.withheld.append(Withheld(status, reason, where))
        if status is not Status.NO_PATHS:
            self.warnings.append(reason)

    @property
    def status(self) -> NDArray[np.int8]:
        """At each point, the first cause that was found."""
        flags = np.zeros(self.values["u"].shape, dtype=np.int8)
        for status, _, where in reversed(self.withheld):
            flags[np.broadcast_to(where, flags.shape)] = status
        return flags

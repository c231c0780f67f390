"""What the pilot chose for a run. A checkpoint stores it, and a resumed run needs no pilot."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.estimation.allocation import Allocation
from fpde_dask.paths.steps.pacing import Scales
from fpde_dask.scoring.picard import Iteration

_RECORDS: dict[str, Any] = {"scales": Scales, "allocation": Allocation, "iteration": Iteration}


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """Levels add up only if all sums were drawn with one. An estimator sets what it needs."""

    batch_size: int = 0
    centre: Array = field(default_factory=lambda: np.empty(0))
    """A rough u, about which the sums are taken."""
    steps: int = 0
    """1/δ of the first level of time steps."""
    scales: Scales | None = None
    """Those that the steps' lengths are fitted to."""
    allocation: Allocation | None = None
    iteration: Iteration | None = None
    contraction: float = 0.0
    """By which the error of Picard's iteration falls with each level."""
    worth_of_ages: tuple[float, ...] = ()
    """For a source of particles: how much those of each age count."""

    def choices(self) -> dict[str, Any]:
        """For JSON: all that is set, but for the batch size and the centre."""
        own = {each.name: getattr(self, each.name) for each in fields(self)[2:]}
        return {name: _plain(value) for name, value in own.items() if value}

    @classmethod
    def stored(cls, choices: dict[str, Any], batch_size: int, centre: Array) -> "Tuning":
        own = dict(choices, worth_of_ages=tuple(choices.get("worth_of_ages", ())))
        for name in own.keys() & _RECORDS.keys():
            entries = {n: np.array(v) if isinstance(v, list) else v for n, v in own[name].items()}
            own[name] = _RECORDS[name](**entries)
        return cls(batch_size=batch_size, centre=centre, **own)


def _plain(value: Any) -> Any:
    if hasattr(value, "_asdict"):
        return {name: _plain(each) for name, each in value._asdict().items()}
    return np.asarray(value).tolist()

"""Which estimator made stored sums, and whether today's samples may be added to them."""

from typing import NamedTuple

import numpy as np

from fpde_dask import _version
from fpde_dask.estimation import streams
from fpde_dask.estimation.plan import Plan


class Lineage(NamedTuple):
    estimator: str
    revision: int
    groups: int

    trial: list[float]
    """The sums of a few fixed paths, which show a change that no revision declares."""

    doubts: list[str]
    """Earlier releases added to sums in spite of such a change, and noted it here."""

    @classmethod
    def of(cls, plan: Plan) -> "Lineage":
        estimator = plan.estimator
        return cls(estimator.name, estimator.revision, estimator.groups, _trial(plan), [])

    def is_newer(self, plan: Plan) -> bool:
        return self.estimator == plan.estimator.name and self.revision > plan.estimator.revision

    def objection(self, plan: Plan, paths: int, written_by: str) -> str | None:
        """Why these sums cannot be added to the plan's, or None."""
        estimator = plan.estimator
        if self.estimator != estimator.name:
            return f"they come from the estimator {self.estimator!r}, not {estimator.name!r}"
        if self.groups != estimator.groups:
            return f"they are in {self.groups} groups, and this release's in {estimator.groups}"
        if self.doubts:
            return "they mix the samples of two releases that differ"
        if self.revision < estimator.revision:
            return estimator.objection(self.revision, paths)
        if not self.trial or written_by == _version.build_id():
            return None
        same = np.allclose(self.trial, _trial(plan), rtol=1e-6, atol=1e-9 * self.trial[-1])
        return None if same else f"they come from fpde-dask {written_by}, whose samples differ"


def _trial(plan: Plan) -> list[float]:
    count = max(min(plan.batch_size, 64), plan.facts.groups)
    rng = streams.for_pilot(plan.seed)
    powers = plan.estimator.sums(rng, 0, count, plan.centre).powers
    # Rounding in a Y that is nearly constant must not count as a change.
    size = np.abs(plan.centre[:, : plan.grid.places][plan.facts.sampled]).sum() * count
    return [float(powers[:-2].sum()), float(np.sqrt(powers[-2]).sum()), float(size)]

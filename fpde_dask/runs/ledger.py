"""The tallies of a run: one, or one for each slice of a scan."""

import json

import xarray as xr

from fpde_dask.results import scans
from fpde_dask.results.dataset import to_dataset
from fpde_dask.runs.request import Request
from fpde_dask.runs.tally import Tally


class Ledger:
    def __init__(self, request: Request, tallies: list[Tally]) -> None:
        self.request, self.tallies = request, tallies
        self.changes = 0
        """Counts the results that were added, so that a writer knows whether there are new ones."""

    @property
    def finished(self) -> bool:
        return all(tally.verdict for tally in reversed(self.tallies))

    @property
    def verdict(self) -> str | None:
        """Once every slice has one; a cap anywhere prevails."""
        return min(str(tally.verdict) for tally in self.tallies) if self.finished else None

    @property
    def paths(self) -> int:
        return sum(tally.paths for tally in self.tallies)

    @property
    def expected_paths(self) -> int:
        """A slice that has not begun is taken to need what the others did."""
        known = [t.paths if t.verdict else t.expected_paths for t in self.tallies if t.nodes]
        usual = sum(known) // len(known) if known else self.tallies[0].expected_paths
        if not self.request.goal.has_tolerance:
            usual = self.request.goal.paths
        return sum(known) + usual * (len(self.tallies) - len(known))

    def dataset(self, unfinished: str) -> xr.Dataset:
        """`unfinished` is the stop reason of a slice that has no verdict."""
        slices = [
            to_dataset(t.plan, t.goal, t.total(), t.verdict or unfinished) for t in self.tallies
        ]
        scan, statement = self.request.scan, self.request.statement
        ds = scans.joined(slices, scan.over, scan.settings) if scan else slices[0]
        if statement:
            ds.attrs["statement"] = json.dumps(statement)
        return ds

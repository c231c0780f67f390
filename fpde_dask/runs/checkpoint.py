"""Keeping a run in a checkpoint, and taking it up again."""

import logging
import os
import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any

from fpde_dask import _files, _version
from fpde_dask.estimation import streams
from fpde_dask.estimation.plan import Plan, make_plan
from fpde_dask.runs import checkpoint_file, identity, locks
from fpde_dask.runs.checkpoint_file import Slice, Stored
from fpde_dask.runs.ledger import Ledger
from fpde_dask.runs.lineage import Lineage
from fpde_dask.runs.request import Request, naming
from fpde_dask.runs.tally import Tally


class Checkpoint:
    """The sole right to write one checkpoint file."""

    def __init__(self, path: _files.PathLike, request: Request) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"checkpoint must be the name of a file, not {path!r}")
        _files.check_writable(path)
        self.name, self.path, self.request = path, _files.real_path(path), request
        self._heads: list[tuple[Any, Any, Lineage]] = []
        self._lock = locks.try_lock(self.path.with_name(f".{self.path.name}.lock"))
        if not self._lock:
            raise ValueError(
                f"the checkpoint {path} is in use by another run; "
                "stop that run, or use another checkpoint"
            )
        _files.remove_drafts(self.path)

    def open(self) -> Ledger:
        """The run so far. Sums that cannot be added to are kept in a copy, and drawn again."""
        ledger, objections = _open(self.request, self.path)
        if objections:
            with _files.unused_name(self.path.with_name(f"{self.path.name}.superseded")) as copy:
                shutil.copyfile(self.path, copy)
        for number, objection in objections.items():
            old, request = ledger.tallies[number], self.request.slices[number][0]
            note = (
                f"The checkpoint's {old.paths:,} paths were drawn again: {objection}. "
                f"The old file is kept as {copy.name}."
            )
            logging.getLogger("fpde_dask").warning(note)
            plan = _planned(request, old.plan.seed).saying(
                notes=[note], warnings=self.request.doubts
            )
            ledger.tallies[number] = Tally(plan, old.goal, {})
        if objections or not self.path.exists():
            self.write(ledger)  # so that the seed is on disk from the start
        return ledger

    def write(self, ledger: Ledger) -> None:
        self._heads = self._heads or [
            (identity.settings(request), identity.probes(request), Lineage.of(t.plan, t.doubts))
            for (request, _), t in zip(self.request.slices, ledger.tallies, strict=True)
        ]
        slices = [
            Slice(*head, tally.plan.batch_size, tally.plan.centre, tally.nodes)
            for head, tally in zip(self._heads, ledger.tallies, strict=True)
        ]
        seed = ledger.tallies[0].plan.seed
        checkpoint_file.write(
            self.path, Stored(seed, _over(self.request), slices, _version.build_id())
        )

    def close(self) -> None:
        if self._lock:
            self._lock.release()
            self._lock = None


def open_ledger(request: Request, path: Path | None) -> Ledger:
    """Plan a run, with all that the checkpoint at `path` holds, if any. Writes nothing."""
    ledger, objections = _open(request, path)
    for number, objection in objections.items():
        warning = (
            f"These paths are an earlier release's, and resuming draws them again: {objection}."
        )
        ledger.tallies[number].plan = ledger.tallies[number].plan.saying(warnings=[warning])
    return ledger


def _over(request: Request) -> dict[str, list[float]] | None:
    return request.scan.over if request.scan else None


def _planned(request: Request, seed: int) -> Plan:
    plan = make_plan(request.problem, request.grid, request.method, seed)
    plan.check_paths(request.goal.paths)
    request.goal.check_against(plan.facts)
    return plan


def _open(request: Request, path: Path | None) -> tuple[Ledger, dict[int, str]]:
    """The stored sums, and for each slice to which nothing may be added, why."""
    stored = checkpoint_file.read(path) if path and path.exists() else None
    seed = stored.seed if stored else streams.fresh_seed() if request.seed is None else request.seed
    if stored and (differences := _differences(stored, request)):
        raise ValueError(
            f"the checkpoint {path} belongs to another problem or run: it differs in "
            f"{', '.join(differences)}. Restore that, or use another checkpoint"
        )
    tallies, objections = [], {}
    for number, (each, setting) in enumerate(request.slices):
        with naming(setting):
            plan = _planned(each, seed).saying(warnings=request.doubts)
        if not stored:
            tallies.append(Tally(plan, each.goal, {}))
            continue
        own = stored.slices[number]
        if own.lineage.is_newer(plan):
            raise ValueError(
                f"the checkpoint {path} was written by fpde-dask {stored.written_by}, whose "
                "estimator is newer than this one's; upgrade to resume it"
            )
        doubts = []
        if paths := sum(sums.paths for sums in own.nodes.values()):
            # The sums are about this centre and in these batches, whatever a later release prefers.
            plan = replace(plan, batch_size=own.batch_size, centre=own.centre)
            if objection := own.lineage.objection(plan, paths):
                objections[number] = objection
            else:
                doubts = own.lineage.doubts_under(plan, stored.written_by)
        tallies.append(Tally(plan.saying(warnings=doubts), each.goal, own.nodes, doubts))
    return Ledger(request, tallies), objections


def _differences(stored: Stored, request: Request) -> list[str]:
    if list((stored.scan or {}).items()) != list((_over(request) or {}).items()):
        return ["the values that it scans"]
    names: list[str] = []
    for own, (each, _) in zip(stored.slices, request.slices, strict=True):
        names = names or identity.differences(own.settings, each)
        for name, values in () if names else identity.probes(each).items():
            if name not in own.probes or not identity.same_values(own.probes[name], values):
                names.append(f"the values of {name}")
    if request.seed not in (None, stored.seed):
        names.append(f"seed (it has {stored.seed})")
    return names

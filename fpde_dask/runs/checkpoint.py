"""Checkpoints: a zip of NumPy arrays and a JSON header, with checksums and no pickle."""

import json
import logging
import os
import shutil
import zipfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fpde_dask import _files, _version
from fpde_dask._checks import Array
from fpde_dask.estimation import streams
from fpde_dask.estimation.batches import Plan, make_plan
from fpde_dask.estimation.sums import Sums
from fpde_dask.runs import identity, locks
from fpde_dask.runs.lineage import Lineage
from fpde_dask.runs.request import Request
from fpde_dask.runs.tally import Node, Tally

FORMAT_VERSION = 2
_FORMAT = "fpde-dask checkpoint"


@dataclass(frozen=True)
class _Stored:
    settings: dict[str, Any]
    probes: dict[str, Array]
    seed: int
    batch_size: int
    centre: Array
    nodes: dict[Node, Sums]
    lineage: Lineage
    written_by: str


class Checkpoint:
    """The sole right to write one checkpoint file."""

    def __init__(self, path: _files.PathLike, request: Request) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"checkpoint must be the name of a file, not {path!r}")
        _files.check_writable(path)
        self.name, self.path, self.request = path, _files.real_path(path), request
        self._probes: dict[str, Array] = {}
        self._lineage: Lineage | None = None
        self._lock = locks.try_lock(self.path.with_name(f".{self.path.name}.lock"))
        if not self._lock:
            raise ValueError(
                f"the checkpoint {path} is in use by another run (or its disk has no locks); "
                "stop that run, or use another checkpoint"
            )
        _files.remove_drafts(self.path)

    def open(self) -> Tally:
        """The run so far. Sums that cannot be added to are kept in a copy, and drawn again."""
        tally, objection = _open(self.request, self.path)
        if objection:
            with _files.unused_name(self.path.with_name(f"{self.path.name}.superseded")) as copy:
                shutil.copyfile(self.path, copy)
            note = (
                f"The checkpoint's {tally.paths:,} paths were drawn again: {objection}. "
                f"The old file is kept as {copy.name}."
            )
            logging.getLogger("fpde_dask").warning(note)
            tally = Tally(
                _planned(self.request, tally.plan.seed).saying(notes=[note]), tally.goal, {}
            )
        if objection or not self.path.exists():
            self.write(tally)  # so that the seed is on disk from the start
        return tally

    def write(self, tally: Tally) -> None:
        if self._lineage is None:
            self._probes = identity.probes(self.request)
            self._lineage = Lineage.of(tally.plan, tally.doubts)
        nodes = sorted(tally.nodes.items())
        header = {
            "format": _FORMAT,
            "format_version": FORMAT_VERSION,
            "written_by": _version.build_id(),
            "settings": identity.settings(self.request),
            "lineage": self._lineage._asdict(),
            "probes": list(self._probes),
            "seed": str(tally.plan.seed),
            "batch_size": tally.plan.batch_size,
            "nodes": [[*node, sums.counts.tolist()] for node, sums in nodes],
        }
        arrays: dict[str, Any] = {f"powers_{node.start}": sums.powers for node, sums in nodes}
        arrays |= {f"probes_{name}": values for name, values in self._probes.items()}
        arrays["header"] = np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)
        with _files.replacing(self.path) as draft, draft.open("wb") as file:
            np.savez(file, centre=tally.plan.centre, **arrays)

    def close(self) -> None:
        if self._lock:
            self._lock.release()
            self._lock = None


def open_tally(request: Request, path: Path | None) -> Tally:
    """Plan a run, with all that the checkpoint at `path` holds, if any. Writes nothing."""
    tally, objection = _open(request, path)
    if objection:
        warning = (
            f"These paths are an earlier release's, and resuming draws them again: {objection}."
        )
        tally.plan = tally.plan.saying(warnings=[warning])
    return tally


def _planned(request: Request, seed: int | None) -> Plan:
    seed = streams.fresh_seed() if seed is None else seed
    plan = make_plan(request.problem, request.grid, request.method, seed)
    request.goal.check_against(plan)
    return plan


def _open(request: Request, path: Path | None) -> tuple[Tally, str | None]:
    """The stored sums, and why nothing may be added to them."""
    stored = _read(path) if path and path.exists() else None
    plan = _planned(request, stored.seed if stored else request.seed)
    if not stored:
        return Tally(plan, request.goal, {}), None
    if differences := _differences(stored, request):
        raise ValueError(
            f"the checkpoint {path} belongs to another problem or run: it differs in "
            f"{', '.join(differences)}. Restore that, or use another checkpoint"
        )
    if stored.lineage.is_newer(plan):
        raise ValueError(
            f"the checkpoint {path} was written by fpde-dask {stored.written_by}, whose estimator "
            "is newer than this one's; upgrade to resume it"
        )
    paths = sum(sums.paths for sums in stored.nodes.values())
    objection = stored.lineage.objection(plan, paths) if paths else None
    # The stored sums are about this centre and in these batches, whatever a later release prefers.
    if paths:
        plan = replace(plan, batch_size=stored.batch_size, centre=stored.centre)
    doubts = stored.lineage.doubts_under(plan, stored.written_by) if paths and not objection else []
    return Tally(plan.saying(warnings=doubts), request.goal, stored.nodes, doubts), objection


def _differences(stored: _Stored, request: Request) -> list[str]:
    names = identity.differences(stored.settings, request)
    if not names:
        for name, values in identity.probes(request).items():
            if not identity.same_values(stored.probes[name], values):
                names.append(f"the values of {name}")
    if request.seed not in (None, stored.seed):
        names.append(f"seed (it has {stored.seed})")
    return names


def _read(path: Path) -> _Stored:
    with path.open("rb") as file:
        try:
            if damaged := zipfile.ZipFile(file).testzip():
                raise zipfile.BadZipFile(f"bad checksum in {damaged}")
            file.seek(0)
            arrays = np.load(file, allow_pickle=False)
            header = json.loads(arrays["header"].tobytes())
            if header["format_version"] <= FORMAT_VERSION:
                return _parse(header, arrays)
        except Exception as error:  # damage can surface as almost anything
            raise ValueError(
                f"the checkpoint {path} is damaged, or is not a checkpoint ({error}); "
                "move it away to start afresh"
            ) from error
    raise _files.too_new(path, header["format_version"], FORMAT_VERSION)


def _parse(header: dict[str, Any], arrays: Any) -> _Stored:
    nodes = {
        Node(start, length): Sums(np.array(counts, dtype=np.int64), arrays[f"powers_{start}"])
        for start, length, counts in header["nodes"]
    }
    probes = {name: arrays[f"probes_{name}"] for name in header["probes"]}
    seed, size = int(header["seed"]), header["batch_size"]
    origin = Lineage.stored(header), header["written_by"]
    return _Stored(header["settings"], probes, seed, size, arrays["centre"], nodes, *origin)

"""The checkpoint's format: a zip of NumPy arrays and a JSON header, with checksums and no pickle.

The header describes the first slice itself. A scan lists its other slices under "further", and
their arrays' names begin with their numbers. Those that have no sums are left out.
"""

import json
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fpde_dask import _files
from fpde_dask._checks import Array
from fpde_dask.estimation.sums import Sums
from fpde_dask.estimation.tuning import Tuning
from fpde_dask.runs import migrations
from fpde_dask.runs.lineage import Lineage
from fpde_dask.runs.shelf import shelved
from fpde_dask.runs.tally import Node

FORMAT_VERSION = 5
_FORMAT = "fpde-dask checkpoint"


class Slice(NamedTuple):
    settings: dict[str, Any]
    probes: dict[str, Array]
    lineage: Lineage
    tuning: Tuning
    nodes: dict[Node, Sums]
    is_tuned: bool = True
    """False if the tuning has only its batch size and its centre."""


class Stored(NamedTuple):
    seed: int
    scan: dict[str, list[float]] | None
    sides: dict[str, Array]
    """Of the grid."""
    slices: dict[int, Slice]
    written_by: str


class _Powers:
    """Read only when their turn comes, since large sums wait on disk."""

    def __init__(self, sums: Sums) -> None:
        self.sums = sums

    def __array__(self, *_: Any, **__: Any) -> Array:
        return self.sums.powers


def write(path: Path, stored: Stored) -> None:
    headers: list[dict[str, Any]] = []
    arrays: dict[str, Any] = {}
    for number, each in stored.slices.items():
        nodes = sorted(each.nodes.items())
        prefix = _prefix(number)
        headers.append(
            {
                "number": number,
                "settings": each.settings,
                "lineage": each.lineage._asdict(),
                "probes": list(each.probes),
                "batch_size": each.tuning.batch_size,
                "tuning": each.tuning.choices() if each.is_tuned else None,
                "nodes": [[*node, sums.counts.tolist()] for node, sums in nodes],
            }
        )
        arrays |= {f"{prefix}powers_{node.start}": _Powers(sums) for node, sums in nodes}
        for node, dealt in ((node, sums.replicates) for node, sums in nodes):
            if dealt:
                arrays[f"{prefix}replicate_counts_{node.start}"] = dealt.counts
                arrays[f"{prefix}replicate_sums_{node.start}"] = _Powers(dealt)
        arrays |= {f"{prefix}probes_{name}": values for name, values in each.probes.items()}
        arrays[f"{prefix}centre"] = each.tuning.centre
    header = {"format": _FORMAT, "format_version": FORMAT_VERSION, "written_by": stored.written_by}
    header |= headers[0] | {"seed": str(stored.seed), "scan": stored.scan, "further": headers[1:]}
    header["sides"] = list(stored.sides)
    arrays |= {f"side_{name}": side for name, side in stored.sides.items()}
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)
    with _files.replacing(path, private=True) as draft, draft.open("wb") as file:
        np.savez(file, **arrays)


def read(path: Path) -> Stored:
    with path.open("rb") as file:
        try:
            if damaged := zipfile.ZipFile(file).testzip():
                raise zipfile.BadZipFile(f"bad checksum in {damaged}")
            file.seek(0)
            arrays = np.load(file, allow_pickle=False)
            header = json.loads(arrays["header"].tobytes())
            if header["format_version"] <= FORMAT_VERSION:
                header = migrations.upgraded(header)
                slices = {
                    each["number"]: _parse(each, arrays) for each in [header, *header["further"]]
                }
                sides = {name: arrays[f"side_{name}"] for name in header["sides"]}
                seed = int(header["seed"])
                scan = header["scan"]
                return Stored(seed, scan, sides, slices, header["written_by"])
        except Exception as error:  # damage can surface as almost anything
            raise ValueError(
                f"the checkpoint {path} is damaged, or is not a checkpoint ({error}); "
                "move it away to start afresh"
            ) from error
    raise _files.too_new(path, header["format_version"], FORMAT_VERSION)


def _prefix(number: int) -> str:
    return f"{number}_" if number else ""


def _parse(header: dict[str, Any], arrays: Any) -> Slice:
    names = ["powers"]
    prefix = _prefix(header["number"])
    # Scrambles are replicates themselves, and need no further sums.
    if any(key.startswith(f"{prefix}replicate_counts_") for key in arrays):
        names += ["replicate_counts", "replicate_sums"]
    nodes = {
        Node(start, length): shelved(
            Sums.of_arrays(counts, *(arrays[f"{prefix}{name}_{start}"] for name in names))
        )
        for start, length, counts in header["nodes"]
    }
    probes = {name: arrays[f"{prefix}probes_{name}"] for name in header["probes"]}
    choices = header["tuning"]
    lineage = Lineage(**header["lineage"])
    tuning = Tuning.stored(choices or {}, header["batch_size"], arrays[f"{prefix}centre"])
    return Slice(header["settings"], probes, lineage, tuning, nodes, choices is not None)

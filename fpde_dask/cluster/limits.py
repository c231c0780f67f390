"""The memory that this process may use. Dask reads only the root control group's limits."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import psutil

# `memory.low` and the first version's soft limit protect memory, and limit nothing.
_FILES = {"": ("memory.max", "memory.high"), "memory": ("memory.limit_in_bytes",)}


def memory_limit(root: Path = Path("/")) -> float:
    """The least of the machine's memory and the limits of the control groups around it."""
    return min([psutil.virtual_memory().total, *_group_limits(root)])


def _group_limits(root: Path) -> Iterator[int]:
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for _, controllers, group in (line.split(":", 2) for line in lines):
        controller = "memory" if "memory" in controllers.split(",") else controllers
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            for name in _FILES.get(controller, ()):
                with contextlib.suppress(OSError, ValueError):  # "max" is no limit
                    yield int((root / "sys/fs/cgroup" / controller / folder / name).read_text())

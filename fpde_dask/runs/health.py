"""Noticing workers that will never finish a task: those that stay paused, or keep dying."""

import logging
import time
from typing import Any

logger = logging.getLogger("fpde_dask")

Workers = dict[str, dict[str, Any]]
"""As the scheduler describes them, by address."""

_SHORT_PAUSE_SECONDS, _LASTING_PAUSE_SECONDS = 3.0, 15.0
_FEW_LOSSES = 3
# More than it takes to single out a batch that kills its worker, which is the better message.
_MOST_LOSSES = 24


class Health:
    def __init__(self) -> None:
        self._paused_since: dict[str, float] = {}
        self._addresses: set[str] = set()
        self._losses = 0
        """The times that workers were found missing, since the last result."""

    def note_result(self) -> None:
        self._losses = 0

    def judge(self, workers: Workers) -> list[str]:
        """Returns those whose tasks should go elsewhere. Raises if the run cannot go on."""
        self._count_losses(workers)
        now = time.monotonic()
        # A pause ends when a task frees its memory, so an idle worker's does not.
        self._paused_since = {
            address: self._paused_since.get(address, now)
            for address, worker in workers.items()
            if worker.get("status") == "paused" and not _is_busy(worker)
        }
        pauses = {address: now - since for address, since in self._paused_since.items()}
        if (
            workers
            and len(pauses) == len(workers)
            and min(pauses.values()) > _LASTING_PAUSE_SECONDS
        ):
            worker = max(workers.values(), key=lambda each: each["memory_limit"])
            raise MemoryError(
                f"Dask has paused every worker: the largest uses "
                f"{worker['metrics'].get('memory', 0) / 1e6:,.0f} MB of its "
                f"{worker['memory_limit'] / 1e6:,.0f} MB while idle. Raise memory_limit (a batch "
                "system's memory) to 1 GB a worker or more, or make the grid coarser"
            )
        return [address for address, pause in pauses.items() if pause > _SHORT_PAUSE_SECONDS]

    def _count_losses(self, workers: Workers) -> None:
        is_lost = bool(self._addresses - set(workers))
        self._addresses = set(workers)
        self._losses += is_lost
        if is_lost and self._losses == _FEW_LOSSES:
            logger.warning(
                "Workers keep dying before they return a result; are they short of memory?"
            )
        if self._losses >= _MOST_LOSSES:
            raise MemoryError(
                f"workers died {self._losses} times with no result in between. Read their logs; "
                "most often the grid is too large for their memory_limit"
            )


def _is_busy(worker: dict[str, Any]) -> bool:
    return bool(worker.get("metrics", {}).get("task_counts", {}).get("executing"))

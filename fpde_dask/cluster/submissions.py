"""Batch jobs that are refused, or die before they connect, are tried again."""

import logging
import math
import time
from pathlib import Path
from typing import Any

import dask
from dask.utils import parse_timedelta
from distributed import Adaptive
from distributed.core import Status

from fpde_dask.cluster.queries import has_ended

logger = logging.getLogger("fpde_dask")

_FIRST_WAIT, _LONGEST_WAIT, _LEAST_TRIES = 2.0, 60.0, 3
_POLL_SECONDS = 15.0


class Troubles:
    """The failures since a worker last connected."""

    def __init__(self) -> None:
        self.count, self.since, self.words = 0, 0.0, ""
        self.retry_at, self.ever_connected = -math.inf, False

    def note(self, words: str) -> None:
        now = time.monotonic()
        if now >= self.retry_at:  # jobs that were submitted together fail as one
            self.since = self.since if self.count else now
            self.retry_at = now + min(_FIRST_WAIT * 2 ** min(self.count, 10), _LONGEST_WAIT)
            self.count += 1
            logger.warning("%s Trying again in %.0f s.", words, self.retry_at - now)
        self.words = words

    def clear(self) -> None:
        self.count, self.retry_at = 0, -math.inf

    def lasting(self) -> str | None:
        """Why to give up. Settings that have once worked get more patience."""
        usual = "15 minutes" if self.ever_connected else "2 minutes"
        patience = parse_timedelta(dask.config.get("fpde-dask.submit-timeout", usual))
        if self.count < _LEAST_TRIES or time.monotonic() - self.since < patience:
            return None
        message = f"no worker could be started in {self.count} tries. {self.words}"
        self.clear()
        return message


def job_class(base: Any, security: Any) -> type:
    """A job that keeps the reason if it is refused. Dask would drop it, and never try again."""

    class Job(base):
        refusal: str | None = None
        asked_at = 0.0

        def __init__(self, *args: Any, **given: Any) -> None:
            super().__init__(*args, **given | {"security": security})

        async def start(self) -> None:
            self.asked_at = time.monotonic()
            try:
                await super().start()
            except (RuntimeError, ValueError, OSError) as error:
                said = str(error).rpartition("stderr:")[2].strip() or str(error)
                self.refusal = f"The batch system refused a job: {' '.join(said.split())}"
                self.status = Status.running

        async def close(self) -> None:
            try:
                await super().close()
            finally:
                self.status = Status.closed

    return Job


class Steward(Adaptive):
    """Keeps all the jobs while there is work, and none otherwise.

    Dask sizes a cluster by its queue, but a run shows only a small window of its work.
    """

    def __init__(self, *args: Any, system: str, **options: Any) -> None:
        self.system, self.troubles = system, Troubles()
        self._last_seen: dict[str, tuple[float, Any]] = {}
        """By name: when a job was last connected, and that job."""
        super().__init__(*args, **options)

    async def target(self) -> int:
        self._use_up_name()
        await self._forget_lost_jobs()
        if not await super().target():
            return 0
        return len(self.plan) if time.monotonic() < self.troubles.retry_at else int(self.maximum)

    def _use_up_name(self) -> None:
        """Some time after a worker is lost, Dask cancels any waiting job that has its name."""
        cluster: Any = self.cluster
        if cluster._new_worker_name(cluster._i) in cluster.worker_spec:
            cluster._i += 1

    async def _forget_lost_jobs(self) -> None:
        """Dask replaces a lost job of one worker process, but no other."""
        cluster: Any = self.cluster
        now, alive = time.monotonic(), self.observed
        patience = parse_timedelta(dask.config.get("distributed.deploy.lost-worker-timeout"))
        for name, spec in list(cluster.worker_spec.items()):
            job = cluster.workers.get(name)
            if any(f"{name}{suffix}" in alive for suffix in spec.get("group", [""])):
                if name not in self._last_seen:
                    self.troubles.clear()
                self._last_seen[name], self.troubles.ever_connected = (now, job), True
            elif name in self._last_seen:
                when, lost = self._last_seen[name]
                if job and job is not lost:  # Dask has replaced it
                    del self._last_seen[name]
                elif now - when > patience:
                    await self._drop(name)
            elif job and (words := job.refusal or await self._early_death(job)):
                self.troubles.note(words)
                await self._drop(name)
        self._last_seen = {n: t for n, t in self._last_seen.items() if n in cluster.worker_spec}

    async def _drop(self, name: str) -> None:
        cluster: Any = self.cluster
        self._last_seen.pop(name, None)
        await cluster.scale_down([name])

    async def _early_death(self, job: Any) -> str | None:
        if not job.job_id or time.monotonic() < job.asked_at + _POLL_SECONDS:
            return None
        job.asked_at = time.monotonic()
        is_over = await has_ended(self.system, job.job_id, job._call)
        return f"Job {job.job_id} ended before it connected. {_log_of(job)}" if is_over else None


def _log_of(job: Any) -> str:
    for path in sorted(Path(job.log_directory or ".").glob(f"*[-.eo]{job.job_id}*")):
        if path.suffix not in (".out", ".err", f".e{job.job_id}"):
            continue
        try:
            if lines := path.read_text(errors="replace").strip().splitlines():
                return f"{path} ends: {' '.join(lines[-3:])[-500:]}"
        except OSError:
            continue
    return "Read its log."


def lasting_failure(cluster: Any) -> str | None:
    """Why this cluster will get no workers; None for any cluster that may."""
    steward = getattr(cluster, "_adaptive", None)
    return steward.troubles.lasting() if isinstance(steward, Steward) else None

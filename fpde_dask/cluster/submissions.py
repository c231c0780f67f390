"""Batch jobs that are refused, or die before they connect, are tried again. Held ones wait."""

import contextlib
import logging
import math
import re
import shlex
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dask
from dask.utils import parse_timedelta
from distributed import Adaptive
from distributed.core import Status

from fpde_dask.cluster.queries import State, Ticket, state_of, ticket_of

logger = logging.getLogger("fpde_dask")

_FIRST_WAIT, _LONGEST_WAIT, _LEAST_TRIES = 2.0, 60.0, 3
_POLL_SECONDS = 15.0


class Troubles:
    """The failures since a worker last connected."""

    def __init__(self) -> None:
        self.count, self.since, self.words = 0, 0.0, ""
        self.retry_at, self.ever_connected = -math.inf, False
        self.latest = 0.0

    def note(self, words: str) -> None:
        now = time.monotonic()
        if now >= self.retry_at:  # jobs that were submitted together fail as one
            self.since = self.since if self.count else now
            self.retry_at = now + min(_FIRST_WAIT * 2 ** min(self.count, 10), _LONGEST_WAIT)
            self.count += 1
            logger.warning("%s Trying again in %.0f s.", words, self.retry_at - now)
        self.words = words
        self.latest = now

    def clear(self) -> None:
        self.count, self.retry_at = 0, -math.inf

    @property
    def patience(self) -> float:
        """Settings that have once worked get more."""
        usual = "15 minutes" if self.ever_connected else "2 minutes"
        return parse_timedelta(dask.config.get("fpde-dask.submit-timeout", usual))

    def lasting(self) -> str | None:
        """Why to give up. A job that was accepted after the last failure may queue for days."""
        if self.count < _LEAST_TRIES or self.latest - self.since < self.patience:
            return None
        message = f"no worker could be started in {self.count} tries. {self.words}"
        self.clear()
        return message


def job_class(system: str, base: Any, security: Any) -> type:
    """A job that keeps the reason if it is refused. Dask would drop it, and never try again."""

    class Job(base):
        cancel_command: str
        refusal: str | None = None
        ticket: Ticket | None = None
        hold: tuple[float, str] | None = None
        """Since when it has been held, and why."""
        asked_at = 0.0

        def __init__(self, *args: Any, **given: Any) -> None:
            super().__init__(*args, **given | {"security": security})

        @contextlib.contextmanager
        def job_file(self) -> Iterator[str]:
            """Dask gives up its temporary name before it writes there, so another could take it."""
            with tempfile.TemporaryDirectory(prefix="fpde-dask-") as folder:
                script = Path(folder, "job.sh")
                script.write_text(self.job_script())
                yield str(script)

        async def _submit_job(self, script: str) -> str:
            if not getattr(self, "use_stdin", False):
                return await super()._submit_job(script)
            # For LSF dask-jobqueue discards standard error, which has the reason for a refusal.
            with open(script) as file:
                return await self._call(shlex.split(self.submit_command), stdin=file)

        def _job_id_from_submit_output(self, receipt: str) -> str:
            ticket = ticket_of(system, receipt, shlex.split(self.submit_command))
            self.ticket = ticket or Ticket(super()._job_id_from_submit_output(receipt))
            return self.ticket.id

        async def start(self) -> None:
            self.asked_at = time.monotonic()
            try:
                await super().start()
            except (RuntimeError, ValueError, OSError) as error:
                output = str(error).partition("\nstdout:")[2].replace("\nstderr:", "")
                said = " ".join((output.strip() or str(error)).split())
                self.refusal = f"The batch system refused a job: {said}"
                self.status = Status.running

        async def state(self) -> State:
            assert self.ticket
            return await state_of(system, self.ticket, self._call)

        async def close(self) -> None:
            # Without its place, the number would be that of some other job on the local system.
            words = shlex.split(self.cancel_command)
            if self.ticket and not set(self.ticket.place[::2]) & set(words):
                self.cancel_command = shlex.join([*words, *self.ticket.place])
            try:
                await super().close()
            finally:
                self.status = Status.closed

    return Job


class Steward(Adaptive):
    """Keeps all the jobs while there is work, and none otherwise.

    Dask sizes a cluster by its queue, but a run shows only a small window of its work.
    """

    def __init__(self, *args: Any, **options: Any) -> None:
        self.troubles = Troubles()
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
                if job:
                    job.hold = None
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
        state = await job.state()
        if state.kind != "held":
            job.hold = None
        elif not job.hold:
            job.hold = job.asked_at, f"Job {job.job_id} is held in the queue ({state.words})."
            logger.warning("%s Release it, or mend the job's settings.", job.hold[1])
        if state.kind != "over":
            return None
        why = f" ({state.words})" if state.words else ""
        return f"Job {job.job_id} ended before it connected{why}. {_log_of(job)}"

    def lasting_hold(self) -> str | None:
        """Why to give up. A held job is not replaced: someone may have meant to hold it."""
        cluster: Any = self.cluster
        jobs = list(cluster.workers.values())
        holds = [hold for job in jobs if (hold := job.hold)]
        if not holds or len(holds) < len(jobs):
            return None
        since, words = max(holds)
        if time.monotonic() - since < self.troubles.patience:
            return None
        return f"no worker could be started. {words} Ask the batch system why, and run again"


def _log_of(job: Any) -> str:
    number = re.sub(r"\.\D.*", "", job.job_id)  # PBS adds its server's name
    for path in sorted(Path(job.log_directory or ".").glob(f"*[-.eo]{number}*")):
        if path.suffix not in (".out", ".err", f".e{number}"):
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
    if not isinstance(steward, Steward):
        return None
    return steward.troubles.lasting() or steward.lasting_hold()

"""Clusters on this machine. They listen on loopback, and admit only their owner."""

import contextlib
import logging
import os
import threading
from collections.abc import Iterator
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Nanny, Worker, get_client, rejoin, secede
from distributed.core import Status
from distributed.deploy import Cluster
from distributed.security import Security
from distributed.system import MEMORY_LIMIT
from distributed.utils import thread_state

from fpde_dask.cluster import signals, worker
from fpde_dask.cluster.limits import memory_limit
from fpde_dask.cluster.names import LOOPBACK
from fpde_dask.cluster.private import PrivateCluster
from fpde_dask.cluster.scratch import private_scratch
from fpde_dask.cluster.submissions import Steward

# Dask's watch on itself takes a tenth of a core, and here it shares the cores with the batches.
_FRUGAL = {
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.admin.tick.interval": "500ms",
    "distributed.worker.memory.monitor-interval": "500ms",
    "distributed.worker.profile.enabled": False,
}

_own_clients: dict[int, Client] = {}
_starting = threading.Lock()


class _BriskWorker(Worker):
    """Closes without waiting for its batches: nobody will ask for their sums."""

    async def close(self, *arguments: Any, **options: Any) -> Any:
        return await super().close(*arguments, **options | {"executor_wait": False})


class _BriskNanny(Nanny):
    """Likewise, it soon kills a worker that is still in a batch."""

    async def close(self, timeout: float = 1, reason: str = "nanny-close") -> Any:  # type: ignore[override]
        return await super().close(timeout, reason)


class _LastingCluster(PrivateCluster, LocalCluster):
    """Keeps its nannies, however often their workers die.

    Dask closes a nanny for good if, 15 s after a death, its worker is down: slow to restart, or
    dead again. The delay is a global setting, and batch systems need it as it is.
    """

    def _update_worker_status(self, op: str, msg: Any) -> None:
        Cluster._update_worker_status(self, op, msg)


def revive(cluster: Any) -> None:
    """Start a user's local cluster again, at its chosen size, if Dask has closed every nanny."""
    if not isinstance(cluster, LocalCluster) or cluster.status != Status.running:
        return

    def restart() -> None:
        if all(n.status in (Status.closed, Status.failed) for n in cluster.workers.values()):
            cluster.workers.clear()
            cluster.scale(len(cluster.worker_spec))

    loop: Any = cluster.loop
    loop.add_callback(restart)


def local_cluster(
    workers: int | None = None,
    security: Security | None = None,
    port: int = 0,
    secret: str | None = None,
) -> LocalCluster:
    """`workers` processes of one thread, or threads of this process if None.

    By default its TLS key is new, and is kept in memory. The dashboard takes `port` if it is free.
    """
    options: dict[str, Any] = {"processes": True, "n_workers": workers, "threads_per_worker": 1}
    if workers is None:
        # No memory limit: the worker would count, and pause for, the user's own arrays.
        options = {"processes": False, "n_workers": 1, "threads_per_worker": CPU_COUNT}
        options["memory_limit"] = 0
        options["worker_class"] = _BriskWorker
    else:
        options["worker_class"] = _BriskNanny
        share = int(memory_limit() / CPU_COUNT)
        options["memory_limit"] = share if share <= MEMORY_LIMIT else 0  # Dask would lower it
        signals.shield_resource_tracker()
    with dask.config.set(_FRUGAL):
        return _LastingCluster(
            host=LOOPBACK,
            protocol="tls://",
            security=security or Security.temporary(),
            dashboard_address=f"{LOOPBACK}:{port}",
            scheduler_kwargs={"secret": secret},
            local_directory=private_scratch(),
            preload=worker.preloads(),
            silence_logs=logging.CRITICAL,
            **options,
        )


def in_task() -> bool:
    """Whether this thread is running a Dask task."""
    return hasattr(thread_state, "execution_state") and hasattr(thread_state, "key")


@contextlib.contextmanager
def giving_way() -> Iterator[None]:
    """Inside a task, give its thread to the batches that it is waiting for."""
    if not in_task():
        yield
        return
    secede()
    try:
        yield
    finally:
        rejoin()


def most_threads(cluster: Any) -> float:
    """To how many threads a user's adaptive cluster may grow; 0 for any other."""
    adaptive = getattr(cluster, "_adaptive", None)
    if not adaptive or isinstance(adaptive, Steward) or not adaptive.periodic_callback:
        return 0
    try:
        return adaptive.maximum * cluster._threads_per_worker()
    except (AttributeError, ValueError):
        return adaptive.maximum


def find_client(given: Any) -> Client:
    """The client given; else Dask's current one; else this process's own threaded cluster."""
    if given is None:
        try:
            given = get_client() if in_task() else Client.current()
        except ValueError:
            return _own_client()
    if not isinstance(given, Client):
        raise TypeError(f"client must be a distributed.Client, not {given!r}; wrap it in Client(…)")
    if given.asynchronous:
        raise ValueError("client is asynchronous; pass one made with asynchronous=False")
    if given.status != "running":
        raise ValueError(f"client is {given.status}; pass one that is connected")
    return given


def _own_client() -> Client:
    with _starting:
        # A forked child inherits the client but not its threads.
        client = _own_clients.get(os.getpid())
        if client is None or client.status != "running":
            client = _own_clients[os.getpid()] = Client(local_cluster(), set_as_default=False)
        return client

"""Clusters that are shared, adaptive or large."""

import asyncio
import multiprocessing
import time
from collections.abc import Iterator
from typing import Any

import dask
from distributed import Client, LocalCluster, Worker

import fpde_dask as fd
from benchmarks.harness import Rounds, Row, paper, side_by_side, workers
from fpde_dask.estimation.plan import Plan
from fpde_dask.runs import pace

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
BATCH_SECONDS, MANY = 0.5, 256
_QUIET = {"distributed.worker.profile.enabled": False, "distributed.admin.tick.interval": "5s"}
_QUIET |= {
    "distributed.admin.system-monitor.interval": "60s",
    "distributed.worker.memory.monitor-interval": "60s",
}


def run() -> Iterator[Row]:
    yield from _beside_a_sweep()
    yield _adaptive()
    yield _many_workers()


def _beside_a_sweep() -> Iterator[Row]:
    with workers(2) as client:
        calls = [
            lambda n=n: fd.solve(paper(), 5, 0, paths=n, seed=1, client=client)
            for n in (2**27, 10**4)
        ]
        alone = side_by_side(*calls)
        sweep = fd.submit(paper("cos(x)"), 5, 0, paths=1e14, seed=1, client=client)
        time.sleep(8)
        beside = side_by_side(*calls)
        sweep.cancel()
    for one, other in zip(alone, beside, strict=True):
        found = f"{other / one:.1f}× ({other:.2g} against {one:.2g} s)"
        yield Row("a run beside a large sweep", found, "≤ 3×", other <= 3 * one)


def _sleep_instead() -> None:
    """Two cores cannot compute for many workers, but the scheduler's part is the same."""

    def batch(plan: Plan, index: int, paths: int) -> Any:
        time.sleep(BATCH_SECONDS)
        sums = plan.no_sums()
        sums.counts[0] = plan.batch_size
        return sums

    Plan.batch = batch  # type: ignore[method-assign]


def _grow() -> float:
    _sleep_instead()
    options = {"n_workers": 0, "threads_per_worker": 1, "processes": False, "protocol": "tcp://"}
    with LocalCluster(**options, **LOOPBACK) as cluster, Client(cluster) as client:
        cluster.adapt(maximum=16)
        sweep, began = fd.submit(paper(), 5, 0, paths=1e14, client=client), time.monotonic()
        while len(cluster.scheduler.workers) < 16 and time.monotonic() < began + 70:
            time.sleep(0.1)
        seconds = time.monotonic() - began
        sweep.cancel()
        return seconds


def _adaptive() -> Row:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        seconds = Rounds.of([pool.apply(_grow) for _ in range(3)])
    return Row(
        "an adaptive cluster reaches 16 workers", f"{seconds:.0f} s", "≤ 30 s", seconds <= 30
    )


def _host(address: str, count: int) -> None:
    async def serve() -> None:
        options = {
            "nthreads": 1,
            "host": "127.0.0.1",
            "dashboard_address": "127.0.0.1:0",
            "memory_limit": 0,
        }
        started = [await Worker(address, silence_logs=50, **options) for _ in range(count)]
        await started[0].finished()

    _sleep_instead()
    with dask.config.set(_QUIET):
        asyncio.run(serve())


def _many_workers() -> Row:
    """A whole run of three full-length tasks a worker, its first and last short ones included."""
    length = pace.task_seconds(MANY, result_bytes=24)
    batches = MANY * round(3 * length / BATCH_SECONDS)
    with (
        LocalCluster(n_workers=0, protocol="tcp://", **LOOPBACK) as cluster,
        Client(cluster) as client,
    ):
        spawn = multiprocessing.get_context("spawn").Process
        hosts = [
            spawn(target=_host, args=(cluster.scheduler_address, MANY // 4), daemon=True)
            for _ in range(4)
        ]
        for host in hosts:
            host.start()
        client.wait_for_workers(MANY, timeout=300)
        (seconds,) = side_by_side(
            lambda: fd.submit(paper(), 5, 0, paths=batches * 2**16, client=client)._run.wait()
        )
        for host in hosts:
            host.kill()
    found = f"{batches * BATCH_SECONDS / MANY / seconds:.1%} over {seconds:.0f} s"
    modelled = length / (length + MANY * 0.005)
    return Row(
        f"efficiency of {MANY} workers whose batches sleep",
        f"{found}; the model says {modelled:.1%}",
    )

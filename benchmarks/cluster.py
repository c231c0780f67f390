"""What Dask costs: against bare processes, for a small solve, and by a model for large clusters."""

import multiprocessing
import statistics
import time
from collections.abc import Iterator
from typing import Any
from unittest import mock

import fpde_dask as fd
from benchmarks.harness import ROOT_OF_X, Row, paper, side_by_side, timed, workers
from fpde_dask.cluster import allocator, pace
from fpde_dask.cluster.checkpoint import open_tally
from fpde_dask.cluster.task import node_sums
from fpde_dask.estimation.batches import Plan
from fpde_dask.estimation.request import Request

PROBLEM = paper(source=ROOT_OF_X)


def run() -> Iterator[Row]:
    yield _against_bare_processes()
    times = [timed(lambda: fd.solve(PROBLEM, 5, 0, paths=10**4, seed=1))[0] for _ in range(51)]
    warm = statistics.median(times[1:]) * 1e3
    yield Row("a warm `solve` of 10⁴ paths at one point", f"{warm:.0f} ms", "< 50 ms", warm < 50)
    cost = _task_cost()
    yield Row("client and scheduler CPU time for a task", f"{cost * 1e3:.1f} ms")
    for count in (100, 1000, 10_000):
        seconds = pace.task_seconds(count, result_bytes=24)
        # At worst all workers finish at once and none has a task in hand: each waits its turn.
        efficiency = seconds / (seconds + count * cost)
        found = f"{efficiency:.1%} with tasks of {seconds:.0f} s"
        yield Row(f"model: efficiency at {count:,} workers", found, "> 90%", efficiency > 0.9)


def _batches(plan: Plan, paths: int, start: int) -> Any:
    with allocator.retaining_memory():
        return node_sums(plan, paths, start, 16)


def _against_bare_processes() -> Row:
    plan = open_tally(Request.checked(PROBLEM, 5, 0, seed=1), None).plan
    paths = 768 * 2**20
    jobs = [(plan, paths, start) for start in range(0, plan.batches(paths), 16)]
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        # In turns, but never at once: an idle cluster would slow the bare processes.
        times = []
        for _ in range(3):
            with workers(2) as client:
                fd.solve(PROBLEM, 5, 0, paths=paths // 2, seed=1, client=client)  # compiles
                ours = timed(lambda: fd.solve(PROBLEM, 5, 0, paths=paths, seed=1, client=client))[0]
            times.append((ours, *side_by_side(lambda: pool.starmap(_batches, jobs, 2), rounds=1)))
    ours, bare = map(min, zip(*times, strict=True))
    found = f"{ours / bare - 1:+.1%} ({ours:.1f} against {bare:.1f} s)"
    return Row("two workers against two bare processes", found, "≤ +5%", ours <= 1.05 * bare)


def _task_cost() -> float:
    """With one batch to a task; the client and the scheduler are both in this process."""
    tasks = 3000
    with workers(2) as client, mock.patch.object(pace.Pace, "longest", return_value=1):
        began = time.process_time()
        fd.solve(paper(), 5, 0, paths=tasks * 2**16, seed=1, client=client)
        return (time.process_time() - began) / tasks

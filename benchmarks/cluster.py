"""What Dask costs: against bare processes, for a small solve, and by a model for large clusters."""

import multiprocessing
import time
from collections.abc import Iterator
from typing import Any
from unittest import mock

import fpde_dask as fd
from benchmarks.harness import ROOT_OF_X, Rounds, Row, open_tally, paper, repeated, timed, workers
from fpde_dask.estimation.plan import Plan
from fpde_dask.runs import allocator, pace
from fpde_dask.runs.request import Request
from fpde_dask.runs.task import merged_so_far

PROBLEM = paper(source=ROOT_OF_X)


def run() -> Iterator[Row]:
    yield from _against_bare_processes()
    warm = 1e3 * repeated(lambda: fd.solve(PROBLEM, 5, 0, paths=10**4, seed=1), 52)[0][1:]
    yield Row("a warm `solve` of 10⁴ paths at one point", f"{warm:.0f} ms", "< 50 ms", warm < 50)
    cost = Rounds.of([_task_cost() for _ in range(3)])
    yield Row("client and scheduler CPU time for a task", f"{cost * 1e3:.1f} ms")
    for count in (100, 1000, 10_000):
        seconds = pace.task_seconds(count, result_bytes=24)
        # At worst all workers finish at once and none has a task in hand: each waits its turn.
        efficiency = seconds / (seconds + count * cost)
        found = f"{efficiency:.1%} with tasks of {seconds:.0f} s"
        yield Row(f"model: efficiency at {count:,} workers", found, "> 90%", efficiency > 0.9)


def _batches(plan: Plan, paths: int, start: int) -> Any:
    with allocator.retaining_memory():
        *_, done = merged_so_far(plan, paths, start, 16)
        return done[0][2]


def _against_bare_processes() -> Iterator[Row]:
    plan = open_tally(Request.checked(PROBLEM, 5, 0, seed=1)).plan
    paths = 960 * 2**20
    jobs = [(plan, paths, start) for start in range(0, plan.batches(paths), 16)]

    def on_dask(stock: bool) -> float:
        with workers(2, stock=stock) as client:
            fd.solve(PROBLEM, 5, 0, paths=paths // 4, seed=1, client=client)  # compiles
            return timed(lambda: fd.solve(PROBLEM, 5, 0, paths=paths, seed=1, client=client))[0]

    with multiprocessing.get_context("spawn").Pool(2) as pool:
        pool.starmap(_batches, jobs[-8:], 1)
        # In turns, but never at once: an idle cluster would slow the bare processes.
        times = [
            (on_dask(False), timed(lambda: pool.starmap(_batches, jobs, 2))[0], on_dask(True))
            for _ in range(3)
        ]
    ours, bare, stock = Rounds.of(times).T

    def compared(runs: Rounds) -> str:
        return f"{runs / bare - 1:+.1%} ({runs:.1f} s against {bare:.1f} s)"

    met = ours <= 1.05 * bare
    yield Row("two workers against two bare processes", compared(ours), "≤ +5%", met)
    yield Row("the same on a `LocalCluster` with Dask's own settings", compared(stock))


def _task_cost() -> float:
    """With one batch to a task; the client and the scheduler are both in this process."""
    tasks = 1500
    with workers(2, stock=True) as client, mock.patch.object(pace.Pace, "longest", return_value=1):
        began = time.process_time()
        fd.solve(paper(), 5, 0, paths=tasks * 2**16, seed=1, client=client)
        return (time.process_time() - began) / tasks

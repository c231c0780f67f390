"""A bounded window of tasks on a cluster, refilled as results arrive or workers die."""

import asyncio
import concurrent.futures
import contextlib
import itertools
import math
import time
import uuid
import warnings
from collections import deque
from collections.abc import Coroutine
from typing import Any, NamedTuple

import numpy as np
from distributed import Client, KilledWorker, as_completed

from fpde_dask import _version
from fpde_dask.cluster.local import most_threads, revive
from fpde_dask.cluster.submissions import lasting_failure
from fpde_dask.estimation.sums import Sums
from fpde_dask.runs import memory, task
from fpde_dask.runs.health import Health, Workers
from fpde_dask.runs.ledger import Ledger
from fpde_dask.runs.pace import Pace, Share
from fpde_dask.runs.tally import Node, Tally

LOST_CLIENT = "the Dask client has closed, or has lost its scheduler"

_MOST_DEATHS, _MOST_CANCELLATIONS = 12, 50
_WORTH_A_THREAD = 5.0  # Dask asks for a thread for each five seconds of work
_WINDOW_A_THREAD = 6
_FIRST_TURN_SECONDS = 0.25  # of a scan's slice
_WORKERS_A_SECOND = 200  # that the scheduler is asked to describe
_REVIVAL_SECONDS = 10.0  # closing workers keep their names for a while, and new ones need them


class _Work(NamedTuple):
    """A node, with what has befallen its tasks, and whether it must now run alone."""

    part: "_Part"
    node: Node
    deaths: int = 0
    alone: bool = False
    cancellations: int = 0


class _Part:
    """A tally, and how far its batches have been handed out."""

    def __init__(self, tally: Tally) -> None:
        self.tally, self.cursor = tally, 0
        self.sent: Any = None
        """Its plan, packed; or if that is large, the future that holds it on the cluster."""
        self.tables: list[Any] = []

    @property
    def remaining(self) -> int:
        return max(self.tally.plan.batches(self.tally.expected_paths) - self.cursor, 0)


class Dispatcher:
    """Every wait has a timeout, so the caller stays free to stop, save and report."""

    def __init__(self, client: Client, ledger: Ledger) -> None:
        self.client, self.ledger = client, ledger
        self.workers: int | None = None
        self._threads = 1
        self._parts = deque(_Part(tally) for tally in ledger.opened)
        plan = ledger.tallies[0].plan
        self._pace = Pace(plan.centre.nbytes * plan.estimator.no_sums((0,)).all_rows)
        self._share = Share()
        self._window = 0
        self._tables: dict[int, tuple[memoryview, Any]] = {}
        """Each with the future that holds it on the cluster, by its array's id."""
        self._retries: deque[_Work] = deque()
        self._flying: dict[concurrent.futures.Future[Any], tuple[_Work, Any]] = {}
        self._census: concurrent.futures.Future[Any] | None = None
        self._census_due = 0.0
        self._revival_due = time.monotonic() + _REVIVAL_SECONDS
        self._closed = False
        self._is_large = memory.sums_bytes(ledger.request) > memory.LARGE_BYTES
        # A transfer holds copies of its sums, so large ones take turns.
        self._turn: Any = asyncio.Lock() if self._is_large else contextlib.nullcontext()
        self._health = Health()
        if self._is_large:  # workers that come later are checked as they do
            self._check_room(client.scheduler_info(n_workers=-1).get("workers", {}))

    def step(self, timeout: float) -> None:
        """Fill the window, and add to the tally what arrives within `timeout`."""
        if self.client.status != "running":
            raise ConnectionError(LOST_CLIENT)
        while work := self._next_work():
            self._submit(work)
        self._count_workers()
        done, _ = concurrent.futures.wait(self._flying, timeout, "FIRST_COMPLETED")
        for arrival in done:
            work, future = self._flying.pop(arrival)
            try:
                self._receive(work, arrival)
            finally:
                future.release()

    def close(self) -> None:
        # A transfer that has begun must end by itself. The client shares it between all who are
        # gathering, and once it is cancelled, every later gather on that client fails.
        self._closed = True
        for _, future in self._flying.values():
            if not future.done():
                future.release()
        concurrent.futures.wait(self._flying, timeout=2.0)
        for _, future in self._flying.values():
            future.release()
        self._flying.clear()
        self._parts.clear()
        self._tables.clear()

    def _next_work(self) -> _Work | None:
        # A task in hand for each thread hides the scheduler's delay, but its result takes room.
        window = self._threads if self._is_large else 2 * self._threads + 1
        if len(self._flying) >= max(self._window, window) or self._isolating:
            return None
        if self._retries:
            return None if self._retries[0].alone and self._flying else self._retries.popleft()
        # Slices take turns, so that a snapshot soon has something of each. Batches beyond a
        # tolerance's next check may be wasted, so any other slice goes first.
        is_new_turn = not self._parts or self._parts[0].cursor or self._parts[0].tally.verdict
        if is_new_turn and (tally := self.ledger.open_next()):
            self._parts.appendleft(_Part(tally))
        for is_sure in (True, False):
            for _ in range(len(self._parts)):
                part = self._parts.popleft()
                if part.tally.verdict:
                    continue
                self._parts.append(part)
                if (not is_sure or part.cursor < part.tally.sure_batches) and (
                    node := self._next_node(part)
                ):
                    return _Work(part, node)
        return None

    def _next_node(self, part: _Part) -> Node | None:
        cost = _batch_cost(part.tally)
        longest = self._pace.longest(self._threads, self._remaining(part), cost)
        if not part.cursor and self.ledger.request.scan:
            longest = min(longest, _FIRST_TURN_SECONDS / self._pace.seconds(1, cost))
        if node := part.tally.next_node(part.cursor, longest):
            part.cursor = node.end
        return node

    def _remaining(self, part: _Part) -> int:
        """Roughly the batches still to hand out, of this slice and of the others."""
        others = (each for each in itertools.islice(self._parts, 64) if each is not part)
        begun = sum(max(each.tally.sure_batches - each.cursor, 0) for each in others)
        return part.remaining + begun + self.ledger.unopened * part.tally.sure_batches

    @property
    def _isolating(self) -> bool:
        return len(self._flying) == 1 and next(iter(self._flying.values()))[0].alone

    def _submit(self, work: _Work) -> None:
        self._send(part := work.part)
        arguments = _version.build_id(), part.sent, part.tally.goal.paths, *work.node, *part.tables
        # A fresh key each time: Dask would hand back the failure of an earlier attempt.
        key = f"paths-{uuid.uuid4().hex}"
        used = self._share.used
        # Dask queues a large group of tasks on the scheduler, behind those that workers hold. A
        # tuple is a group of its own, so a run that has had little goes straight to the workers.
        is_new = used < 2 and len(self._flying) <= 2 * self._threads
        future = self.client.submit(
            task.run_batches, *arguments, key=(key,) if is_new else key, priority=-used
        )

        async def fetch() -> Any:
            await anext(as_completed([future], loop=self.client.loop))
            async with self._turn:
                return None if self._closed else await future

        self._flying[self._on_client_loop(fetch())] = work, future

    def _send(self, part: _Part) -> None:
        if part.sent is None or any(map(_is_lost, (part.sent, *part.tables))):
            packed, tables = task.pack(part.tally.plan)
            for table in tables:
                if id(table.obj) not in self._tables or _is_lost(self._tables[id(table.obj)][1]):
                    self._tables[id(table.obj)] = table, self._hold(np.frombuffer(table, np.uint8))
            part.tables = [self._tables[id(table.obj)][1] for table in tables]
            packed += "".join(table.key for table in part.tables).encode()
            part.sent = self._hold(packed) if len(packed) > task.INLINE_BYTES else packed

    def _hold(self, data: Any) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self.client.submit(task.hold, data, key=f"plan-{uuid.uuid4().hex}")

    def _receive(self, work: _Work, arrival: concurrent.futures.Future[Any]) -> None:
        try:
            done, seconds, lifetime = arrival.result()
        except KilledWorker as error:
            self._after_deaths(work, error)
        except concurrent.futures.CancelledError:  # the cluster was restarted, or its worker paused
            if work.cancellations >= _MOST_CANCELLATIONS:
                raise ConnectionError(
                    "the Dask client cancels this run's tasks again and again; start a new client"
                ) from None
            self._retries.append(work._replace(cancellations=work.cancellations + 1))
        else:
            tally = work.part.tally
            batches = sum(length for _, length, *_ in done)
            self._health.note_result()
            self._share.add(seconds / self._threads)
            for start, length, *arrays in done:
                if not tally.verdict:
                    tally.add(Node(start, length), Sums.of_arrays(*arrays))
                    self.ledger.changes += 1
            if Sums.of_arrays(*done[0][2:]).paths >= tally.plan.batch_size:
                self._pace.record(batches, seconds, lifetime, _batch_cost(tally))
            self._retries.extend(_Work(work.part, node) for node in work.node.after(batches))

    def _after_deaths(self, work: _Work, error: KilledWorker) -> None:
        """Dask blames every task on a dead worker. Narrow it down before blaming a batch."""
        if "paths" not in str(error.task):  # the plan was lost, so this never ran
            self._retries.append(work)
            return
        deaths = work.deaths + error.allowed_failures + 1
        if work.alone and deaths >= _MOST_DEATHS:
            raise RuntimeError(
                f"batch {work.node.start} keeps killing its worker ({deaths} deaths, the last with "
                "no other batch of this run in flight). Look in the workers' logs for a crash in "
                "initial or source, or for too low a memory limit"
            ) from error
        # Pieces go first: taking suspects in turn could cost hundreds of deaths.
        for node in reversed(work.node.split(16)):
            self._retries.appendleft(_Work(work.part, node, deaths, alone=work.node.length == 1))

    def _count_workers(self) -> None:
        if self._census and self._census.done():
            census, self._census = self._census, None
            if not census.cancelled() and not census.exception():  # the client's status shows that
                self._take_census(*census.result())
            self._revive_if_empty()
            self._window = self._adaptive_window()
        if not self._census and time.monotonic() >= self._census_due:
            self._census = self._on_client_loop(self._ask_after_workers())
            self._census_due = time.monotonic() + max(1.0, (self.workers or 0) / _WORKERS_A_SECOND)

    async def _ask_after_workers(self) -> tuple[Workers, dict[str, list[Any]]]:
        """The workers, and the tasks that are assigned to those that are paused."""
        scheduler: Any = self.client.scheduler
        workers = (await scheduler.identity(n_workers=-1))["workers"]
        paused = [address for address, each in workers.items() if each.get("status") == "paused"]
        return workers, await scheduler.processing(workers=paused) if paused else {}

    def _take_census(self, workers: Workers, assigned: dict[str, list[Any]]) -> None:
        self.workers = len(workers)
        self._threads = max(sum(each["nthreads"] for each in workers.values()), 1)
        self._check_room(workers)
        stuck = {
            _name(key)
            for address in self._health.judge(workers)
            for key in assigned.get(address, ())
        }
        for _, future in self._flying.values():
            if _name(future.key) in stuck:
                future.cancel()  # `_receive` sends it again, and Dask passes over paused workers

    def _check_room(self, workers: Workers) -> None:
        if self._is_large:
            memory.check_workers(self.ledger.request, workers.values())

    def _adaptive_window(self) -> int:
        """An adaptive cluster sees only the tasks in flight, so it is shown enough to grow on."""
        if not (most := most_threads(self.client.cluster)) or not self._parts:
            return 0
        part = self._parts[0]
        left = self._pace.seconds(self._remaining(part), _batch_cost(part.tally))
        # No more than four times what there is, so that tasks lengthen as the cluster grows.
        useful = min(most, left / _WORTH_A_THREAD, 4 * self._threads + 12)
        return math.ceil(_WINDOW_A_THREAD * useful) if math.isfinite(left) else 0

    def _revive_if_empty(self) -> None:
        now = time.monotonic()
        if self.workers == 0:
            if failure := lasting_failure(self.client.cluster):
                raise ConnectionError(failure)
            if now < self._revival_due:
                return
            revive(self.client.cluster)
        self._revival_due = now + _REVIVAL_SECONDS

    def _on_client_loop(self, call: Coroutine[Any, Any, Any]) -> concurrent.futures.Future[Any]:
        loop: Any = self.client.loop
        return asyncio.run_coroutine_threadsafe(call, loop.asyncio_loop)


def _is_lost(sent: Any) -> bool:
    return getattr(sent, "status", "") in ("error", "cancelled")


def _batch_cost(tally: Tally) -> float:
    return tally.plan.batch_size * tally.plan.estimator.cost


def _name(key: Any) -> str:
    """A key that was a tuple may come back as a list."""
    return str(key[0] if isinstance(key, tuple | list) else key)

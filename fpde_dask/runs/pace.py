"""How many batches go into a task. This follows clocks and the cluster, and changes no bit."""

import math
import time

# What a task costs the scheduler and client, which serve one at a time.
_TASK_SECONDS, _BYTES_A_SECOND = 1e-2, 2e8
_HEADROOM = 15
_USUAL_SECONDS, _SHORTEST_SECONDS = 2.0, 0.05
_MEMORY_SECONDS = 30.0
_STACK_BYTES, _STACK_A_THREAD = 2**28, 2**23


def task_seconds(threads: int, result_bytes: int) -> float:
    """Long enough that the scheduler is mostly idle, however many threads wait on it."""
    overhead = _TASK_SECONDS + result_bytes / _BYTES_A_SECOND
    return max(_USUAL_SECONDS, _HEADROOM * threads * overhead)


class Pace:
    """A `cost` is a batch's modelled one, by which one slice of a scan tells of the next."""

    def __init__(self, result_bytes: int) -> None:
        self.result_bytes = result_bytes
        self.unit_seconds = math.inf
        self.lifetime = math.inf

    def record(self, batches: int, seconds: float, lifetime: float | None, cost: float = 1) -> None:
        self.unit_seconds = max(seconds / batches, 1e-6) / max(cost, 1)
        self.lifetime = min(self.lifetime, lifetime or math.inf)

    def seconds(self, batches: int, cost: float = 1) -> float:
        return self.unit_seconds * max(cost, 1) * max(batches, 1)

    def longest(self, threads: int, remaining: int, cost: float = 1) -> float:
        """The most batches for the next task; 0 until one has been timed."""
        batch_seconds = self.seconds(1, cost)
        # A worker discards its running tasks at the end of its lifetime.
        seconds = min(task_seconds(threads, self.result_bytes), self.lifetime / 16)
        # Tasks shrink towards the end, so that all threads finish together.
        share = max(remaining / (2 * threads), _SHORTEST_SECONDS / batch_seconds)
        # A task holds one set of sums for each level of its subtree. Only a large cluster needs
        # its tasks long enough to pay that price.
        levels = min(min(_STACK_BYTES, threads * _STACK_A_THREAD) // self.result_bytes, 40)
        return min(seconds / batch_seconds, share, 2**levels)


class Share:
    """The seconds of the whole cluster that a run has had lately. Those with less go first."""

    def __init__(self) -> None:
        self._used = 0.0
        self._at = time.monotonic()

    @property
    def used(self) -> float:
        return self._used * math.exp((self._at - time.monotonic()) / _MEMORY_SECONDS)

    def add(self, seconds: float) -> None:
        self._used, self._at = self.used + seconds, time.monotonic()

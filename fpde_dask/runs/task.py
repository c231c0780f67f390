"""What runs on a worker. Arguments and results are plain, so that any version can read them."""

import functools
import io
import pickle
import time
from collections.abc import Callable
from typing import Any

import cloudpickle
import numpy as np
from distributed import Reschedule, get_worker

from fpde_dask import _version
from fpde_dask.equation.problem import Problem, all_functions
from fpde_dask.estimation.batches import Plan
from fpde_dask.estimation.sums import Sums
from fpde_dask.runs.allocator import retaining_memory


class _Packer(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if type(value) is np.vectorize:  # once called, it caches a ufunc that cannot be pickled
            return object.__new__, (np.vectorize,), vars(value) | {"_ufunc": {}}
        return super().reducer_override(value)


def pack(value: Any) -> bytes:
    _Packer(buffer := io.BytesIO()).dump(value)
    return buffer.getvalue()


def check_sendable(problem: Problem) -> None:
    for function in all_functions(problem):
        try:
            pack(function.given)
        except Exception as error:
            raise TypeError(
                f"{function.name} cannot be pickled, so it cannot go to the workers ({error}); "
                "keep locks, open files and connections out of it, or write it as an expression"
            ) from error


def hold(packed: bytes) -> bytes:
    """A large plan as a task's result. Unlike scattered data, it outlives its worker."""
    return packed


def run_batches(build: str, packed: bytes, paths: int, start: int, length: int) -> tuple[Any, ...]:
    """The counts and powers of a node, the seconds it took, and the worker's lifetime."""
    if build != _version.build_id():
        raise RuntimeError(
            f"the worker {get_worker().address} has fpde-dask version {_version.build_id()}, but "
            f"this run has {build}; install the same version everywhere and restart the workers"
        )
    plan = _unpack(bytes(packed))
    began = time.perf_counter()
    with retaining_memory():
        sums = node_sums(plan, paths, start, length, _leave_if_unwanted)
    return sums.counts, sums.powers, time.perf_counter() - began, get_worker().lifetime


def _leave_if_unwanted() -> None:
    """Dask cannot stop a running task, and on a large cluster one lasts many minutes."""
    worker = get_worker()
    if worker.state.tasks[worker.get_current_task()].state == "cancelled":
        # Dask drops the task, or runs it afresh if it has meanwhile become wanted again.
        raise Reschedule


def node_sums(
    plan: Plan, paths: int, start: int, length: int, before_batch: Callable[[], None] = lambda: None
) -> Sums:
    """An aligned run of batches, merged in the order of the tree."""
    if length == 1:
        before_batch()
        return plan.batch(start, paths)
    half = length // 2
    left = node_sums(plan, paths, start, half, before_batch)
    left.absorb(node_sums(plan, paths, start + half, half, before_batch))
    return left


@functools.lru_cache(maxsize=4)
def _unpack(packed: bytes) -> Plan:
    try:
        return pickle.loads(packed)
    except Exception as error:
        raise RuntimeError(
            f"a worker cannot load initial or source ({type(error).__name__}: {error}); install "
            "its module on the workers, or define the function in your script"
        ) from error

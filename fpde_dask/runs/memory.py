"""What a run needs of memory."""

import contextlib
from collections.abc import Iterable
from typing import Any

import numpy as np
import psutil

from fpde_dask.cluster.limits import memory_limit
from fpde_dask.estimation.methods import Multilevel
from fpde_dask.runs.request import Request

LARGE_BYTES = 2**23
_WORKER_BYTES = 310e6  # Python, Dask and the kernels, before any sums
_PAUSE_SHARE = 0.8  # of its limit, at which Dask pauses a worker
_RESULT_ARRAYS, _GUARANTEE_ARRAYS, _PLAN_COPIES, _SUMS_AT_ONCE = 14, 10, 4, 5


def sums_bytes(request: Request) -> int:
    method = request.method
    rows = method.sums_per_cell if request.grid.cells else method.sums_per_point
    rows += request.replicates * (rows // 3 if isinstance(method, Multilevel) else 1)
    return 8 * rows * request.grid.size


def client_bytes(request: Request) -> int:
    """The larger of what the result takes, and what the sums being drawn and sent do."""
    arrays = _RESULT_ARRAYS + _GUARANTEE_ARRAYS * bool(request.problem.regularity)
    arrays += 2 * request.replicates
    slices = request.slices
    point = 8 * request.grid.size
    kept = (slices - 1) * (2 * arrays * point + min(sums_bytes(request), LARGE_BYTES))
    sums = sums_bytes(request)
    return kept + _PLAN_COPIES * point + max(arrays * point + sums, _SUMS_AT_ONCE * sums)


def check_client(request: Request) -> None:
    if (needed := client_bytes(request)) > LARGE_BYTES and needed > (free := at_hand()):
        raise _too_large(request, needed, f"this process has {_shown(free)} at hand")


def check_workers(request: Request, workers: Iterable[dict[str, Any]]) -> None:
    """Refuse a run that no worker, as the scheduler describes them, could hold one task of."""
    needed = _WORKER_BYTES + 3 * sums_bytes(request) + 8 * _PLAN_COPIES * request.grid.size
    limits = [worker.get("memory_limit") or np.inf for worker in workers]
    if limits and needed > _PAUSE_SHARE * max(limits):
        available = f"the largest worker has {_shown(max(limits))}"
        raise _too_large(request, needed / _PAUSE_SHARE, available)


def at_hand() -> float:
    """The least that the machine, a control group or a `ulimit` leaves."""
    used = psutil.Process().memory_info()
    free = min(psutil.virtual_memory().available, memory_limit() - used.rss)
    with contextlib.suppress(ImportError):
        import resource

        for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.rss)):
            if (limit := resource.getrlimit(kind)[0]) > 0:
                free = min(free, limit - taken)
    return max(free, 0)


def _too_large(request: Request, needed: float, available: str) -> ValueError:
    return ValueError(
        f"{request.grid.size * request.slices:,} grid points need about {_shown(needed)} of "
        f"memory with {type(request.method).__name__}, and {available}. Make the grid coarser, or "
        "solve it in parts with one seed"
    )


def _shown(size: float) -> str:
    return f"{size / 1e9:.2g} GB" if size < 1e11 else f"{size / 1e9:,.0f} GB"

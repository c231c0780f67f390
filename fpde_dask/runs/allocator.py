"""Keep glibc from handing every block's arrays back to the kernel, only to fault them in again.

Dask starts worker processes with MALLOC_TRIM_THRESHOLD_ set, which makes batches two to six times
slower. The setting is lifted while a task of ours runs, and restored after.
"""

import contextlib
import ctypes
import functools
import os
import platform
import threading
from collections.abc import Iterator

import numpy as np

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # from malloc.h
_DEFAULT_MMAP, _LARGEST_MMAP = 2**17, 2**25

_lock = threading.Lock()
_tasks = 0


@contextlib.contextmanager
def retaining_memory() -> Iterator[None]:
    # glibc raises its own thresholds when it frees a large block, unless they have been set.
    np.empty(_LARGEST_MMAP - 2**16, dtype=np.uint8)
    _count(+1)
    try:
        yield
    finally:
        _count(-1)


def _count(change: int) -> None:
    global _tasks
    trim = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    if not trim.isdecimal() or not (libc := _glibc()):
        return
    with _lock:
        _tasks += change
        libc.mallopt(_TRIM_THRESHOLD, 4 * _LARGEST_MMAP if _tasks else int(trim))
        libc.mallopt(_MMAP_THRESHOLD, _LARGEST_MMAP if _tasks else _DEFAULT_MMAP)


@functools.cache
def _glibc() -> ctypes.CDLL | None:
    return ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None

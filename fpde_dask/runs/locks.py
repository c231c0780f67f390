"""Locks that the operating system releases when their holder dies."""

from pathlib import Path
from typing import Any

import locket


def try_lock(path: Path, timeout: float = 0) -> Any:
    """The held lock, or None if another process or thread has it."""
    # The file stays: removing it would let two processes lock two files of one name.
    lock = locket.lock_file(str(path), timeout=timeout)
    try:
        lock.acquire()
    except locket.LockError:
        return None
    return lock

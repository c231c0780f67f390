"""Locks that the operating system releases when their holder dies."""

import errno
import os
from pathlib import Path
from typing import Any

import locket

_SWITCH = "FPDE_DASK_LOCKS"


class _NoLock:
    def release(self) -> None:
        pass


def are_off() -> bool:
    return os.environ.get(_SWITCH, "").lower() in ("off", "0", "false", "no")


def try_lock(path: Path, timeout: float = 0) -> Any:
    """The held lock, or None if another process or thread has it."""
    if are_off():
        return _NoLock()
    # The file stays: removing it would let two processes lock two files of one name.
    lock = locket.lock_file(str(path), timeout=timeout)
    try:
        lock.acquire()
    except locket.LockError:
        return None
    except OSError as error:
        if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
            raise
        raise OSError(
            f"the disk of {path.parent} has no file locks ({error.strerror}). Use another disk, or "
            f"set {_SWITCH}=off and see to it yourself that no two runs share a checkpoint"
        ) from error
    return lock

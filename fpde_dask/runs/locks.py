"""Locks that the operating system releases when their holder dies."""

import contextlib
import errno
import os
from pathlib import Path
from typing import Any

import locket

_SWITCH = "FPDE_DASK_LOCKS"


class _NoLock:
    def release(self) -> None:
        pass


class _TidyLock:
    """Removes its file while it still holds it."""

    def __init__(self, lock: Any, path: Path) -> None:
        self._lock = lock
        self._path = path

    def release(self) -> None:
        with contextlib.suppress(OSError):
            self._path.unlink()
        self._lock.release()


def are_off() -> bool:
    return os.environ.get(_SWITCH, "").lower() in ("off", "0", "false", "no")


def try_lock(path: Path, timeout: float = 0, *, tidy: bool = False) -> Any:
    """The held lock, or None if another process or thread has it."""
    if are_off():
        return _NoLock()
    while True:
        with open(path, "ab", opener=_open_privately) as file:
            if not (lock := _acquired(path, timeout)):
                return None
            # A lock on a file that its last holder has just removed would keep nobody out.
            with contextlib.suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(file.fileno()), path.stat()):
                    return _TidyLock(lock, path) if tidy else lock
            lock.release()


def _open_privately(path: str, flags: int) -> int:
    """Whoever can read a lock's file can hold it. Locking empties it, so it must be no link."""
    descriptor = os.open(path, flags | getattr(os, "O_NOFOLLOW", 0), 0o600)
    with contextlib.suppress(OSError):  # a disk without permissions
        os.chmod(path, 0o600)
    return descriptor


def _acquired(path: Path, timeout: float) -> Any:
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

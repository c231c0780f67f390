"""Keeping the interpreter alive while one of our threads is in compiled code.

At its end Python kills any daemon thread that asks for the interpreter's lock. Under a frame of
C++, as when a kernel returns, that aborts the process, however well the program went.
"""

import atexit
import contextlib
import os
import threading
from collections.abc import Iterator

import distributed  # noqa: F401  its own handlers must be older than ours, and so run later

_PATIENCE_SECONDS = 120.0
_changed = threading.Condition()
_holders: set[object] = set()
_exiting = threading.Event()


@contextlib.contextmanager
def holding_exit() -> Iterator[None]:
    with _changed:
        if is_exiting():
            raise RuntimeError("the program is ending, so no more paths can be drawn")
        _holders.add(token := object())
    try:
        yield
    finally:
        with _changed:
            _holders.discard(token)
            _changed.notify_all()


def is_exiting() -> bool:
    return _exiting.is_set()


@atexit.register
def _wait_for_holders() -> None:
    with _changed, contextlib.suppress(KeyboardInterrupt):
        _exiting.set()
        _changed.wait_for(lambda: not _holders, _PATIENCE_SECONDS)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_holders.clear)  # a child has none of those threads

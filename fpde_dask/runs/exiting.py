"""Keeping the interpreter alive while one of our threads is in compiled code.

At its end Python kills any daemon thread that asks for the interpreter's lock. Under a frame of
C++, as when a kernel returns, that aborts the process, however well the program went.
"""

import atexit
import contextlib
import os
import threading
import time
from collections.abc import Iterator
from typing import NoReturn

import distributed  # noqa: F401  its own handlers must be older than ours, and so run later

from fpde_dask.cluster import signals

_PATIENCE_SECONDS = 120.0
_HASTY_SECONDS = 1.0
_AFTER_SIGNAL_SECONDS = 30.0  # a program that lives longer has caught the exit
_signalled: list[tuple[float, int]] = []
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


def exit_on_signal(code: int) -> NoReturn:
    """End the program in the usual way, but without waiting for a slow batch."""
    _signalled[:] = [(time.monotonic(), code)]
    raise SystemExit(code) from None


@atexit.register
def _wait_for_holders() -> None:
    with _changed, contextlib.suppress(KeyboardInterrupt):
        _exiting.set()
        for when, code in _signalled:
            is_recent = time.monotonic() - when < _AFTER_SIGNAL_SECONDS
            if is_recent and not _changed.wait_for(lambda: not _holders, _HASTY_SECONDS):
                signals.exit_now(code)
        _changed.wait_for(lambda: not _holders, _PATIENCE_SECONDS)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_holders.clear)  # a child has none of those threads

"""Ctrl-C, SIGTERM and SIGHUP: one exception for all, and an orderly end."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from multiprocessing import resource_tracker

_ENDINGS = [number for number in signal.Signals if number.name in ("SIGTERM", "SIGHUP")]


class Terminated(KeyboardInterrupt):
    """The end of a job's walltime, or a closed terminal. Its argument is the signal."""


def exit_code(interrupt: KeyboardInterrupt) -> int:
    return 128 + (interrupt.args[0] if isinstance(interrupt, Terminated) else signal.SIGINT)


@contextlib.contextmanager
def catching_termination() -> Iterator[None]:
    """Raise `Terminated` on those signals, unless the program handles or ignores them (nohup)."""
    is_main = threading.current_thread() is threading.main_thread()
    caught = [
        number for number in _ENDINGS if is_main and signal.getsignal(number) == signal.SIG_DFL
    ]

    def handle(received: int, _: object) -> None:
        # Batch systems signal every process and some pass it on: a repeat must not cut the saving.
        for number in caught:
            signal.signal(number, lambda *_: None)
        raise Terminated(received)

    for number in caught:
        signal.signal(number, handle)
    try:
        yield
    finally:
        for number in caught:
            signal.signal(number, signal.SIG_DFL)


def shield_resource_tracker() -> None:
    """Start Python's tracker of semaphores deaf to SIGHUP, as it is to the other two.

    A hang-up reaches the whole group, and a tracker that dies of it fills the log with tracebacks.
    """
    if not hasattr(signal, "SIGHUP"):
        return
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGHUP})
    try:
        resource_tracker.ensure_running()
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)

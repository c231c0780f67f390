"""Ctrl-C, SIGTERM and SIGHUP as one exception."""

import contextlib
import signal
import threading
from collections.abc import Iterator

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

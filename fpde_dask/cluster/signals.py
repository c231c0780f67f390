"""Ctrl-C, SIGTERM and SIGHUP: one exception for all, an orderly end, and a deadline for it."""

import contextlib
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from multiprocessing import resource_tracker
from typing import NoReturn

_ENDINGS = [number for number in signal.Signals if number.name in ("SIGTERM", "SIGHUP")]
_DEADLINE_SECONDS = 4.0  # of the five that are promised

_writers: set[object] = set()
_received: list[int] = []
_is_orderly = threading.Event()


class Terminated(KeyboardInterrupt):
    """The end of a job's walltime, or a closed terminal. Its argument is the signal."""


def exit_code(interrupt: KeyboardInterrupt) -> int:
    return 128 + (interrupt.args[0] if isinstance(interrupt, Terminated) else signal.SIGINT)


@contextlib.contextmanager
def catching_termination(*, ctrl_c: bool = False) -> Iterator[None]:
    """Raise `Terminated` on those signals, unless the program handles or ignores them (nohup).

    A command takes `ctrl_c` for one of them, so that a second cannot cut the saving either.
    """
    usual: dict[int, object] = dict.fromkeys(_ENDINGS, signal.SIG_DFL)
    if ctrl_c:
        usual[signal.SIGINT] = signal.default_int_handler
    is_main = threading.current_thread() is threading.main_thread()
    caught = [number for number in usual if is_main and signal.getsignal(number) == usual[number]]

    def handle(received: int, _: object) -> None:
        # Batch systems signal every process and some pass it on: a repeat must not cut the saving.
        for number in caught:
            signal.signal(number, lambda *_: None)
        _received.append(received)
        raise Terminated(received)

    for number in caught:
        signal.signal(number, handle)
    try:
        yield
    finally:
        for number in caught:
            signal.signal(number, usual[number])  # type: ignore[arg-type]
        if caught:
            _received.clear()


def run_to_a_deadline(command: Callable[[], object]) -> None:
    """Run a whole program, and end its process within seconds of a signal.

    Python runs a handler only between two of the main thread's bytecodes, and compiled code may
    keep that thread for minutes. So a second thread hears of the signal too, through a socket.
    """
    heard, told = socket.socketpair()
    told.setblocking(False)
    signal.set_wakeup_fd(told.fileno(), warn_on_full_buffer=False)
    threading.Thread(target=_keep_deadline, args=[heard, told], daemon=True).start()
    with catching_termination(ctrl_c=True):
        try:
            command()
        finally:
            if _received:  # whatever a library made of the exception
                _end_command(_received[0])


def _keep_deadline(heard: socket.socket, told: socket.socket) -> None:
    with heard, told:
        while (number := heard.recv(1)[0]) not in (*_ENDINGS, signal.SIGINT):
            pass
        time.sleep(_DEADLINE_SECONDS)
        while _writers:
            time.sleep(0.05)
        _end_command(number)


def _end_command(number: int) -> NoReturn:
    exit_now(0 if _is_orderly.is_set() else 128 + number)


def exit_now(code: int) -> NoReturn:
    """Without waiting for threads that are in a batch. Worker processes end with their parent."""
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(Exception):  # closed, or gone with the terminal
            stream.flush()
    os._exit(code)


def interruption() -> Terminated | None:
    """The signal that this command has had, even if its exception was caught on the way."""
    return Terminated(_received[0]) if _received else None


def expect_signal() -> None:
    """From now on a signal is how this command is meant to end, so its exit code is 0."""
    _is_orderly.set()


@contextlib.contextmanager
def saving() -> Iterator[None]:
    """The deadline waits for this block: a slow disk must not cost the paths."""
    _writers.add(token := object())
    try:
        yield
    finally:
        _writers.discard(token)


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

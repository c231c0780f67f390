"""An event that Ctrl-C cannot break.

`threading.Event` takes its lock in Python code. An interrupt just then leaves the lock held, and
every later wait for the run, or attempt to end it, hangs.
"""

import threading


class Latch:
    def __init__(self) -> None:
        self._is_set = False
        self._gate = threading.Lock()
        self._gate.acquire()

    def set(self) -> None:
        self._is_set = True
        self._gate.release()

    def wait(self, timeout: float | None = None) -> bool:
        """Whether it is set."""
        if timeout is None:  # on Windows, Ctrl-C cannot interrupt a wait that has no timeout
            while not self.wait(0.5):
                pass
        elif not self._is_set and self._gate.acquire(timeout=max(timeout, 0.0)):
            self._gate.release()
        return self._is_set

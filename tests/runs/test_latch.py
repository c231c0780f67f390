"""Ctrl-C may fall at any instruction of a wait."""

import itertools
import sys
import threading

import pytest

from fpde_dask.runs.latch import Latch


def interrupt_at(instruction, call):
    """Whether the call lasted that long."""
    counter = itertools.count()

    def trace(frame, event, _):
        frame.f_trace_opcodes = True
        if event == "opcode" and next(counter) == instruction:
            raise KeyboardInterrupt
        return trace

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        call()
    except KeyboardInterrupt:
        return True
    finally:
        sys.settrace(before)
    return False


@pytest.mark.parametrize("is_set_meanwhile", [False, True])
def test_an_interrupted_wait_blocks_nobody(is_set_meanwhile):
    for instruction in itertools.count():
        latch = Latch()
        setter = threading.Timer(0.002 * is_set_meanwhile, latch.set)
        setter.daemon = True
        if is_set_meanwhile:
            setter.start()
        was_interrupted = interrupt_at(instruction, lambda own=latch: own.wait(0.005))
        if not is_set_meanwhile:
            assert not latch.wait(0)
            setter.start()
        setter.join(10)
        assert latch.wait(0)
        if not was_interrupted:
            break
    assert instruction > 3 or is_set_meanwhile

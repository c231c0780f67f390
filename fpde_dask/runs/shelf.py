"""Keeping large sums on disk while they wait: the merge tree holds a set for each of its levels."""

import contextlib
import tempfile
import threading
import weakref
from collections.abc import Iterable
from typing import Any

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.estimation.sums import Sums
from fpde_dask.runs import memory

_PIECE = 2**18


class _Shelf:
    """One nameless file with slots of one size, since a scan cannot keep a file open for each."""

    def __init__(self, size: int) -> None:
        self.file = tempfile.TemporaryFile()  # noqa: SIM115  it lives as long as any of its sums
        weakref.finalize(self, self.file.close)
        self.size = size
        self.slots = 0
        self.free = list[int]()

    def put(self, pieces: Iterable[Array]) -> int:
        """Returns the offset."""
        offset = self.free.pop() if self.free else self.slots * self.size
        self.slots = max(self.slots, offset // self.size + 1)
        at = offset
        for piece in pieces:
            self.file.seek(at)  # mapping a piece from this file moves its position
            at += self.file.write(np.ascontiguousarray(piece).data)
        self.file.flush()
        return offset


_shelves: weakref.WeakValueDictionary[int, _Shelf] = weakref.WeakValueDictionary()
_lock = threading.RLock()


class _Shelved(Sums):
    """Each look maps the powers afresh, so that they do not stay resident."""

    def __init__(
        self, counts: Any, shape: tuple[int, ...], pieces: Iterable[Array], dealt: Sums | None
    ) -> None:
        size = 8 * int(np.prod(shape))
        with _lock:
            shelf = _shelves[size] = _shelves.get(size) or _Shelf(size)
            offset = shelf.put(pieces)
        weakref.finalize(self, shelf.free.append, offset)
        vars(self).update(counts=counts, shelf=shelf, offset=offset, shape=shape, replicates=dealt)

    @property
    def powers(self) -> Array:
        own = vars(self)
        with _lock:
            mapped: Any = np.memmap(own["shelf"].file, float, "r", own["offset"], own["shape"])
        mapped.owner = self  # its slot is not free while a view of it lives
        return np.asarray(mapped)

    @property
    def rows(self) -> int:
        return vars(self)["shape"][0]


def shelved(sums: Sums) -> Sums:
    """Large sums go to disk, if it has room."""
    dealt = sums.replicates and shelved(sums.replicates)
    if not isinstance(sums, _Shelved) and sums.powers.nbytes > memory.LARGE_BYTES:
        with contextlib.suppress(OSError):
            return _Shelved(sums.counts, sums.powers.shape, [sums.powers], dealt)
    return sums if dealt is sums.replicates else Sums(sums.counts, sums.powers, dealt)


def merged(one: Sums, other: Sums) -> Sums:
    """Their sum. Large ones are added a piece at a time, from disk to disk."""
    dealt = one.replicates and other.replicates and merged(one.replicates, other.replicates)
    if one.powers.nbytes > memory.LARGE_BYTES:
        pieces = (slice(start, start + _PIECE) for start in range(0, one.powers.size, _PIECE))
        totals = (one.powers.reshape(-1)[each] + other.powers.reshape(-1)[each] for each in pieces)
        with contextlib.suppress(OSError):
            return _Shelved(one.counts + other.counts, one.powers.shape, totals, dealt)
    return Sums(one.counts + other.counts, one.powers + other.powers, dealt)

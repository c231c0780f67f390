"""Whether a value stands, and if not, why it is withheld. Stored results hold these numbers."""

import enum
from collections.abc import Iterable
from typing import Any

import numpy as np


class Status(enum.IntEnum):
    STANDS = 0
    NO_PATHS = 1
    """None has been drawn yet."""
    REFUSED = 2
    """A slice of a scan has no solution, or no method."""
    INFINITE_VARIANCE = 3
    RARE_PATHS = 4
    """Much of u may rest on paths that the run did not meet."""
    UNRESOLVED = 5
    """The bias of time steps, of Picard levels or of a mesh cannot be judged."""
    DATA_NOT_FOUND = 6
    """A Python function was 0 wherever it was tried."""
    EARLIER_RELEASE = 7
    """A checkpoint's sums may have another mean than today's samples."""
    NOISE_BIAS = 8
    """The noise of u moves a derived value, as it does a maximum, by too much to allow for."""
    NOT_FITTED = 9
    """A fit did not find the values that it rests on, or the data do not determine them."""

    @property
    def words(self) -> str:
        return self.name.lower().replace("_", " ")


def flag_attributes(reasons: Iterable[str] = ()) -> dict[str, Any]:
    """Of the variable `status`, by the CF conventions."""
    attributes = {
        "long_name": "0 where u stands, and else why it is withheld",
        "flag_values": np.array(list(Status), dtype=np.int8),
        "flag_meanings": " ".join(each.name.lower() for each in Status),
    }
    reason = "\n".join(dict.fromkeys(reasons))
    return attributes | ({"reason": reason} if reason else {})

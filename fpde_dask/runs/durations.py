"""Times left, as text."""

import datetime


def duration(seconds: float) -> str:
    if seconds > 3e7:
        return f"{seconds / 3.156e7:.2g} years"
    return str(datetime.timedelta(seconds=round(seconds)))

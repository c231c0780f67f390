"""A progress bar on standard error."""

import math
import sys
from typing import Any

from tqdm import tqdm

from fpde_dask.runs.durations import duration
from fpde_dask.runs.run import Run, Status


def is_watched() -> bool:
    """Whether a person is likely to be reading standard error."""
    return _in_notebook() or bool(sys.stderr and sys.stderr.isatty())


def progress_line(form: str, **options: Any) -> tqdm:
    """It is drawn when its description is set. No size is asked of a terminal, which may say 0."""
    return tqdm(bar_format=form, ncols=200, nrows=24, mininterval=math.inf, **options)


def show_progress(run: Run, *, delay: float = 0.0) -> None:
    """Follow a run to its end; one that ends within `delay` shows nothing."""
    if delay and run.wait(delay):
        return
    pause = 0.1 if sys.stderr.isatty() else 0.5
    run.wait(pause)  # for the line with the dashboard's address
    with progress_line("{bar:30} {percentage:3.0f}% {desc}", total=1.0) as bar:
        ended = False
        while not ended:
            ended = run.wait(0)
            bar.n = (status := run.status()).fraction
            bar.set_description_str(describe(status))
            run.wait(pause)


def describe(status: Status) -> str:
    words = [f"{status.paths:,} {status.unit}"]
    if status.paths_per_second:
        words.append(f"{status.paths_per_second:.3g}/s")
    if status.seconds_left is not None:
        words.append(f"{duration(status.seconds_left)} left")
    if status.state == "waiting for workers":
        words.append(status.state)
    return ", ".join(words)


def _in_notebook() -> bool:
    return type(sys.stderr).__module__.startswith("ipykernel")

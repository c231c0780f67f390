"""A progress bar on standard error."""

import sys

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from fpde_dask.runs.durations import duration
from fpde_dask.runs.run import Run, Status


def is_watched() -> bool:
    """Whether a person is likely to be reading standard error."""
    return _in_notebook() or bool(sys.stderr and sys.stderr.isatty())


def show_progress(run: Run, *, delay: float = 0.0) -> None:
    """Follow a run to its end; one that ends within `delay` shows nothing."""
    if delay and run.wait(delay):
        return
    if sys.stderr.isatty() and not _in_notebook():
        _in_terminal(run)
    else:
        _as_one_line(run)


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


def _in_terminal(run: Run) -> None:
    columns = BarColumn(), TaskProgressColumn(), TextColumn("{task.description}")
    console = Console(stderr=True)
    # Standard output may be a pipe, and must not be drawn into the bar's stream.
    with Progress(*columns, console=console, auto_refresh=False, redirect_stdout=False) as bar:
        line, ended = bar.add_task("", total=1.0), False
        while not ended:
            ended, status = run.wait(0.1), run.status()
            bar.update(line, completed=status.fraction, description=describe(status), refresh=True)


def _as_one_line(run: Run) -> None:
    """A notebook obeys a carriage return, but not the cursor movements that rich needs."""
    ended = False
    while not ended:
        ended, status = run.wait(0.5), run.status()
        filled = "━" * round(30 * status.fraction)
        line = f"\r{filled:─<30} {status.fraction:4.0%} {describe(status):<60}"
        print(line, end="\n" * ended, file=sys.stderr, flush=True)

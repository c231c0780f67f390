"""What `fpde-dask run` does: solve, save, and keep the paths whatever happens."""

import contextlib
import functools
import shlex
import sys
from pathlib import Path

import click
import xarray as xr

from fpde_dask.cli.destination import Destination
from fpde_dask.cli.source import Source
from fpde_dask.cli.summary import print_summary
from fpde_dask.cli.where import Where
from fpde_dask.dashboard.feed import attach, feed_dashboard
from fpde_dask.results import files, pictures
from fpde_dask.runs.progress import is_watched, show_progress
from fpde_dask.runs.run import Observer, Run

# Piped, a run prints nothing but its summary, unless it lasts long enough to be worth a visit.
_QUIET_SECONDS = 5.0


def run_and_save(
    source: Source, where: Where, output: Path | None, plot: Path | None, checkpoint: Path | None
) -> None:
    destination = Destination.checked(output, f"{source.name}.nc")
    if plot:
        pictures.check_destination(plot)
    run = Run(source.request, checkpoint)
    try:
        with where.client() as client:
            run.start(client, _observers(source.name))
            written = _finish(run, destination)
    finally:
        run.release()
    report(run.dataset(), written, plot)


def report(ds: xr.Dataset, written: Path, plot: Path | None) -> None:
    try:
        print_summary(ds)
        click.echo(f"Wrote {written}")
    finally:  # also if the reader of a pipe has gone
        if plot:
            pictures.write(ds, plot)
    if plot:
        click.echo(f"Wrote {plot}")


def _observers(name: str) -> list[Observer]:
    def announce(run: Run) -> None:
        if (is_watched() or not run.wait(_QUIET_SECONDS)) and (address := attach(run.client)):
            click.echo(f"Dashboard: {address}", file=sys.stderr)
        if is_watched():
            show_progress(run)

    return [announce, functools.partial(feed_dashboard, name=name)]


def _finish(run: Run, destination: Destination) -> Path:
    """Wait and save. If anything but the problem itself stops that, keep the work."""
    try:
        run.wait()
        run.join_observers()
        if run.error:
            raise run.error
        return destination.save(run.dataset())
    except BaseException as error:
        if error is run.error and not isinstance(error, OSError | RuntimeError | MemoryError):
            raise
        run.stop("interrupted")
        run.join_observers()
        _keep(run, destination.path)
        raise


def _keep(run: Run, output: Path) -> None:
    status, again = run.status(), sys.argv[1:]
    lines = [f"Stopped after {status.paths:,} of {status.expected_paths:,} paths."]
    if rescued := run.rescue(output.with_suffix(".checkpoint")):
        again += ["--checkpoint", str(rescued)]
    if run.checkpoint:
        lines.append(f"To resume: {shlex.join(['fpde-dask', *again])}")
    if status.paths and not run.ledger.verdict:
        partial = output.with_suffix(f".partial{output.suffix}")
        with contextlib.suppress(Exception):  # the checkpoint holds the same
            files.save(run.dataset(), partial)
            lines.append(f"The result so far is in {partial}")
    with contextlib.suppress(OSError):  # after a hang-up there is no terminal
        click.echo("\n".join(lines), err=True)

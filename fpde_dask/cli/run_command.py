"""`fpde-dask run`."""

import contextlib
import functools
import shlex
import sys
from pathlib import Path

import click

from fpde_dask import _files
from fpde_dask.cli.destination import Destination
from fpde_dask.cli.options import PATH, Source, Where, cluster_options, problem_options
from fpde_dask.cli.result_commands import check_page, write_page
from fpde_dask.cli.summary import print_summary
from fpde_dask.cluster import jobqueue
from fpde_dask.dashboard.feed import attach, feed_dashboard
from fpde_dask.results import files
from fpde_dask.runs.progress import is_watched, show_progress
from fpde_dask.runs.run import Observer, Run

# Piped, a run prints nothing but its summary, unless it lasts long enough to be worth a visit.
_QUIET_SECONDS = 5.0


@click.command()
@click.argument("problem", required=False, type=PATH, metavar="[PROBLEM.toml]")
@problem_options
@click.option(
    "-o",
    "--output",
    type=PATH,
    metavar="OUT.nc|.zarr|.csv",
    help="The result.  [default: NAME.nc, or NAME-2.nc if that exists]",
)
@click.option("--plot", type=PATH, metavar="OUT.html", help="Also write a figure.")
@click.option("--checkpoint", type=PATH, metavar="FILE", help="Save to, and resume from, FILE.")
@cluster_options
@click.option("--scheduler", metavar="ADDRESS", help="Use a Dask cluster that is running.")
@click.option("--job-script", is_flag=True, help="With --cluster: print a job's script and stop.")
def run(
    problem: Path | None,
    example: str | None,
    paths: str | None,
    seed: str | None,
    settings: tuple[str, ...],
    output: Path | None,
    plot: Path | None,
    checkpoint: Path | None,
    workers: int | None,
    cluster: str | None,
    jobs: int | None,
    scheduler: str | None,
    job_script: bool,
) -> None:
    """Solve a problem file, print a summary and write the result.

    Ctrl-C, SIGTERM or a hang-up keeps the paths so far, and prints how to resume.
    """
    where = Where(workers, cluster, jobs, scheduler)
    if job_script:
        if not cluster:
            raise click.UsageError("--job-script needs --cluster")
        click.echo(jobqueue.job_script(cluster))
        return
    source = Source.read(problem, example, paths=paths, seed=seed, set=settings)
    _check_distinct(problem, output, plot, checkpoint)
    destination = Destination.checked(output, f"{source.name}.nc")
    if plot:
        check_page(plot)
    sweep = Run(source.request, checkpoint)
    try:
        with where.client() as client:
            sweep.start(client, _observers(source.name))
            written = _finish(sweep, destination)
    finally:
        sweep.release()
    ds = sweep.dataset()
    print_summary(ds)
    click.echo(f"Wrote {written}")
    if plot:
        write_page(ds, plot)


def _check_distinct(*paths: Path | None) -> None:
    named = [_files.real_path(path) for path in paths if path]
    if len(set(named)) < len(named):
        raise click.UsageError("the problem file, -o, --plot and --checkpoint must all differ")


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

"""`fpde-dask run`."""

import functools
import itertools
import shlex
import sys
from pathlib import Path

import click

from fpde_dask import _files
from fpde_dask.cli.options import PATH, Source, Where, cluster_options, problem_options
from fpde_dask.cli.result_commands import check_page, write_page
from fpde_dask.cli.summary import print_summary
from fpde_dask.cluster import jobqueue
from fpde_dask.cluster.progress import is_watched, show_progress
from fpde_dask.cluster.run import Observer, Run
from fpde_dask.dashboard.feed import attach, feed_dashboard
from fpde_dask.results import files

# Piped, a run prints nothing but its summary, unless it lasts long enough to be worth a visit.
_QUIET_SECONDS = 5.0


@click.command()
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

    Ctrl-C or SIGTERM keeps the paths so far, and prints how to resume.
    """
    where = Where(workers, cluster, jobs, scheduler)
    if job_script:
        if not cluster:
            raise click.UsageError("--job-script needs --cluster")
        click.echo(jobqueue.job_script(cluster))
        return
    source = Source.read(problem, example, paths=paths, seed=seed)
    output = output or unused_name(Path(f"{source.name}.nc"))
    _check_outputs(problem, output, plot, checkpoint)
    sweep = Run(source.request, checkpoint)
    try:
        with where.client() as client:
            sweep.start(client, _observers(source.name))
            _finish(sweep, output)
    finally:
        sweep.release()
    ds = sweep.dataset()
    print_summary(ds)
    click.echo(f"Wrote {output}")
    if plot:
        write_page(ds, plot)


def unused_name(path: Path) -> Path:
    others = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))
    return next(name for name in itertools.chain([path], others) if not name.exists())


def _check_outputs(
    problem: Path | None, output: Path, plot: Path | None, checkpoint: Path | None
) -> None:
    named = [_files.real_path(path) for path in (problem, output, plot, checkpoint) if path]
    if len(set(named)) < len(named):
        raise click.UsageError("the problem file, -o, --plot and --checkpoint must all differ")
    files.check_destination(output)
    if plot:
        check_page(plot)


def _observers(name: str) -> list[Observer]:
    def announce(run: Run) -> None:
        if (is_watched() or not run.wait(_QUIET_SECONDS)) and (address := attach(run.client)):
            click.echo(f"Dashboard: {address}", file=sys.stderr)
        if is_watched():
            show_progress(run)

    return [announce, functools.partial(feed_dashboard, name=name)]


def _finish(run: Run, output: Path) -> None:
    """Wait and save. If anything but the problem itself stops that, keep the work."""
    try:
        run.wait()
        run.join_observers()
        if run.error:
            raise run.error
        files.save(run.dataset(), output)
    except (KeyboardInterrupt, OSError, RuntimeError):
        run.stop("interrupted")
        run.join_observers()
        _keep(run, output)
        raise


def _keep(run: Run, output: Path) -> None:
    status, again = run.status(), sys.argv[1:]
    click.echo(f"Stopped after {status.paths:,} of {status.expected_paths:,} paths.", err=True)
    if not run.checkpoint:
        if not status.paths:
            return
        rescue = unused_name(output.with_suffix(".checkpoint"))
        run.save_as(rescue)
        again += ["--checkpoint", str(rescue)]
    click.echo(f"To resume: {shlex.join(['fpde-dask', *again])}", err=True)
    if status.paths and not run.tally.verdict:
        partial = output.with_suffix(f".partial{output.suffix}")
        files.save(run.dataset(), partial)
        click.echo(f"The result so far is in {partial}", err=True)

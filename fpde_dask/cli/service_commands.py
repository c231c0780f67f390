"""`fpde-dask serve`, `submit`, `status`, `fetch` and `cancel`."""

import contextlib
import functools
import logging
from pathlib import Path

import click

from fpde_dask.cli.destination import Destination
from fpde_dask.cli.options import PATH, Source, Where, cluster_options, problem_options
from fpde_dask.cli.summary import print_summary, print_table
from fpde_dask.dashboard.feed import attach, feed_dashboard
from fpde_dask.results import files
from fpde_dask.runs.checkpoint import open_ledger
from fpde_dask.runs.progress import duration
from fpde_dask.runs.run import Observer, logger
from fpde_dask.service.folder import ENDED, Job, ServiceFolder
from fpde_dask.service.loop import Service

service_option = click.option(
    "--service",
    type=PATH,
    required=True,
    envvar="FPDE_DASK_SERVICE",
    show_envvar=True,
    metavar="DIR",
    help="The service's folder.",
)


@click.command()
@click.argument("directory", type=click.Path(file_okay=False, path_type=Path), metavar="DIR")
@cluster_options
@click.option(
    "--at-once",
    type=click.IntRange(1),
    default=4,
    show_default=True,
    metavar="N",
    help="The most sweeps that share the cluster; later ones wait.",
)
def serve(
    directory: Path, workers: int | None, cluster: str | None, jobs: int | None, at_once: int
) -> None:
    """Keep a cluster, and run the jobs that are submitted to DIR.

    Stop it with Ctrl-C or SIGTERM; started again, it carries on where it was.
    """
    where, folder = Where(workers, cluster, jobs), ServiceFolder(directory, create=True)
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    with contextlib.ExitStack() as stack:
        stack.callback(folder.claim().release)
        client = stack.enter_context(where.client(folder.keys))
        scheduler, dashboard = client.scheduler_info()["address"], attach(client)
        folder.set_addresses(scheduler=scheduler, dashboard=dashboard)
        logger.info("Serving %s. Scheduler: %s Dashboard: %s", directory, scheduler, dashboard)
        with contextlib.suppress(KeyboardInterrupt):
            Service(folder, client, at_once, _observer).serve()
    logger.info("Stopped. Run the same command to resume.")


@click.command()
@problem_options
@service_option
def submit(
    problem: Path | None,
    example: str | None,
    paths: str | None,
    seed: str | None,
    settings: tuple[str, ...],
    service: Path,
) -> None:
    """Queue a problem file, and print the job's number."""
    folder, source = (
        ServiceFolder(service),
        Source.read(problem, example, paths=paths, seed=seed, set=settings),
    )
    click.echo(folder.submit(source.text, source.name, source.overrides).id)
    if not folder.is_served():
        click.echo(f"No service is running; the job waits for: fpde-dask serve {service}", err=True)


@click.command()
@click.argument("job", type=int, required=False)
@service_option
def status(job: int | None, service: Path) -> None:
    """Show the state of every job, or of one."""
    folder = ServiceFolder(service)
    served = folder.is_served()
    rows = [_row(each, served) for each in (folder.jobs() if job is None else [folder.job(job)])]
    dashboard = folder.addresses().get("dashboard") or "none yet"
    click.echo(f"The service is up. Dashboard: {dashboard}" if served else "The service is down.")
    print_table(("job", "name", "state", "paths", "time left", "error"), rows, "left")


@click.command()
@click.argument("job", type=int)
@service_option
@click.option(
    "-o", "--output", type=PATH, metavar="OUT.nc|.zarr|.csv", help="[default: job-JOB.nc]"
)
def fetch(job: int, service: Path, output: Path | None) -> None:
    """Write a job's result, or the paths so far if it has not finished."""
    found = ServiceFolder(service).job(job)
    destination = Destination.checked(output, f"job-{job}.nc")
    state = found.state()
    if state["state"] == "failed":
        raise RuntimeError(f"job {job} failed: {state.get('error')}")
    if found.result.exists():
        ds = files.load(found.result)
    elif found.checkpoint.exists():
        ledger = open_ledger(found.request(), found.checkpoint)
        ds = ledger.dataset("cancelled" if found.is_cancelled else "running")
    else:
        raise RuntimeError(f"job {job} is {state['state']} and has no paths yet")
    written = destination.save(ds)
    print_summary(ds)
    click.echo(f"Wrote {written}")


@click.command()
@click.argument("job", type=int)
@service_option
def cancel(job: int, service: Path) -> None:
    """Stop a job. The paths so far can still be fetched."""
    found = ServiceFolder(service).job(job)
    if (state := found.state()["state"]) in ENDED:
        click.echo(f"Job {job} has already ended: {state}.")
    else:
        found.cancel()
        click.echo(f"Job {job} is cancelled.")


def _observer(job: Job) -> Observer:
    return functools.partial(feed_dashboard, name=f"{job.id}: {job.order().get('name')}")


def _row(job: Job, served: bool) -> list[str]:
    state = job.state()
    # A killed service had no chance to say that its jobs stopped.
    word = state["state"] if served or state["state"] in (*ENDED, "held") else "queued"
    paths = f"{state['paths']:,} of {state['expected_paths']:,}" if "paths" in state else ""
    left = state.get("seconds_left") if word == "running" else None
    name = str(job.order().get("name"))
    return [str(job.id), name, word, paths, duration(left) if left else "", state.get("error", "")]

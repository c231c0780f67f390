"""The client's side of the dashboard: a thinned view of a run, sent to the scheduler."""

import contextlib
import dataclasses
import sys
import uuid
import weakref
from collections.abc import Callable
from typing import Any
from urllib.parse import urljoin

from distributed import Client

from fpde_dask import _files
from fpde_dask.dashboard.board import ROUTE, Board
from fpde_dask.dashboard.excerpt import Excerpt
from fpde_dask.equation.problem import describe_problem
from fpde_dask.runs.run import Run

_PERIOD_SECONDS = 1.0
_MOST_JOBS = 50

_addresses: weakref.WeakKeyDictionary[Client, str | None] = weakref.WeakKeyDictionary()


def attach(client: Client) -> str | None:
    """Add the page to the client's scheduler, and return its address; None if that fails."""
    if client not in _addresses:
        try:
            _addresses[client] = _added_page(client)
        except Exception:  # a scheduler without Bokeh or this package can still run the batches
            _addresses[client] = None
    return _addresses[client]


def _added_page(client: Client) -> str | None:
    client.register_plugin(Board())
    scheduler: Any = client.scheduler
    prefix = client.sync(scheduler.fpde_dask_prefix)
    if prefix is None:  # it was started without a dashboard
        return None
    # Only a cluster of ours, or the user's own template for links, knows of a prefix.
    folder = urljoin(client.dashboard_link, ".")
    if not folder.endswith(f"{prefix.rstrip('/')}/"):
        folder = urljoin(folder, f"{prefix.strip('/')}/")
    return urljoin(folder, ROUTE)


def announce_address(address: str, start: str = "") -> None:
    _files.shield(sys.stderr)
    print(f"{start}Dashboard: {address}", file=sys.stderr, flush=True)


def feed_dashboard(
    run: Run,
    *,
    name: str | None = None,
    announce: Callable[[str], None] | None = None,
    delay: float = 0.0,
) -> None:
    """Report on a run until it ends; one that ends within `delay` is not shown."""
    if (delay and run.wait(delay)) or not (address := attach(run.client)):
        return
    if announce:
        announce(address)
    excerpt = Excerpt(run.ledger)
    scheduler = run.client.scheduler
    heading = {"id": uuid.uuid4().hex, "name": name or _default_name(run), **excerpt.axes}
    ended = False
    while not ended:
        ended = run.wait(0)
        status = run.status()
        state = heading | excerpt.estimate() | dataclasses.asdict(status)
        state |= {"fraction": status.fraction, "seconds_left": status.seconds_left}
        run.client.sync(scheduler.fpde_dask_update, state=state, callback_timeout=60)
        run.wait(_PERIOD_SECONDS)


def list_jobs(client: Client, jobs: list[tuple[str, str, str]]) -> None:
    """Show these names, states and errors below the runs. A failure stops nothing."""
    if attach(client):
        with contextlib.suppress(Exception):
            client.sync(
                client.scheduler.fpde_dask_jobs, jobs=jobs[-_MOST_JOBS:], callback_timeout=10
            )


def _default_name(run: Run) -> str:
    initial = describe_problem(run.request.problem)["initial"]
    initial = initial[0] if isinstance(initial, list) else initial
    name = initial.get("callable") or initial["kind"] if isinstance(initial, dict) else initial
    return f"φ = {name}"[:60]

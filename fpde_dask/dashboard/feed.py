"""The client's side of the dashboard: a thinned view of a run, sent to the scheduler."""

import contextlib
import dataclasses
import uuid
import weakref
from collections.abc import Callable
from typing import Any
from urllib.parse import urljoin

import numpy as np
from distributed import Client

from fpde_dask._checks import Array
from fpde_dask.dashboard.board import ROUTE, Board
from fpde_dask.equation.grid import Grid
from fpde_dask.equation.probes.extent import grid_distances
from fpde_dask.equation.problem import describe_problem, domain_of
from fpde_dask.estimation.sums import Sums
from fpde_dask.intervals.statistics import Statistics
from fpde_dask.results import layout
from fpde_dask.results.scans import label
from fpde_dask.runs.run import Run

_MOST_POINTS_A_SIDE = 101
_PERIOD_SECONDS = 1.0
_MOST_JOBS = 50

_addresses: weakref.WeakKeyDictionary[Client, str | None] = weakref.WeakKeyDictionary()


def attach(client: Client) -> str | None:
    """Add the page to the client's scheduler, and return its address; None if that fails."""
    if client not in _addresses:
        try:
            # Dask logs a plugin's failure as an error, so it is asked first.
            if "dashboard" not in client.scheduler_info().get("services", {}):
                raise LookupError
            client.register_plugin(Board())
            _addresses[client] = urljoin(client.dashboard_link, ROUTE)
        except Exception:  # a scheduler without Bokeh or this package can still run the batches
            _addresses[client] = None
    return _addresses[client]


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
    request, scheduler = run.request, run.client.scheduler
    view = _View(request.grid, run.ledger.tallies[0].plan.centre, domain_of(request.problem))
    heading = {"id": uuid.uuid4().hex, "name": name or _default_name(run), **view.axes}
    ended = False
    while not ended:
        ended, status = run.wait(0), run.status()
        state = heading | view.estimate(run) | dataclasses.asdict(status)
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
    name = initial.get("callable") or initial["kind"] if isinstance(initial, dict) else initial
    return f"φ = {name}"[:60]


class _View:
    """The dimensions that a plot would show, sorted and thinned; any others are held fixed."""

    def __init__(self, grid: Grid, initial: Array, domain: Any) -> None:
        sides: dict[str, Any] = {"t": grid.t, **grid.axes}
        if not grid.axes:
            sides["point"] = np.arange(grid.places)
        names = list(sides)
        chosen = layout.choose({n: len(s) for n, s in sides.items()}, stationary=grid.stationary)
        across = chosen.along
        up = chosen.other or next(name for name in names if name != across)
        picks, start = {}, initial.reshape(grid.shape)[0]
        for name, side in sides.items():
            order = np.argsort(side)
            is_axis = name == across or (name == up and chosen.is_surface)
            if is_axis and len(side) > 1:  # which cannot reach t = ∞
                order = order[np.isfinite(side[order])]
            if name in (across, up):
                count = min(len(order), _MOST_POINTS_A_SIDE)
                picks[name] = order[np.linspace(0, len(order) - 1, count).round().astype(int)]
            elif name == "t":
                picks[name] = order[-1:]
            else:
                rows = np.moveaxis(start, names.index(name) - 1, 0)[order]
                picks[name] = order[[layout.liveliest(rows)]]
        flat: Any = np.ravel_multi_index(np.ix_(*picks.values()), grid.shape)
        self.flat = np.moveaxis(flat, (names.index(up), names.index(across)), (0, 1)).ravel()

        def labels(name: str) -> list[str]:
            if name == "point":
                return [f"x = {layout.position(x)}" for x in grid.points().T[picks[name]]]
            return [f"{name} = {layout.text(float(value))}" for value in sides[name][picks[name]]]

        held = [labels(n)[0] for n in names if n != across and (n != up or not chosen.other)]
        self.axes: dict[str, Any] = {"held": ", ".join(held), "surface": chosen.is_surface}
        for key, name in (("across", across), ("up", up)):
            side = sides[name][picks[name]].astype(float)
            self.axes |= {key: side.tobytes(), f"{key}_name": name, f"{key}_labels": labels(name)}
            self.axes[f"{key}_log"] = layout.is_log_spaced(np.sort(sides[name]))
        if domain and chosen.is_surface and grid.axes:
            distances = grid_distances(domain, grid).ravel()
            self.axes["distances"] = distances[self.flat % grid.places].tobytes()

    def estimate(self, run: Run) -> dict[str, Any]:
        def part(sums: Sums) -> Sums:
            return Sums(sums.counts, sums.powers.reshape(len(sums.powers), -1)[:, self.flat])

        number, confidence = run.ledger.in_view, run.request.goal.confidence
        tally, setting = run.ledger.tallies[number], run.request.slices[number][1]
        plan = tally.plan
        stats = Statistics.of(tally.total(part), plan.centre.ravel()[self.flat], plan.facts)
        width = stats.half_width(confidence)
        # As in a result, no interval is shown where it would not hold.
        unseen = plan.random.flat[self.flat] & (stats.sigma == 0)
        width[unseen | bool(plan.facts.no_variance)] = np.nan
        width[~plan.sampled.flat[self.flat]] = 0.0
        estimate = {"u": stats.mean.tobytes(), "width": width.tobytes(), "confidence": confidence}
        estimate["held"] = ", ".join(filter(None, [label(setting or {}), self.axes["held"]]))
        return estimate | {"widest": float(np.fmax.reduce(width)), "estimate_paths": stats.paths}

"""The scheduler's side of the dashboard."""

from typing import Any

from distributed import SchedulerPlugin

ROUTE = "fpde"
_MOST_SWEEPS, _MOST_HISTORY = 16, 200


class Board(SchedulerPlugin):
    """The latest state of recent sweeps, which each open page reads.

    States arrive through a handler: the scheduler's event log would keep a thousand surfaces.
    """

    name = "fpde-dask"
    idempotent = True

    def __init__(self) -> None:
        self.sweeps: dict[str, dict[str, Any]] = {}
        self.jobs: list[Any] = []

    async def start(self, scheduler: Any) -> None:
        # The page lives where Dask's own pages do, and lets in the same origins.
        served = [a for a in scheduler.http_application.applications if hasattr(a, "app_paths")]
        scheduler.handlers["fpde_dask_prefix"] = lambda: served[0].prefix if served else None
        if served:
            self._add_page(scheduler, served[0])

    def _add_page(self, scheduler: Any, theirs: Any) -> None:
        from distributed.dashboard.core import BokehApplication
        from tornado.ioloop import IOLoop

        from fpde_dask.dashboard.page import Page

        def open_page(_scheduler: Any, _extra: Any, document: Any) -> None:
            Page(self.sweeps, document, self.jobs)

        application = BokehApplication({f"/{ROUTE}": open_page}, scheduler, theirs.prefix)
        application.websocket_origins.clear()
        application.websocket_origins.update(theirs.websocket_origins)
        scheduler.http_application.add_application(application)
        application.initialize(IOLoop.current())
        application.start()
        scheduler.handlers["fpde_dask_update"] = self.update
        scheduler.handlers["fpde_dask_jobs"] = self.list_jobs

    def list_jobs(self, jobs: list[Any]) -> None:
        self.jobs[:] = jobs

    def update(self, state: dict[str, Any]) -> None:
        history = self.sweeps.get(state["id"], {}).get("history", [])
        paths, widest = state["estimate_paths"], state["widest"]
        # Even steps on the log axis, so the early part of a long run stays visible.
        if paths and widest > 0 and (not history or paths > 1.03 * history[-1][0]):
            history = [
                *(history[::2] if len(history) >= _MOST_HISTORY else history),
                (paths, widest),
            ]
        self.sweeps[state["id"]] = state | {"history": history}
        if len(self.sweeps) > _MOST_SWEEPS:
            going = ("running", "waiting for workers")
            del self.sweeps[min(self.sweeps, key=lambda key: self.sweeps[key]["state"] in going)]

"""A scheduler whose pages answer only those who know its secret. TLS guards its other port."""

import secrets
from typing import Any
from urllib.parse import urljoin

import dask
from distributed import Scheduler
from distributed.utils import format_dashboard_link
from tornado import httputil, routing, web

from fpde_dask.cluster.names import LOOPBACK
from fpde_dask.cluster.scratch import private_scratch


class _Gate(routing.Router):
    """Stands before all routes. Dask's prefix alone is no secret: `/` and the site map tell it."""

    def __init__(self, pages: web.Application, secret: str) -> None:
        self._pages = pages
        self._prefix = f"/{secret}/".encode()
        self._nothing = web.Application(log_function=lambda _: None)

    def find_handler(self, request: httputil.HTTPServerRequest, **options: Any) -> Any:
        start = request.path.encode(errors="replace")[: len(self._prefix)]
        is_owner = secrets.compare_digest(start, self._prefix)
        return (self._pages if is_owner else self._nothing).find_handler(request, **options)


class PrivateScheduler(Scheduler):
    def __init__(self, *, secret: str | None = None, **options: Any) -> None:
        self.secret = secret or secrets.token_hex(16)
        with dask.config.set({"temporary-directory": private_scratch()}):
            super().__init__(**options | {"http_prefix": f"/{self.secret}"})
        self.http_server.request_callback = _Gate(self.http_application, self.secret)
        self._restrict_origins()

    @property
    def dashboard_link(self) -> str:
        """It is served on loopback, whatever address the workers use."""
        link = format_dashboard_link(LOOPBACK, self.http_server.port)
        return urljoin(link, f"{self.secret}/status")

    def _restrict_origins(self) -> None:
        """By default a dashboard accepts websockets from any web page that its owner has open.

        Dask's setting cannot say "any port", which an SSH tunnel needs, so this edits Bokeh's list.
        """
        for application in self.http_application.applications:
            origins = getattr(application, "websocket_origins", ())
            if isinstance(origins, set) and "*" in origins:
                origins.remove("*")
                origins.update({f"{LOOPBACK}:*", "localhost:*"})


class PrivateCluster:
    """Gives any of Dask's cluster classes that scheduler."""

    scheduler: Any
    scheduler_spec: Any

    async def _start(self) -> None:
        self.scheduler_spec["cls"] = PrivateScheduler
        await super()._start()  # type: ignore[misc]

    @property
    def dashboard_link(self) -> str:
        return self.scheduler.dashboard_link

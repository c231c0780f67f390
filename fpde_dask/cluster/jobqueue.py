"""Clusters on a batch system, through dask-jobqueue and its configuration, always with TLS."""

import contextlib
import logging
import os
import re
import shlex
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dask
from distributed.deploy.utils import nprocesses_nthreads

from fpde_dask.cluster import credentials, worker
from fpde_dask.cluster.names import LOOPBACK, SYSTEMS
from fpde_dask.cluster.private import PrivateCluster
from fpde_dask.cluster.submissions import Steward, job_class

_LIFETIME_SHARE, _STAGGER_SHARE = 0.85, 0.05
_IDLE_CHECKS = 60


@contextlib.contextmanager
def jobqueue_cluster(
    system: str, jobs: int, keys: Path | None = None, port: int = 0, secret: str | None = None
) -> Iterator[Any]:
    """Up to `jobs` jobs while there is work. `keys` is a folder that the nodes can read."""
    base = _cluster_class(system)
    cluster_class = type(base.__name__, (PrivateCluster, base), {})
    with contextlib.ExitStack() as stack:
        if keys is None:
            folder = tempfile.TemporaryDirectory(
                prefix=".fpde-dask-tls-", dir=_shared_folder(system)
            )
            keys = Path(stack.enter_context(folder))
        security = credentials.create(keys)
        options = _job_options(system, keys)
        cluster = cluster_class(
            job_cls=job_class(system, base.job_cls, options["security"]),
            scheduler_options=_scheduler_options(system, port)
            | {"secret": secret, "security": security},
            silence_logs=logging.ERROR,
            **options | {"security": security},
        )
        stack.enter_context(cluster)
        cluster.adapt(Steward, minimum_jobs=0, maximum_jobs=jobs, wait_count=_IDLE_CHECKS)
        yield cluster


def job_script(system: str) -> str:
    """The script of one job, with stand-ins for what is only known at run time. Starts nothing."""
    job = _cluster_class(system).job_cls
    options = _job_options(system, _shared_folder(system) / ".fpde-dask-tls-XXXXXXXX")
    return job("tls://SCHEDULER:PORT", name="NAME", **options).job_script()


def walltime_seconds(system: str, walltime: Any) -> float:
    """Each system reads a short form, such as 30 or 2:30, in its own way."""
    found = re.fullmatch(r"(?:(\d+)-)?(\d+)(?::(\d+))?(?::(\d+))?", str(walltime).strip())
    fields = [int(field) for field in found.groups()[1:] if field] if found else []
    if not found or not (any(fields) or found[1]):
        raise ValueError(
            f"cannot read the walltime {walltime!r}; write it as 'HH:MM:SS', in quotes"
        )
    if found[1] or len(fields) == 3:
        units = [3600, 60, 1]
    elif system == "lsf":
        units = [3600, 60][-len(fields) :]
    else:
        units = [60, 1] if system == "slurm" or len(fields) == 2 else [1]
    return 86400 * int(found[1] or 0) + sum(f * u for f, u in zip(fields, units, strict=False))


def _cluster_class(system: str) -> Any:
    try:
        import dask_jobqueue
    except ImportError:
        raise ModuleNotFoundError(
            "--cluster needs dask-jobqueue: pip install dask-jobqueue"
        ) from None
    return getattr(dask_jobqueue, f"{SYSTEMS[system]}Cluster")


def _setting(system: str, name: str) -> Any:
    return dask.config.get(f"jobqueue.{system}.{name}", None)


def _shared_folder(system: str) -> Path:
    folder = _setting(system, "shared-temp-directory") or "."
    return Path(os.path.expandvars(folder)).expanduser().resolve()


def _job_options(system: str, keys: Path) -> dict[str, Any]:
    needed = ["cores", "memory", *(["disk"] if system == "htcondor" else [])]
    if missing := [name for name in needed if _setting(system, name) is None]:
        raise ValueError(
            f"set {' and '.join(f'jobqueue.{system}.{name}' for name in missing)} in Dask's "
            f"configuration (~/.config/dask/jobqueue.yaml); deploy/{system}.yaml is an example"
        )
    extra = [str(argument) for argument in _setting(system, "worker-extra-args") or []]
    # Until our preload closes it, a worker's HTTP port would be open on every interface.
    extra += ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
    walltime = _setting(system, "walltime")
    if walltime and not any(re.search(r"--lifetime(?![-\w])", argument) for argument in extra):
        seconds = walltime_seconds(system, walltime)
        extra += ["--lifetime", f"{_LIFETIME_SHARE * seconds:.0f}s"]
        extra += ["--lifetime-stagger", f"{_STAGGER_SHARE * seconds:.0f}s"]
    cert, key = (_quoted(system, keys / name) for name in ("cert.pem", "key.pem"))
    python = _setting(system, "python") or _quoted(system, sys.executable)
    return {
        # dask-jobqueue counts a job's workers rightly only if their number is passed.
        "processes": _setting(system, "processes")
        or nprocesses_nthreads(_setting(system, "cores"))[0],
        "python": f"{python} -m {worker.MODULE}",
        "protocol": "tls://",
        "security": credentials.security(cert, key),
        "worker_extra_args": extra,
    }


def _quoted(system: str, path: Path | str) -> str:
    """dask-jobqueue pastes paths into the script as they are."""
    # Batch systems read the script before any shell does, and know nothing of its quotes.
    if not str(path).isprintable() or (system == "htcondor" and "$" in str(path)):
        raise ValueError(f"the path {str(path)!r} cannot be written into a job script; use another")
    return shlex.quote(str(path))


def _scheduler_options(system: str, usual_port: int) -> dict[str, Any]:
    options = dict(_setting(system, "scheduler-options") or {})
    port = str(options.get("dashboard_address") or 0).rpartition(":")[2]
    port = str(usual_port) if port == "0" else port
    return options | {"dashboard_address": f"{LOOPBACK}:{port}", "protocol": "tls://"}

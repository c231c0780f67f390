"""A service's folder. Commands and the service meet only here, so either may be killed."""

import datetime
import json
import secrets
import shutil
from pathlib import Path
from typing import Any

from fpde_dask import _files
from fpde_dask.problem_files import reading, toml_text
from fpde_dask.runs import locks
from fpde_dask.runs.request import Request

FORMAT_VERSION = 1
ENDED = ("done", "failed", "cancelled")


class Job:
    """The submitter writes `job.json`, `problem.toml` and `cancel`; the service writes the rest."""

    def __init__(self, path: Path) -> None:
        self.path, self.id = path, int(path.name)
        self.problem = path / "problem.toml"
        self.checkpoint = path / "checkpoint"
        self.result = path / "result.nc"

    def order(self) -> dict[str, Any]:
        """The name, the time of submission, and the settings that override the file's."""
        return _read(self.path / "job.json")

    def request(self) -> Request:
        if "overrides" not in (order := self.order()):
            raise ValueError(f"the record of job {self.id} is damaged; submit it again")
        return reading.parse_request(toml_text.read_text(self.problem), order["overrides"])

    def state(self) -> dict[str, Any]:
        state = {"state": "queued"} | _read(self.path / "state.json")
        if self.is_cancelled and state["state"] not in ENDED:
            state["state"] = "cancelled"
        return state

    def set_state(self, state: str, **details: Any) -> None:
        _files.write_text(self.path / "state.json", json.dumps({"state": state, **details}))

    @property
    def is_cancelled(self) -> bool:
        return (self.path / "cancel").exists()

    def cancel(self) -> None:
        (self.path / "cancel").touch()


class ServiceFolder:
    def __init__(self, path: _files.PathLike, *, create: bool = False) -> None:
        self.path = _files.real_path(path)
        self.keys = self.path / "tls"
        marker = self.path / "service.json"
        if create and not marker.exists():
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
            (self.path / "jobs").mkdir(mode=0o700, exist_ok=True)
            _files.write_text(marker, json.dumps({"format_version": FORMAT_VERSION}))
        if not marker.exists():
            raise FileNotFoundError(
                f"{path} is not a service's folder; start one with: fpde-dask serve {path}"
            )
        version = _read(marker).get("format_version")
        if not isinstance(version, int):
            raise ValueError(f"{marker} is damaged, or belongs to another program")
        if version > FORMAT_VERSION:
            raise _files.too_new(path, version, FORMAT_VERSION)

    def jobs(self) -> list[Job]:
        paths = [path for path in (self.path / "jobs").iterdir() if path.name.isdecimal()]
        return sorted(map(Job, paths), key=lambda job: job.id)

    def job(self, number: int) -> Job:
        path = self.path / "jobs" / str(number)
        if not path.is_dir():
            raise ValueError(f"there is no job {number}; 'fpde-dask status' lists the jobs")
        return Job(path)

    def submit(self, text: str, name: str, overrides: dict[str, Any]) -> Job:
        now = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
        draft = self.path / "jobs" / f".draft-{secrets.token_hex(4)}"
        draft.mkdir()
        try:
            _files.write_text(draft / "problem.toml", text)
            order = {"name": name, "submitted": now, "overrides": overrides}
            _files.write_text(draft / "job.json", json.dumps(order))
            while True:
                target = draft.with_name(str(max((job.id for job in self.jobs()), default=0) + 1))
                try:
                    return Job(draft.rename(target))
                except OSError:
                    if not target.exists():  # else another submitter took that number
                        raise
        finally:
            shutil.rmtree(draft, ignore_errors=True)

    def claim(self) -> Any:
        """The lock that makes this process the folder's only service."""
        # `is_served` holds the lock for an instant.
        if not (lock := locks.try_lock(self.path / "lock", timeout=2)):
            raise ValueError(f"a service is already running in {self.path}; stop it first")
        return lock

    def is_served(self) -> bool:
        if lock := locks.try_lock(self.path / "lock"):
            lock.release()
        return not lock

    def addresses(self) -> dict[str, Any]:
        return _read(self.path / "addresses.json")

    def set_addresses(self, **addresses: str | None) -> None:
        _files.write_text(self.path / "addresses.json", json.dumps(addresses))


def _read(path: Path) -> dict[str, Any]:
    """Empty if missing or damaged: one bad job must not hide the others."""
    try:
        return dict(json.loads(path.read_bytes()))
    except (FileNotFoundError, ValueError, TypeError):
        return {}

"""Options that several commands share, and what they stand for."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
from dask.system import CPU_COUNT
from distributed import Client

from fpde_dask.cluster import credentials, jobqueue
from fpde_dask.cluster.local import local_cluster
from fpde_dask.problem_files import reading, toml_text, values
from fpde_dask.runs.request import Request

_DEFAULT_JOBS = 4
# Threads start at once, but beyond this many they queue for Python's interpreter lock.
_MOST_THREADS = 4

PATH = click.Path(path_type=Path, readable=False)


def _group(*decorators: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


problem_options = _group(
    click.option("--example", metavar="NAME", help="Take a packaged problem file instead."),
    click.option("--paths", metavar="N", help="Paths (such as 1e6), or the cap of a tolerance."),
    click.option("--seed", metavar="S", help="The seed; it fixes the result on any cluster."),
    click.option(
        "--set",
        "settings",
        multiple=True,
        metavar="NAME=VALUE",
        help="Set a parameter, decay or an operator's number. A list or a range is scanned.",
    ),
)
cluster_options = _group(
    click.option("--workers", type=click.IntRange(1), metavar="N", help="Use N local processes."),
    click.option(
        "--cluster",
        type=click.Choice(list(jobqueue.SYSTEMS), case_sensitive=False),
        help="Submit workers to a batch system, as Dask's configuration (jobqueue.*) says.",
    ),
    click.option(
        "--jobs",
        type=click.IntRange(1),
        metavar="N",
        help=f"With --cluster: the most jobs at a time.  [default: {_DEFAULT_JOBS}]",
    ),
)


@dataclass(frozen=True)
class Source:
    """A problem file that has been read and checked."""

    name: str
    text: str
    overrides: dict[str, Any]
    request: Request

    @classmethod
    def read(cls, problem: Path | None, example: str | None, **overrides: Any) -> "Source":
        if (problem is None) == (example is None):
            raise click.UsageError("give either a problem file or --example NAME")
        if problem and problem.suffix.lower() in (".nc", ".zarr"):
            raise ValueError(f"{problem} is a result; `fpde-dask show --problem` prints its file")
        given = {name: value for name, value in overrides.items() if value not in (None, ())}
        try:
            name, text = (
                (problem.stem, toml_text.read_text(problem)) if problem else find_example(example)
            )
            return cls(name, text, given, reading.parse_request(text, given))
        except (ValueError, TypeError) as error:
            blamed = "--" if str(error).startswith(tuple(given)) else f"{problem}: " * bool(problem)
            raise ValueError(f"{blamed}{error}") from error


def find_example(name: str | None) -> tuple[str, str]:
    examples = reading.examples()
    name = values.choice("example", str(name).removesuffix(".toml"), examples)
    return name, examples[name]


@dataclass(frozen=True)
class Where:
    """Where the tasks are to run."""

    workers: int | None
    cluster: str | None
    jobs: int | None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        chosen = [
            f"--{name}" for name in ("workers", "scheduler", "cluster") if getattr(self, name)
        ]
        if len(chosen) > 1:
            hint = "; --jobs sets the size of a --cluster" * bool(self.cluster and self.workers)
            raise click.UsageError(f"give only one of {' and '.join(chosen)}{hint}")
        if self.jobs and not self.cluster:
            raise click.UsageError("--jobs needs --cluster; use --workers on this machine")

    @contextlib.contextmanager
    def client(self, keys: Path | None = None, port: int = 0) -> Iterator[Client]:
        """With `keys`, a folder for credentials, a local cluster too has processes and TLS."""
        with contextlib.ExitStack() as stack:
            target: Any = self.scheduler
            if self.cluster:
                jobs = self.jobs or _DEFAULT_JOBS
                target = stack.enter_context(
                    jobqueue.jobqueue_cluster(self.cluster, jobs, keys, port)
                )
            elif not target:
                workers = self.workers or (CPU_COUNT if keys or CPU_COUNT > _MOST_THREADS else None)
                security = credentials.create(keys) if keys else None
                target = stack.enter_context(local_cluster(workers, security, port))
            try:
                client = Client(target, set_as_default=False)
            except (OSError, TypeError) as error:
                raise ConnectionError(
                    f"cannot connect to the scheduler at {self.scheduler or target}: {error}. "
                    "Check the address, and for tls:// the credentials in Dask's configuration"
                ) from error
            stack.callback(client.close)
            yield client

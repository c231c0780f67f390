"""Options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from fpde_dask import _files
from fpde_dask.cluster.names import SYSTEMS

DEFAULT_JOBS = 4

PATH = click.Path(path_type=Path, readable=False)


def check_distinct(*paths: Path | None) -> None:
    named = [_files.real_path(path) for path in paths if path]
    if len(set(named)) < len(named):
        raise click.UsageError(
            "the problem file, any data, -o, --plot and --checkpoint must all differ"
        )


def _group(*decorators: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


plot_option = click.option(
    "--plot", type=PATH, metavar="OUT.html|.png|.pdf|.svg", help="Also write a figure."
)
scheduler_option = click.option(
    "--scheduler", metavar="ADDRESS", help="Use a Dask cluster that is running."
)
seed_option = click.option(
    "--seed", metavar="S", help="The seed; it fixes the result on any cluster."
)
problem_options = _group(
    click.option("--example", metavar="NAME", help="Take a packaged problem file instead."),
    click.option("--paths", metavar="N", help="Paths (such as 1e6), or the cap of a tolerance."),
    seed_option,
    click.option(
        "--set",
        "settings",
        multiple=True,
        metavar="NAME=VALUE",
        help="Set a parameter, decay or an operator's number. "
        "A list such as [1, 2], or a range such as 1:0.5:3, is scanned.",
    ),
)
cluster_options = _group(
    click.option("--workers", type=click.IntRange(1), metavar="N", help="Use N local processes."),
    click.option(
        "--cluster",
        type=click.Choice(list(SYSTEMS), case_sensitive=False),
        help="Submit workers to a batch system, as Dask's configuration (jobqueue.*) says.",
    ),
    click.option(
        "--jobs",
        type=click.IntRange(1),
        metavar="N",
        help=f"With --cluster: the most jobs at a time.  [default: {DEFAULT_JOBS}]",
    ),
)

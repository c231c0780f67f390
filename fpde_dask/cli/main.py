"""The `fpde-dask` command, and how it reports errors.

Commands import the solver only when they run, so that help and `status` answer at once.
"""

import atexit
import functools
import gc
import io
import os
import sys
import warnings
from typing import Any

import click

from fpde_dask._version import __version__
from fpde_dask.cli import fit_command, result_commands, run_command, service_commands
from fpde_dask.cluster import signals


class _Commands(click.Group):
    def __call__(self, *arguments: Any, **options: Any) -> None:
        """The entry point of the process."""
        signals.run_to_a_deadline(functools.partial(self.main, *arguments, **options))

    def invoke(self, context: click.Context) -> Any:
        _spare_the_collector()
        warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="replace")  # a legacy locale has no Greek
        with signals.catching_termination(ctrl_c=True):
            try:
                return super().invoke(context)
            except KeyboardInterrupt as interrupt:
                context.exit(signals.exit_code(interrupt))
            except (click.exceptions.Exit, click.Abort, BrokenPipeError):
                raise
            except (
                ValueError,
                TypeError,
                OSError,
                RuntimeError,
                ImportError,
                MemoryError,
            ) as error:
                if os.environ.get("FPDE_DASK_DEBUG"):
                    raise
                raise _plain(error) from error

    def list_commands(self, context: click.Context) -> list[str]:
        return list(self.commands)


def _spare_the_collector() -> None:
    """The libraries' objects live to the end, and searching them for cycles takes a second."""
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)


def _plain(error: Exception) -> click.ClickException:
    message = str(error)
    if isinstance(error, OSError) and error.filename:
        message = f"{error.filename}: {error.strerror}"
    elif isinstance(error, MemoryError) and "memory_limit" not in message:
        message = f"out of memory ({error}); use a smaller grid"
    plain = click.ClickException(message)
    bad_input = ValueError, TypeError, FileNotFoundError, FileExistsError, IsADirectoryError
    plain.exit_code = 2 if isinstance(error, bad_input) else 1  # type: ignore[misc]
    return plain


@click.group(
    cls=_Commands,
    commands=[
        run_command.run,
        fit_command.fit,
        result_commands.example,
        result_commands.show,
        result_commands.plot,
        service_commands.serve,
        service_commands.submit,
        service_commands.status,
        service_commands.wait,
        service_commands.fetch,
        service_commands.cancel,
        service_commands.remove,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Exit codes: 0 success, 1 failure, 2 bad input, 3 saved but a value is withheld or a "
    "tolerance unmet, 129 hang-up, 130 Ctrl-C, 143 SIGTERM.",
)
@click.version_option(__version__, prog_name="fpde-dask")
def main() -> None:
    """Solve space-time fractional PDEs by Monte Carlo, with error bars.

    \b
    To begin:
      fpde-dask example paper-4.2 > mine.toml
      fpde-dask run mine.toml -o mine.nc --plot mine.html
    """

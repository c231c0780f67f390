"""The user's handle on a run."""

import sys
import warnings
from pathlib import Path

import xarray as xr

from fpde_dask._warnings import AccuracyWarning
from fpde_dask.cluster import signals
from fpde_dask.cluster.local import giving_way
from fpde_dask.runs.run import Run


class Sweep:
    """A run in the background, as `submit` returns it.

    It is one problem on one grid; to vary parameters, use `scan`.

    >>> sweep = fd.submit(problem, 1, 0, seed=1)
    >>> ds = sweep.result()
    >>> sweep.done()
    True
    """

    def __init__(self, run: Run) -> None:
        self._run = run

    def __repr__(self) -> str:
        status = self._run.status()
        state = f"ended: {status.state}" if self.done() else status.state
        return f"<Sweep, {status.paths:,} of {status.expected_paths:,} paths, {state}>"

    def done(self) -> bool:
        """Whether the run has ended, for any reason."""
        return self._run.wait(0)

    def snapshot(self) -> xr.Dataset:
        """A valid result from the paths so far; all NaN before the first."""
        return self._run.dataset()

    def result(self, timeout: float | None = None) -> xr.Dataset:
        """Wait for the result, or raise `TimeoutError` after `timeout` seconds.

        After `cancel` or Ctrl-C it returns the paths so far, with a warning. On SIGTERM or SIGHUP
        it saves them to a checkpoint and exits the program.
        """
        return wait_for(self._run, timeout)

    def cancel(self) -> None:
        """Stop the run. What was computed stays in `snapshot` and in the checkpoint."""
        self._run.stop("cancelled")


def wait_for(run: Run, timeout: float | None, stacklevel: int = 3) -> xr.Dataset:
    """`stacklevel` makes the result's warnings point at the user's line."""
    with signals.catching_termination(), giving_way():
        try:
            if not run.wait(timeout):
                raise TimeoutError(f"the sweep is still running after {timeout} s")
        except KeyboardInterrupt as interrupt:
            run.stop("interrupted")
            if isinstance(interrupt, signals.Terminated):
                run.rescue(Path("fpde-dask.checkpoint"))
                print(_unfinished(run), file=sys.stderr)
                raise SystemExit(signals.exit_code(interrupt)) from None
    run.join_observers()
    if run.error:
        raise run.error
    ds = run.dataset()
    messages = ds.attrs.get("warnings", "").splitlines()
    for message in messages if run.ledger.verdict else [_unfinished(run), *messages]:
        warnings.warn(message, AccuracyWarning, stacklevel=stacklevel)
    return ds


def _unfinished(run: Run) -> str:
    status = run.status()
    said = (
        f"The run was {run.stop_reason} after {status.paths:,} of {status.expected_paths:,} paths."
    )
    if run.checkpoint:
        return f"{said} To resume, call it again with checkpoint={str(run.checkpoint.name)!r}."
    return f"{said} To be able to resume a run, pass checkpoint='FILE'."

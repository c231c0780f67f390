"""The user's handle on a run."""

import sys
import warnings
from pathlib import Path

import xarray as xr

from fpde_dask._warnings import AccuracyWarning
from fpde_dask.cluster import signals
from fpde_dask.cluster.local import giving_way
from fpde_dask.runs.exiting import exit_on_signal
from fpde_dask.runs.run import Run

_RESCUE = Path("fpde-dask.checkpoint")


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
        return f"<Sweep, {status.progress}, {state}>"

    def done(self) -> bool:
        """Whether the run has ended, for any reason."""
        return self._run.wait(0)

    def snapshot(self) -> xr.Dataset:
        """A valid result from the paths so far; all NaN before the first."""
        return self._run.dataset()

    def result(self, timeout: float | None = None) -> xr.Dataset:
        """Wait for the result, or raise `TimeoutError` after `timeout` seconds.

        After `cancel` or Ctrl-C it returns the paths so far, with a warning. On SIGTERM or SIGHUP
        it saves them to a checkpoint and exits the program. If the cluster is lost, it saves them
        too, and raises an error that names the checkpoint.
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
            if isinstance(interrupt, signals.Terminated):
                run.abandon()
                run.rescue(_RESCUE)
                print(_unfinished(run), file=sys.stderr)
                exit_on_signal(signals.exit_code(interrupt))
            run.stop("interrupted")
    run.join_observers()
    if run.error:
        if run.has_lost_its_means:
            _keep_paths(run, run.error)
        raise run.error
    ds = run.dataset()
    messages = ds.attrs.get("warnings", "").splitlines()
    for message in messages if run.ledger.verdict else [_unfinished(run), *messages]:
        warnings.warn(message, AccuracyWarning, stacklevel=stacklevel)
    return ds


def _keep_paths(run: Run, error: BaseException) -> None:
    """Write them to a checkpoint, and have the error say so."""
    run.rescue(_RESCUE)
    if not run.checkpoint or not run.ledger.paths:
        return
    kept = (
        f"The {run.ledger.paths:,} paths so far are kept. "
        f"To resume, call it again with checkpoint={str(run.checkpoint.name)!r}."
    )
    if error.args != (str(error),):  # its text is made from other arguments
        error.add_note(kept)
    elif kept not in str(error):
        error.args = (f"{str(error).rstrip('.')}. {kept}",)


def _unfinished(run: Run) -> str:
    status = run.status()
    said = f"The run was {run.stop_reason} after {status.progress}."
    if run.checkpoint:
        return f"{said} To resume, call it again with checkpoint={str(run.checkpoint.name)!r}."
    if status.unit != "paths":
        return said
    return f"{said} To be able to resume a run, pass checkpoint='FILE'."

"""Asking a batch system whether a job is over. In doubt it is not: it would be removed."""

import asyncio
import os
import re
from collections.abc import Awaitable, Callable
from typing import NamedTuple

_PATIENCE_SECONDS = 60


class _Query(NamedTuple):
    command: str
    over: str | None
    """A line of the answer that says so. No answer at all means that the job has left the queue."""
    unknown: str | None
    """Words of a failed command that mean the same. Any other failure may be the system's own."""


_SLURM_ENDS = "COMPLETED|CANCELLED|FAILED|TIMEOUT|NODE_FAIL|BOOT_FAIL|OUT_OF_MEMORY|DEADLINE"
_QUERIES = {
    "slurm": _Query("squeue --all --states=all -h -o %T -j ID", _SLURM_ENDS, "invalid job id"),
    "pbs": _Query("qstat -f ID", "job_state = [CFX]", "unknown job id|job has finished"),
    "sge": _Query("qstat -j ID", None, "jobs do not exist"),
    "lsf": _Query("bjobs -noheader -o stat ID", "DONE|EXIT", r"job <\S+> is not found"),
    # Removed, completed or held. All that follows -af is taken for a column.
    "htcondor": _Query("condor_q ID -af JobStatus", "3|4|5", None),
}


async def has_ended(system: str, job_id: str, call: Callable[..., Awaitable[str]]) -> bool:
    """`call` runs a command, and raises `RuntimeError` with its output if it fails."""
    command, over, unknown = _QUERIES[system]
    # These filter squeue's answer, so that a job in the queue can be missing from it.
    env = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
    words = [job_id if word == "ID" else word for word in command.split()]
    try:
        answer = await asyncio.wait_for(call(words, env=env), _PATIENCE_SECONDS)
    except RuntimeError as error:
        return bool(unknown and re.search(unknown, str(error), re.IGNORECASE))
    except OSError:  # a timeout too
        return False
    lines = [line.strip() for line in answer.strip().splitlines()]
    return not lines or any(over and re.fullmatch(over, line) for line in lines)

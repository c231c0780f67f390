"""Asking a batch system what has become of a job. In doubt it lives, since else it is removed."""

import asyncio
import itertools
import os
import re
from collections.abc import Awaitable, Callable, Sequence
from typing import Literal, NamedTuple

_PATIENCE_SECONDS = 60

Ask = Callable[..., Awaitable[str]]
"""Runs the command with these words, and returns its output."""


class Ticket(NamedTuple):
    """How the batch system's commands find a job."""

    id: str
    place: Sequence[str] = ()
    """The options that name another cluster or schedd, whose numbers are not the local ones."""


class State(NamedTuple):
    """A job that is `over` will never run. One that is `held` waits for a person."""

    kind: Literal["alive", "held", "over"]
    words: str = ""


_ALIVE = State("alive")
_GONE = State("over")

# Words of a failed query that mean that the job has left the queue.
_UNKNOWN_JOB = re.compile(
    r"invalid job id|unknown job id|job has finished|jobs do not exist|job <\S+> is not found",
    re.IGNORECASE,
)
# A site may print notices, with numbers of their own, before these lines.
_RECEIPTS = {
    "slurm": r"^(?:Submitted batch job )?(?P<id>\d+)(?:(?: on cluster |;)(?P<cluster>\S+))?\s*$",
    "pbs": r"^(?P<id>\d+(?:\.[\w.@-]+)?)\s*$",
    "sge": r"^(?:Your job )?(?P<id>\d+)(?: \(.*)?\s*$",
    "lsf": r"Job <(?P<id>\d+)> is submitted",
}
_SCHEDD_OPTIONS = {"name": "-name", "remote": "-name", "pool": "-pool", "addr": "-addr"}

_SLURM_ENDS = (
    *("COMPLETED", "CANCELLED", "FAILED", "TIMEOUT", "NODE_FAIL", "BOOT_FAIL", "OUT_OF_MEMORY"),
    *("DEADLINE", "PREEMPTED", "SPECIAL_EXIT", "REQUEUE_HOLD", "RESV_DEL_HOLD"),
)
_SLURM_FAILED_START = re.compile(r"requeued.held|JobHoldMaxRequeue|DependencyNeverSatisfied")
# Holds, and limits that the job exceeds by itself. Other limits pass as other jobs end.
_SLURM_HOLDS = re.compile(
    r"JobHeld(User|Admin)|Partition(Time|Node)Limit|PartitionConfig|BadConstraints"
    r"|Invalid(Account|QOS)|(Account|QOS)NotAllowed|(QOS|Assoc)Max\w+PerJob(Limit)?"
)
# HTCondor's HoldReasonCode. All others are errors.
_CONDOR_HELD_BY_USER = ("1", "15")
_CONDOR_SPOOLING = "16"


def ticket_of(system: str, receipt: str, submit_words: Sequence[str]) -> Ticket | None:
    """From what the submitting command printed, and that command; None if it names no job."""
    if system == "htcondor":
        found = re.search(r"submitted to cluster (\d+)", receipt)
        return Ticket(f"{found[1]}.0", _schedd(submit_words)) if found else None
    if not (found := re.search(_RECEIPTS[system], receipt, re.MULTILINE)):
        return None
    cluster = found.groupdict().get("cluster")
    return Ticket(found["id"], (f"--clusters={cluster}",) if cluster else ())


def _schedd(submit_words: Sequence[str]) -> tuple[str, ...]:
    """HTCondor's options may be cut short, and may have two dashes."""
    place: list[str] = []
    for word, value in itertools.pairwise(submit_words):
        short = word.lstrip("-")
        if not word.startswith("-") or short in ("", "a"):  # -a is -append
            continue
        for name, option in _SCHEDD_OPTIONS.items():
            if name.startswith(short):
                place += [option, value]
    return tuple(place)


async def state_of(system: str, ticket: Ticket, call: Callable[..., Awaitable[str]]) -> State:
    """`call` runs a command, and raises `RuntimeError` with its output if it fails."""
    # These filter squeue's answer, so that a job in the queue can be missing from it.
    env = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}

    async def ask(command: str, *words: str) -> str:
        answer = call([command, *ticket.place, *words], env=env)
        return (await asyncio.wait_for(answer, _PATIENCE_SECONDS)).strip()

    try:
        return await _READERS[system](ask, ticket.id)
    except RuntimeError as error:
        return _GONE if _UNKNOWN_JOB.search(str(error)) else _ALIVE
    except (OSError, UnicodeError):  # a timeout too
        return _ALIVE


async def _slurm(ask: Ask, job: str) -> State:
    answer = await ask("squeue", "--all", "--states=all", "-h", "-o", "%T %r", "-j", job)
    lines = [line for line in answer.splitlines() if line and not line.startswith("CLUSTER:")]
    if not lines:
        return _GONE
    state, _, reason = lines[-1].strip().partition(" ")
    if state in _SLURM_ENDS:
        return State("over", state)
    if state == "PENDING" and _SLURM_FAILED_START.search(reason):
        return State("over", reason)
    if state == "PENDING" and _SLURM_HOLDS.fullmatch(reason):
        return State("held", reason)
    return _ALIVE


async def _pbs(ask: Ask, job: str) -> State:
    answer = await ask("qstat", "-f", job)
    unwrapped = answer.replace("\n\t", "")
    fields = dict(re.findall(r"^ *(\w+) = (.*?) *$", unwrapped, re.MULTILINE))
    state, comment = fields.get("job_state"), fields.get("comment", "")
    if not answer or state in ("C", "F", "X"):
        return State("over", comment)
    # The system holds a job until those that it depends on have run.
    is_dependent = "depend" in fields and fields.get("Hold_Types", "s") == "s"
    if state != "H" or is_dependent:
        return _ALIVE
    return State("over" if "failed attempts" in comment else "held", comment or "state H")


async def _sge(ask: Ask, job: str) -> State:
    details = await ask("qstat", "-j", job)
    if not details:
        return _GONE
    if error := re.search(r"^error reason\s*\d*:\s*(.*)", details, re.MULTILINE):
        return State("over", f"Eqw, {error[1]}")
    # Only the table of jobs has the state, in its fifth column.
    rows = [line.split() for line in (await ask("qstat")).splitlines()]
    state = next((row[4] for row in rows if len(row) > 4 and row[0] == job), "")
    if "E" in state:
        return State("over", state)
    is_dependent = re.search(r"^jid_predecessor_list:", details, re.MULTILINE)
    return State("held", state) if "h" in state and "q" in state and not is_dependent else _ALIVE


async def _lsf(ask: Ask, job: str) -> State:
    state = await ask("bjobs", "-noheader", "-o", "stat", job)
    if state in ("", "DONE", "EXIT", "ZOMBI") or _UNKNOWN_JOB.search(state):
        return State("over", state)
    return State("held", state) if state == "PSUSP" else _ALIVE


async def _htcondor(ask: Ask, job: str) -> State:
    # All that follows -af is taken for a column.
    answer = await ask("condor_q", job, "-af", "JobStatus", "HoldReasonCode", "HoldReason")
    status, code, reason = [*answer.split(maxsplit=2), "", "", ""][:3]
    if status in ("", "3", "4"):  # gone, removed or completed
        return _GONE
    if status != "5" or code == _CONDOR_SPOOLING:
        return _ALIVE
    return State("held" if code in _CONDOR_HELD_BY_USER else "over", reason)


_READERS = {"slurm": _slurm, "pbs": _pbs, "sge": _sge, "lsf": _lsf, "htcondor": _htcondor}

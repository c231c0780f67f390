"""Each batch system's answers, as its manual gives them, and stand-ins for its commands."""

import asyncio
import contextlib
import os
import shlex
import sys

import dask
import psutil
import pytest
from distributed import Client

import fpde_dask as fd
from fpde_dask.cluster import jobqueue, submissions
from fpde_dask.cluster.queries import Ticket, state_of, ticket_of
from fpde_dask.cluster.scratch import private_scratch
from tests.cluster.test_jobqueue import configured
from tests.cluster.test_privacy import listening, open_doors
from tests.support import problem, wait_until

SGE_JOB = "job_number: 345\nowner: me\n"
SGE_ERROR = "error reason    1:   06/13/2023 10:00:00 [1:2]: can't chdir to /gone\n"


def pbs(state, *more):
    lines = ["Job_Name = C", f"job_state = {state}", "queue = F ", *more]
    return "Job Id: 345.x\n" + "".join(f"    {line}\n" for line in lines)


def sge(state, details=""):
    table = f"job-ID prior name user state\n---\n 3456 0 dask me Eqw\n 345 0.5 dask me {state} 1"
    return [SGE_JOB + details, table]


@pytest.mark.parametrize(
    ("system", "answers", "kind", "words"),
    [
        ("slurm", "CLUSTER: FAILED-over\nPENDING Priority\n", "alive", ""),
        ("slurm", "CLUSTER: other\n", "over", ""),
        ("slurm", "OUT_OF_MEMORY OutOfMemory\n", "over", "OUT_OF_MEMORY"),
        ("slurm", "PREEMPTED None\n", "over", "PREEMPTED"),
        ("slurm", "SPECIAL_EXIT JobHeldUser\n", "over", "SPECIAL_EXIT"),
        ("slurm", "REQUEUED BeginTime\n", "alive", ""),
        ("slurm", "SUSPENDED None\n", "alive", ""),
        ("slurm", "REVOKED None\n", "alive", ""),
        ("slurm", "PENDING launch failed requeued held\n", "over", "launch failed"),
        ("slurm", "PENDING JobHeldAdmin\n", "held", "JobHeldAdmin"),
        ("slurm", "PENDING PartitionTimeLimit\n", "held", "PartitionTimeLimit"),
        ("slurm", "PENDING QOSMaxWallDurationPerJobLimit\n", "held", "WallDuration"),
        ("slurm", "PENDING QOSMaxJobsPerUserLimit\n", "alive", ""),
        ("slurm", "PENDING ReqNodeNotAvail, Reserved for maintenance\n", "alive", ""),
        ("slurm", RuntimeError("slurm_load_jobs error: Invalid job id specified"), "over", ""),
        ("slurm", RuntimeError("Unable to contact slurm controller"), "alive", ""),
        *[("pbs", pbs(state), "alive", "") for state in "QRWTSUEM"],
        *[("pbs", pbs(state), "over", "") for state in "CFX"],
        ("pbs", pbs("H", "Hold_Types = u", "comment = held by ro\n\tot"), "held", "by root"),
        ("pbs", pbs("H", "Hold_Types = s", "depend = afterok:3.x"), "alive", ""),
        ("pbs", pbs("H", "comment = job held, too many failed attempts to run"), "over", "many"),
        ("pbs", RuntimeError("qstat: 345.x Job has finished, use -x or -H"), "over", ""),
        *[("sge", sge(state), "alive", "") for state in ("qw", "r", "hr", "t", "Rq", "S")],
        ("sge", sge("Eqw", SGE_ERROR), "over", "can't chdir"),
        ("sge", sge("EhRqw"), "over", "EhRqw"),
        ("sge", sge("hqw"), "held", "hqw"),
        ("sge", sge("hRwq"), "held", "hRwq"),
        ("sge", sge("hqw", "jid_predecessor_list:  3\n"), "alive", ""),
        ("sge", RuntimeError("Following jobs do not exist:\n345"), "over", ""),
        *[("lsf", f"{s}\n", "alive", "") for s in ("PEND", "PROV", "WAIT", "SSUSP", "UNKWN")],
        *[("lsf", f"{s}\n", "over", s) for s in ("DONE", "EXIT", "ZOMBI")],
        ("lsf", "PSUSP\n", "held", "PSUSP"),
        ("lsf", RuntimeError("Job <345> is not found"), "over", ""),
        ("lsf", RuntimeError("bjobs: command not found"), "alive", ""),
        *[("htcondor", f"{status} undefined undefined\n", "alive", "") for status in "1267"],
        ("htcondor", "4 undefined undefined\n", "over", ""),
        ("htcondor", "", "over", ""),
        ("htcondor", "5 16 Spooling input data files\n", "alive", ""),
        ("htcondor", "5 1 via condor_hold (by user me)\n", "held", "by user me"),
        ("htcondor", "5 14 Cannot access initial working directory\n", "over", "Cannot access"),
        ("htcondor", FileNotFoundError("No such file or directory: 'condor_q'"), "alive", ""),
    ],
)
def test_the_state_of_a_job(system, answers, kind, words, monkeypatch):
    waiting = list(answers) if isinstance(answers, list) else [answers]

    async def call(command, env):
        assert "SQUEUE_PARTITION" not in env
        named = command[: command.index("-af") if "-af" in command else None]
        assert "345" in named or command == ["qstat"]
        if isinstance(answer := waiting.pop(0), Exception):
            raise answer
        return answer

    monkeypatch.setenv("SQUEUE_PARTITION", "other")
    state = asyncio.run(state_of(system, Ticket("345"), call))
    assert state.kind == kind
    assert words in state.words


CONDOR = "Submitting job(s).\n1 job(s) submitted to cluster 345."


@pytest.mark.parametrize(
    ("system", "receipt", "options", "ticket"),
    [
        ("slurm", "Balance: 12 hours\nSubmitted batch job 345\n", "", ("345", ())),
        ("slurm", "345;far\n", "", ("345", ("--clusters=far",))),
        ("pbs", "345.other-server.edu\n", "", ("345.other-server.edu", ())),
        ("sge", 'Your job 345 ("dask-2") has been submitted\n', "", ("345", ())),
        ("lsf", "Using 4 GB\nJob <345> is submitted to queue <q1>.\n", "", ("345", ())),
        ("htcondor", CONDOR, "-spool -a x=1 -batch-name b", ("345.0", ())),
        ("htcondor", CONDOR, "-r far --pool cm", ("345.0", ("-name", "far", "-pool", "cm"))),
    ],
)
def test_the_job_that_a_receipt_names(system, receipt, options, ticket):
    assert ticket_of(system, receipt, ["submit", *options.split()]) == ticket


@pytest.fixture
def site(tmp_path, monkeypatch):
    """A client of a batch system whose commands are these scripts. They log their calls."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(submissions, "_POLL_SECONDS", 0)
    monkeypatch.setattr(submissions, "_FIRST_WAIT", 0.01)
    quick = {"fpde-dask.submit-timeout": "10ms", "distributed.adaptive.interval": "50ms"}

    @contextlib.contextmanager
    def client(system, commands, **settings):
        for name, script in commands.items():
            (tmp_path / name).write_text(f'#!/bin/sh\necho "{name} $*" >> calls\n{script}\n')
            (tmp_path / name).chmod(0o700)
        settings["shared-temp-directory"] = str(tmp_path)
        settings["scheduler-options"] = {"host": "127.0.0.1"}
        with (
            dask.config.set(quick),
            configured(system, **settings),
            jobqueue.jobqueue_cluster(system, 1) as cluster,
            Client(cluster, set_as_default=False) as client,
        ):
            yield client

    return client


@pytest.mark.long
@pytest.mark.parametrize(
    ("system", "commands", "words", "is_replaced"),
    [
        (
            "sge",
            {"qsub": "echo 345", "qstat": f'echo "{SGE_JOB}{SGE_ERROR}"', "qdel": ""},
            "can't chdir to /gone",
            True,
        ),
        (
            "pbs",
            {"qsub": "echo 345.x", "qstat": f'echo "{pbs("H")}"', "qdel": ""},
            "Job 345.x is held",
            False,
        ),
        (
            "lsf",
            {"bsub": "grep -q BSUB && echo 'q9: No such queue.' >&2; exit 255", "bkill": ""},
            "q9: No such queue",
            True,
        ),
    ],
)
def test_a_job_that_cannot_start_ends_the_run_in_the_systems_words(
    site, tmp_path, system, commands, words, is_replaced
):
    with (
        site(system, commands, **{"use-stdin": True}) as client,
        pytest.raises(ConnectionError, match=f"no worker could be started.*{words}"),
    ):
        fd.submit(problem("cos(x)"), 1, 0, client=client).result(60)
    assert ((tmp_path / "calls").read_text().count("sub ") > 1) == is_replaced


@pytest.mark.long
@pytest.mark.parametrize(
    ("system", "commands", "settings", "cancellation"),
    [
        (
            "slurm",
            {
                "sbatch": "echo Submitted batch job 345 on cluster far",
                "squeue": '[ "$1" = --clusters=far ] && echo PENDING Priority; true',
                "scancel": "",
            },
            {},
            "scancel --clusters=far 345",
        ),
        (
            "htcondor",
            {
                "condor_submit": f'echo "{CONDOR}"',
                "condor_q": '[ "$1 $2" = "-name far" ] && echo 1 undefined undefined; true',
                "condor_rm": "",
            },
            {"submit-command-extra": ["-name", "far"]},
            "condor_rm -name far 345.0",
        ),
    ],
)
def test_a_job_elsewhere_is_asked_after_and_cancelled_there(
    site, tmp_path, system, commands, settings, cancellation
):
    submit, query, _ = commands
    (calls := tmp_path / "calls").touch()
    with site(system, commands, **settings) as client:
        sweep = fd.submit(problem("cos(x)"), 1, 0, client=client)
        wait_until(lambda: calls.read_text().count(query) > 3)
        sweep.cancel()
    assert calls.read_text().count(submit) == 1
    assert cancellation in calls.read_text()


@pytest.mark.long
def test_the_workers_of_a_job_admit_only_their_owner(site, tmp_path):
    commands = {"sbatch": 'sh -c "$(sed "/dask_worker/s/^/exec /" "$1")" > log 2>&1 & echo $!'}
    commands |= {"squeue": "echo RUNNING None", "scancel": 'kill "$1"'}
    (shared := tmp_path / "node's scratch").mkdir()
    settings = {"cores": 1, "processes": 1, "local-directory": shlex.quote(str(shared))}
    settings["worker-extra-args"] = ["--host", "127.0.0.1"]
    with site("slurm", commands, **settings) as client:
        assert fd.submit(problem("cos(x)"), 1, 0, client=client).result(100).paths == 10**5
        ((pid, path),) = client.run(lambda: (os.getpid(), sys.path)).values()
        worker = psutil.Process(pid)
        assert len(ports := listening(worker, worker.parent())) == 2  # and no HTTP
        assert open_doors(ports) == []
    scratch = [each for each in path if "dask-scratch-space" in each]
    assert scratch
    assert all(each.startswith(private_scratch(shared)) for each in scratch)


def test_a_job_that_queues_after_brief_refusals_is_waited_for(monkeypatch):
    clock, troubles = [0.0], submissions.Troubles()
    monkeypatch.setattr(submissions, "time", type("Clock", (), {"monotonic": lambda: clock[0]}))
    for clock[0] in (0, 3, 8):
        troubles.note("The controller is down.")
    clock[0] = 3600
    assert troubles.lasting() is None
    troubles.note("It is down again.")
    assert "down again" in troubles.lasting()

"""What differs from site to site: batch systems' answers, and control groups."""

import asyncio

import psutil
import pytest

from fpde_dask.cluster.limits import memory_limit
from fpde_dask.cluster.queries import has_ended


@pytest.mark.parametrize(
    ("system", "answer", "is_over"),
    [
        ("htcondor", "1\n", False),
        ("htcondor", "4\n", True),
        ("htcondor", "", True),
        ("htcondor", FileNotFoundError("No such file or directory: 'condor_q'"), False),
        ("slurm", "CLUSTER: FAILED-over\nPENDING\n", False),
        ("slurm", "OUT_OF_MEMORY\n", True),
        ("slurm", RuntimeError("slurm_load_jobs error: Invalid job id specified"), True),
        ("slurm", RuntimeError("Unable to contact slurm controller"), False),
        ("pbs", "Job Id: 345.x\n    Job_Name = C\n    job_state = Q\n    queue = F \n", False),
        ("pbs", "Job Id: 345.x\n    job_state = C\n", True),
        ("lsf", "PEND\n", False),
        ("lsf", RuntimeError("Job <345> is not found"), True),
        ("lsf", RuntimeError("bjobs: command not found"), False),
        ("sge", "job_number: 345\n\nowner: me\n", False),
        ("sge", RuntimeError("Following jobs do not exist:\n345"), True),
    ],
)
def test_only_a_job_that_is_over_counts_as_such(system, answer, is_over, monkeypatch):
    async def call(words, env):
        assert "SQUEUE_PARTITION" not in env
        assert "345" in words[: words.index("-af") if "-af" in words else None]
        if isinstance(answer, Exception):
            raise answer
        return answer

    monkeypatch.setenv("SQUEUE_PARTITION", "other")
    assert asyncio.run(has_ended(system, "345", call)) == is_over


@pytest.mark.parametrize(
    ("groups", "files", "limit"),
    [
        (
            "0::/slurm/job/step",
            {"slurm/job/memory.max": 5000, "slurm/job/step/memory.max": "max"},
            5000,
        ),
        ("0::/a", {"memory.low": 10, "a/memory.low": 10, "b/memory.max": 10}, None),
        ("5:cpu:/a\n4:memory:/a/b", {"memory/a/b/memory.limit_in_bytes": 7000}, 7000),
    ],
)
def test_limits_of_nested_control_groups(tmp_path, groups, files, limit):
    texts = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (texts | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert memory_limit(tmp_path) == (limit or psutil.virtual_memory().total)

"""What differs from site to site: control groups."""

import psutil
import pytest

from fpde_dask.cluster.limits import memory_limit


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

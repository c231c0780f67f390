"""Job scripts, as text."""

import re
import shlex

import dask
import dask_jobqueue  # noqa: F401 (its defaults must be loaded before settings are changed)
import pytest
import yaml

from fpde_dask.cluster import jobqueue
from tests.support import ROOT


def configured(system, **changes):
    settings = yaml.safe_load((ROOT / "deploy" / f"{system}.yaml").read_text())["jobqueue"][system]
    return dask.config.set({f"jobqueue.{system}.{k}": v for k, v in (settings | changes).items()})


@pytest.mark.parametrize(
    ("system", "directive"),
    [
        ("slurm", "#SBATCH -t 04:00:00"),
        ("pbs", "#PBS -l walltime=04:00:00"),
        ("sge", "#$ -l h_rt=04:00:00"),
        ("lsf", "#BSUB -W 04:00"),
        ("htcondor", "allowed_execute_duration = 14400"),
    ],
)
def test_each_shipped_configuration_gives_a_script_with_tls_and_a_lifetime(cli, system, directive):
    with configured(system):
        script = cli("run", "--cluster", system, "--job-script").stdout
    assert directive in script
    assert "--tls-key" in script
    assert "--dashboard-address 127.0.0.1:0" in script
    lifetime, stagger = map(int, re.findall(r"--lifetime\S* (\d+)s", script))
    assert 3 * 3600 < lifetime + stagger <= 0.9 * 4 * 3600


@pytest.mark.parametrize(
    ("system", "walltime", "seconds"),
    [
        ("slurm", "30", 1800),
        ("slurm", "2:30", 150),
        ("slurm", "1-2", 93600),
        ("slurm", "1-00:01:01", 86461),
        ("lsf", "2:30", 9000),
        ("lsf", 30, 1800),
        ("pbs", 30, 30),
        ("sge", "100:00:00", 360000),
    ],
)
def test_walltimes(system, walltime, seconds):
    assert jobqueue.walltime_seconds(system, walltime) == seconds


def test_a_path_stays_text_in_the_script(tmp_path):
    folder = tmp_path / "my runs; `date` 'x'"
    with configured("slurm", **{"shared-temp-directory": str(folder)}):
        words = shlex.split(jobqueue.job_script("slurm").strip().splitlines()[-1])
    assert words[words.index("--tls-key") + 1].startswith(f"{folder}/")


def test_a_lifetime_of_the_users_own_is_kept():
    with configured("slurm", **{"worker-extra-args": ["--lifetime", "1h"]}):
        assert jobqueue.job_script("slurm").count("--lifetime") == 1


def test_what_is_not_configured_is_named(cli):
    with configured("pbs", cores=None):
        assert "jobqueue.pbs.cores" in cli("run", "--cluster", "pbs", "--job-script", code=2).stderr

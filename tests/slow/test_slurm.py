"""Against a real Slurm of one node, started here on loopback."""

import contextlib
import os
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
import yaml

import fpde_dask as fd
from tests.support import ROOT, checkpoint_paths, wait_until

CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket,cred_expire=5
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
MessageTimeout=3
MailProg=/bin/true
StateSaveLocation={folder}
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ReturnToService=2
NodeName={host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=8000
PartitionName=main Nodes=ALL Default=YES State=UP
"""


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def slurm_command(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, check=True, **options).stdout


@pytest.fixture(scope="module")
def slurm(require):
    munged, slurmctld, slurmd, _ = require("munged", "slurmctld", "slurmd", "sbatch", root=True)
    host = socket.gethostname().split(".")[0]
    if not socket.gethostbyname(host).startswith("127."):
        pytest.fail(f"Slurm would listen beyond loopback: map {host} to 127.0.0.1 in /etc/hosts")
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)))
        (folder / "key").write_bytes(os.urandom(128))
        (folder / "key").chmod(0o600)
        text = CONFIGURATION.format(host=host, folder=folder, ports=[free_port(), free_port()])
        (folder / "slurm.conf").write_text(text)
        stack.enter_context(pytest.MonkeyPatch.context()).setenv(
            "SLURM_CONF", f"{folder}/slurm.conf"
        )

        def daemon(*command):
            process = stack.enter_context(subprocess.Popen(command))
            stack.callback(process.terminate)
            return process

        files = [f"--{name}-file={folder}/{name}" for name in ("key", "pid", "log", "seed")]
        daemon(munged, "--foreground", "--force", f"--socket={folder}/munge.socket", *files)
        wait_until((folder / "munge.socket").exists)
        controllers = [daemon(slurmctld, "-D", "-c")]

        @contextlib.contextmanager
        def outage():
            controllers[-1].terminate()
            controllers[-1].wait()
            try:
                yield
            finally:
                controllers.append(daemon(slurmctld, "-D"))

        daemon(slurmd, "-D", "-N", host)
        wait_until(
            lambda: "idle" in subprocess.run(["sinfo"], capture_output=True, text=True).stdout
        )
        yield outage
        for job in slurm_command("squeue", "-h", "-o", "%i").split():
            slurm_command("scancel", job)
        wait_until(lambda: not slurm_command("squeue", "-h"))


def environment(tmp_path, patience="2 minutes", **changes):
    """The shipped configuration, sized for this machine."""
    config = yaml.safe_load((ROOT / "deploy" / "slurm.yaml").read_text())
    (keys := tmp_path / "keys; here").mkdir()
    config["jobqueue"]["slurm"] |= {
        "cores": 2,
        "processes": 2,
        "memory": "2GB",
        "shared-temp-directory": str(keys),
        "scheduler-options": {"host": "127.0.0.1"},
        "worker-extra-args": ["--host", "127.0.0.1"],
        **changes,
    }
    config["fpde-dask"] = {"submit-timeout": patience}
    config["distributed"] = {"deploy": {"lost-worker-timeout": "3s"}}
    (tmp_path / "dask.yaml").write_text(yaml.safe_dump(config))
    return {"DASK_CONFIG": str(tmp_path / "dask.yaml")}


def running_jobs():
    return slurm_command("squeue", "-h", "-t", "running", "-o", "%i").split()


@pytest.mark.parametrize("processes", [1, 2])
def test_a_cancelled_job_is_replaced(slurm, start, long_file, unbroken, tmp_path, processes):
    arguments = "run", long_file, "--cluster", "slurm", "--jobs", 1, "--checkpoint", "c"
    client = start(*arguments, env=environment(tmp_path, processes=processes))
    wait_until(lambda: checkpoint_paths(tmp_path / "c"))
    (job,) = running_jobs()
    slurm_command("scancel", job)
    assert checkpoint_paths(tmp_path / "c") < unbroken.attrs["paths"]
    assert client.wait() == 0, (tmp_path / "log").read_text()
    assert fd.load(tmp_path / "long.nc").identical(unbroken)
    outputs = [path.read_text() for path in tmp_path.glob("slurm-*.out")]
    assert len(outputs) == 2
    assert sum("SLURMCluster-0" in output for output in outputs) == 1
    assert all("tls://127.0.0.1" in output for output in outputs)
    wait_until(lambda: not running_jobs())
    assert not list((tmp_path / "keys; here").iterdir())


def test_a_service_outlasts_the_walltime_of_its_workers(
    slurm, start, cli, long_file, unbroken, tmp_path
):
    env = environment(tmp_path, walltime="00:00:20")
    service = start("serve", "folder", "--cluster", "slurm", "--jobs", 1, env=env)
    wait_until(lambda: "Serving" in (tmp_path / "log").read_text())
    assert not running_jobs()
    # Until the service has needed a second set of workers, however soon the first ends a sweep.
    while len(list(tmp_path.glob("slurm-*.out"))) < 2:
        job = int(cli("submit", long_file, "--service", "folder").stdout)
        cli("wait", job, "--service", "folder", "--timeout", 400)
        cli("fetch", job, "--service", "folder")
        assert fd.load(f"job-{job}.nc").identical(unbroken)
    assert "lifetime-reached" in "".join(p.read_text() for p in tmp_path.glob("slurm-*.out"))
    service.terminate()
    assert service.wait() == 0
    wait_until(lambda: not running_jobs())


def test_the_batch_script_requeues_itself_and_resumes(slurm, long_file, unbroken, tmp_path):
    (tmp_path / "my run.toml").write_text(long_file.read_text())
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    script = ROOT / "deploy" / "sweep.sbatch"
    job = slurm_command(
        "sbatch", "--parsable", script, "my run.toml", cwd=tmp_path, env=env
    ).strip()
    wait_until(lambda: checkpoint_paths(tmp_path / "my run.checkpoint"))
    slurm_command("scancel", "--batch", "--signal=USR1", job)
    wait_until((tmp_path / "my run.nc").exists, 400)
    assert "To resume" in (tmp_path / f"slurm-{job}.out").read_text()
    assert fd.load(tmp_path / "my run.nc").identical(unbroken)


SHORT = "run", "--example", "paper-4.1", "--cluster", "slurm", "--jobs", 1


def test_a_controller_that_is_down_at_submission_is_waited_for(slurm, start, tmp_path):
    with slurm():
        client = start(*SHORT, env=environment(tmp_path))
        wait_until(lambda: "Unable to contact slurm controller" in (tmp_path / "log").read_text())
    assert client.wait(200) == 0, (tmp_path / "log").read_text()
    assert fd.load(tmp_path / "paper-4.1.nc").attrs["stop_reason"] == "paths"


def test_a_refusal_that_lasts_ends_in_slurms_words(slurm, start, tmp_path):
    client = start(*SHORT, env=environment(tmp_path, "1s", queue="nowhere"))
    assert client.wait(100) == 1
    log = (tmp_path / "log").read_text()
    assert "Invalid partition name" in log.partition("Error: no worker could be started")[2]
    assert "Traceback" not in log


def test_a_job_that_dies_before_it_connects_is_replaced(slurm, start, tmp_path):
    once = ["test -e tried || { touch tried; echo no such module >&2; exit 1; }"]
    client = start(*SHORT, env=environment(tmp_path, **{"job-script-prologue": once}))
    assert client.wait(200) == 0, (tmp_path / "log").read_text()
    assert "no such module" in (tmp_path / "log").read_text()

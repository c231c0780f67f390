"""Our clusters and files, as a second user of the machine finds them."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import urllib.request
from pathlib import Path

import dask
import psutil
import pytest
from distributed import Client, LocalCluster

import fpde_dask as fd
from fpde_dask.cluster import credentials
from fpde_dask.cluster.local import local_cluster
from fpde_dask.cluster.scratch import private_scratch
from fpde_dask.dashboard.feed import attach
from fpde_dask.service.folder import ServiceFolder
from tests.support import FIXTURES, checkpoint_paths, problem, start_command, wait_until

STRANGER = Path(__file__).with_name("stranger.py")
IS_ROOT = os.geteuid() == 0


def mode(path):
    return Path(path).stat().st_mode & 0o777


def listening(*processes):
    found = (each for process in processes for each in process.net_connections())
    return {each.laddr.port for each in found if each.status == "LISTEN"}


def open_doors(ports, paths=()):
    """Only root can be another user. For anyone else, the permissions must speak for the files."""
    ports = ",".join(map(str, ports))
    if not IS_ROOT:
        doors = json.loads(subprocess.check_output([sys.executable, STRANGER, ports]))
        return doors + [path for path in paths if mode(path) & 0o077]
    python = shutil.which("python3", path=os.defpath) or sys.executable
    command = [python, "-I", "-c", STRANGER.read_text(), ports, *paths]
    other = {"user": "nobody", "group": 65534, "extra_groups": [], "cwd": "/"}
    return json.loads(subprocess.check_output(command, **other))


@pytest.fixture
def public():
    """A folder that all can read, unlike pytest's own."""
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o755)
        yield Path(folder)


def test_the_stranger_finds_the_doors_of_a_plain_cluster(public):
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, processes=False, **options) as cluster:
        ports = cluster.scheduler.port, cluster.scheduler.http_server.port
        cluster.scheduler.http_application.applications.clear()  # its pages are slow to draw
        doors = " ".join(map(str, open_doors(ports, [public])))
    for door in (f"{ports[0]}/:", f"{ports[1]}/health", f"{ports[1]}/sitemap.json", str(public)):
        assert door in doors


def test_the_default_cluster_admits_only_its_owner(public):
    before = listening(psutil.Process())
    with local_cluster() as cluster, Client(cluster, set_as_default=False) as client:
        fd.solve(problem("cos(x)"), 1, 0, paths=1000, client=client, checkpoint=public / "c")
        address, ports = attach(client), listening(psutil.Process()) - before
        assert len(ports) == 3  # the scheduler, its pages and the worker
        scratch = [each.local_directory for each in (cluster.scheduler, cluster.workers[0])]
        assert open_doors(ports, [public / "c", *(Path(s).parents[1] for s in scratch)]) == []
        assert re.fullmatch(r"http://127\.0\.0\.1:\d+/[0-9a-f]{32}/fpde", address)
        with urllib.request.urlopen(address.replace("fpde", "health")) as response:
            assert response.read() == b"ok"
        keys = credentials.create(public / "keys")
        keys.tls_ca_file = cluster.security.tls_ca_file  # trusts us, but is not trusted
        with pytest.raises(OSError, match=r"(?i)timed out|closed|ssl"):
            Client(cluster.scheduler_address, security=keys, timeout=0.3, set_as_default=False)
    assert sorted(path.name for path in public.iterdir()) == ["c", "keys"]


@pytest.mark.long
@pytest.mark.parametrize("command", ["run", "serve"])
def test_a_commands_processes_and_files_admit_only_their_owner(public, command):
    shutil.copytree(FIXTURES / "service-v1", public / "old")
    endless = "--example", "paper-4.1", "--paths", 1e14, "--checkpoint", "c"
    arguments = endless if command == "run" else ["old"]
    with start_command(command, *arguments, "--workers", 1, cwd=public) as process:
        try:
            found = wait_until(lambda: re.search("/([0-9a-f]{32})/", (public / "log").read_text()))
            family = [psutil.Process(process.pid), *psutil.Process(process.pid).children()]
            assert len(ports := listening(*family)) == 4  # the nanny too
            names = ["c", ".c.lock"] if command == "run" else ["old"]
            assert open_doors(ports, [public / name for name in ["log", *names]]) == []
            arguments = " ".join(word for each in family for word in each.cmdline())
            assert not re.search(f"{found[1]}|PRIVATE KEY", arguments)
        finally:
            process.terminate()
    assert process.returncode == (143 if command == "run" else 0)


def test_no_shared_folder_is_on_the_path_of_a_worker(processes):
    def scratch():
        return [path for path in sys.path if "dask-scratch-space" in path]

    for paths in processes.run(scratch).values():
        assert any(path.startswith(private_scratch()) for path in paths)
    assert mode(private_scratch()) == 0o700


@pytest.mark.parametrize("trap", ["open", "link", "another's"])
def test_a_scratch_folder_that_others_could_reach_is_passed_over(tmp_path, trap):
    usual = Path(private_scratch(tmp_path))
    assert private_scratch(tmp_path) == str(usual)
    if trap == "open":
        usual.chmod(0o777)
    elif trap == "link":
        usual.symlink_to(usual.rename(tmp_path / "elsewhere"))
    elif IS_ROOT:
        shutil.chown(usual, "nobody")
    else:
        pytest.skip("only root can give a folder away")
    with dask.config.set({"temporary-directory": str(tmp_path)}):
        other = Path(private_scratch())
    assert (other != usual, other.parent, mode(other)) == (True, tmp_path, 0o700)


def test_an_open_checkpoint_becomes_private_and_its_lock_follows_no_link(tmp_path):
    path, cosine = tmp_path / "c", problem("cos(x)")
    fd.solve(cosine, 1, 0, paths=1000, checkpoint=path)
    path.chmod(0o644)
    fd.solve(cosine, 1, 0, paths=2000, checkpoint=path)
    assert (mode(path), checkpoint_paths(path)) == (0o600, 2000)
    (tmp_path / "thesis").write_text("years of work")
    (tmp_path / ".c.lock").symlink_to("thesis")
    with pytest.raises(OSError, match="symbolic links"):
        fd.solve(cosine, 1, 0, paths=2000, checkpoint=path)
    assert (tmp_path / "thesis").read_text() == "years of work"


def test_a_service_takes_a_folder_that_exists_only_if_it_can_be_private(public):
    public.chmod(0o1777)
    with pytest.raises(PermissionError, match="shared with other users"):
        ServiceFolder(public, create=True)
    public.chmod(0o755)
    (public / "lock").write_text("a key to the shed")
    with pytest.raises(FileExistsError, match="already holds lock"):
        ServiceFolder(public, create=True)
    assert mode(public) == 0o755
    (public / "lock").rename(public / "notes")
    ServiceFolder(public, create=True)
    assert mode(public) == 0o700


def test_a_service_keeps_its_address_unless_the_port_was_taken(tmp_path, processes):
    folder, secret = ServiceFolder(tmp_path, create=True), "a" * 32
    with local_cluster(0, secret=secret) as cluster:
        port = cluster.scheduler.http_server.port
        folder.set_addresses(dashboard=cluster.dashboard_link)
        assert folder.last_dashboard() == (0, None)
    assert folder.last_dashboard() == (port, secret)


def test_the_owner_who_comes_by_address_gets_the_same_page(processes):
    with Client(processes.scheduler.address, set_as_default=False) as client:
        assert attach(client) == attach(processes)

"""A sweep over eight hosts. They are network namespaces made here, with no route out of them."""

import contextlib
import os
import signal
import subprocess
import sys
import time

import pytest

import fpde_dask as fd
from fpde_dask.cluster import credentials
from tests.support import COMMAND, checkpoint_paths, text_lasting, wait_until

HOSTS, DELAY_MS = 8, 25
SCHEDULER = "tls://10.77.0.100:8786"
DASK = [sys.executable, "-m", "dask"]


class Network:
    """A switch, a head node behind a slow link, and the hosts."""

    def __init__(self, stack, folder):
        self.stack, self.folder, self.prefix = stack, folder, f"fpde{os.getpid()}-"
        self.add("switch")
        for bridge in ("lan", "uplink"):
            self.ip("switch", f"link add {bridge} up type bridge")
        for tap, bridge in (("near", "uplink"), ("far", "lan")):
            self.ip("switch", f"tuntap add {tap} mode tap")
            self.ip("switch", f"link set {tap} up master {bridge}")
        hub = folder / "hub"
        self.start("switch", "vde_switch", "--hub", "--tap", "near", "--sock", hub)
        wait_until((hub / "ctl").exists)
        self.start("switch", "wirefilter", "-v", f"{hub}:tap://far", "-d", f"{DELAY_MS}+5")
        for name, number in {"head": 100, **{f"h{n}": n for n in range(1, HOSTS + 1)}}.items():
            self.add(name)
            self.ip("switch", f"link add {name} type veth peer name eth0 netns {self.prefix}{name}")
            self.ip("switch", f"link set {name} up master {'uplink' if name == 'head' else 'lan'}")
            self.ip(name, f"address add 10.77.0.{number}/24 dev eth0")
            self.ip(name, "link set eth0 up")

    def add(self, name):
        subprocess.run(["ip", "netns", "add", self.prefix + name], check=True)
        self.stack.callback(subprocess.run, ["ip", "netns", "delete", self.prefix + name])
        self.ip(name, "link set lo up")

    def ip(self, name, words):
        subprocess.run(["ip", "-n", self.prefix + name, *words.split()], check=True)

    def start(self, name, *command, log=None):
        with open(self.folder / f"{log or name}.log", "a") as file:
            process = subprocess.Popen(
                ["ip", "netns", "exec", self.prefix + name, *map(str, command)],
                stdin=subprocess.PIPE,
                stdout=file,
                stderr=file,
                cwd=self.folder,
                start_new_session=True,
            )
        self.stack.callback(process.wait)
        self.stack.callback(process.kill)
        return process

    def plug(self, name, connected):
        """Unplugged, a host's packets vanish, and no socket is closed."""
        self.ip("switch", f"link set {name} {'master lan' if connected else 'nomaster'}")


@pytest.fixture
def network(tmp_path, monkeypatch):
    credentials.create(tmp_path / "tls")
    cert, key = (str(tmp_path / "tls" / name) for name in ("cert.pem", "key.pem"))
    settings = {"COMM__REQUIRE_ENCRYPTION": "True", "COMM__TLS__CA_FILE": cert}
    for role in ("CLIENT", "SCHEDULER", "WORKER"):
        settings |= {f"COMM__TLS__{role}__CERT": cert, f"COMM__TLS__{role}__KEY": key}
    for name, value in settings.items():
        monkeypatch.setenv(f"DASK_DISTRIBUTED__{name}", value)
    with contextlib.ExitStack() as stack:
        yield Network(stack, tmp_path)


def test_a_sweep_outlasts_delay_a_partition_and_a_vanished_host(network, tmp_path):
    (tmp_path / "long.toml").write_text(text_lasting(20))
    local = "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    network.start("head", *DASK, "scheduler", "--host", SCHEDULER, *local, log="scheduler")
    workers = {
        name: network.start(
            name,
            *DASK,
            "worker",
            SCHEDULER,
            "--interface",
            "eth0",
            "--nthreads",
            1,
            "--no-nanny",
            *local,
        )
        for name in (f"h{n}" for n in range(1, HOSTS + 1))
    }

    def log():
        return (tmp_path / "scheduler.log").read_text()

    wait_until(lambda: log().count("Register worker") == HOSTS)
    arguments = "run", "long.toml", "--scheduler", SCHEDULER, "--checkpoint", "c", "-o", "hosts.nc"
    client = network.start("head", *COMMAND, *arguments)
    wait_until(lambda: checkpoint_paths(tmp_path / "c") > 10**5)
    for name in ("h1", "h2", "h3", "h4"):
        network.plug(name, False)
    workers["h4"].send_signal(signal.SIGSTOP)
    time.sleep(8)
    assert checkpoint_paths(tmp_path / "c") < fd.read(tmp_path / "long.toml")["paths"]
    for name in ("h1", "h2", "h3"):
        network.plug(name, True)
    assert client.wait(400) == 0, (tmp_path / "head.log").read_text()
    assert "tls://10.77.0.4" in log().partition("Remove worker")[2]
    subprocess.run([*COMMAND, "run", "long.toml", "-o", "local.nc"], cwd=tmp_path, check=True)
    assert fd.load(tmp_path / "hosts.nc").identical(fd.load(tmp_path / "local.nc"))

import contextlib
import os
import signal

import dask
import pytest
from click.testing import CliRunner
from distributed import Client
from hypothesis import settings

from fpde_dask.cli.main import main
from fpde_dask.cluster.local import local_cluster
from fpde_dask.formulas.tracing import callables
from tests import support

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="module")
def processes():
    """A client of two worker processes. Its key is in Dask's configuration, for --scheduler."""
    with local_cluster(2) as cluster, Client(cluster, set_as_default=False) as client:
        own = cluster.security
        keys = {"ca-file": own.tls_ca_file, "client.cert": own.tls_client_cert}
        keys["client.key"] = own.tls_client_key
        with dask.config.set({f"distributed.comm.tls.{name}": keys[name] for name in keys}):
            yield client


@pytest.fixture
def untraced(monkeypatch):
    """No callable can be traced, so plain ones stand for those that cannot."""
    monkeypatch.setattr(callables, "_recorded", lambda *_: None)


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs the command in this process, in an empty folder, and checks its exit code."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, code=0):
        result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return run


@pytest.fixture
def start(tmp_path):
    """Starts the command as a process, and ends its group after the test."""
    started = []

    def launch(*arguments, **options):
        started.append(support.start_command(*arguments, cwd=tmp_path, **options))
        return started[-1]

    yield launch
    for process in started:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()

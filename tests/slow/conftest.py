import os
import shutil
import signal
import subprocess

import pytest

import fpde_dask as fd
from fpde_dask.problem_files.catalogue import examples
from tests.support import COMMAND

# A shell's background job ignores Ctrl-C, nohup ignores hang-ups, and children would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.SIG_DFL)


@pytest.fixture(scope="session")
def require():
    """Skips a test whose programs are missing; in CI that is a failure."""

    def find(*programs, root=False):
        search = os.environ["PATH"] + ":/usr/sbin"
        found = [shutil.which(program, path=search) for program in programs]
        if None in found or (root and os.geteuid() != 0):
            stop = pytest.fail if os.environ.get("CI") else pytest.skip
            stop(f"needs {', '.join(programs)}" + " as root" * root)
        return found

    return find


@pytest.fixture(scope="session")
def long_file(tmp_path_factory):
    """A problem file that takes about 30 s on two cores."""
    text = examples()["paper-4.2"].replace("1e5", "4_000_001").replace("sqrt(abs(x))", "1/(1+x^2)")
    path = tmp_path_factory.mktemp("long") / "long.toml"
    path.write_text(text)
    return path


@pytest.fixture(scope="session")
def unbroken(long_file):
    subprocess.run([*COMMAND, "run", long_file], cwd=long_file.parent, check=True)
    return fd.load(long_file.with_suffix(".nc"))

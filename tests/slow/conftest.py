import os
import shutil
import signal
import subprocess

import pytest

import fpde_dask as fd
from tests.support import COMMAND, text_lasting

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
    path = tmp_path_factory.mktemp("long") / "long.toml"
    path.write_text(text_lasting(15))
    return path


@pytest.fixture(scope="session")
def unbroken(long_file):
    subprocess.run([*COMMAND, "run", long_file], cwd=long_file.parent, check=True)
    return fd.load(long_file.with_suffix(".nc"))

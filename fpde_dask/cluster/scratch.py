"""A private folder for Dask's scratch space.

Dask puts that space first on `sys.path`, and by default all users share it. Whoever could write a
module there would run it as the cluster's owner.
"""

import atexit
import contextlib
import os
import shutil
import stat
import tempfile
from pathlib import Path

import dask


def private_scratch(parent: str | None = None) -> str:
    """It keeps its name, so that Dask clears away what a killed run left there."""
    base = Path(parent or dask.config.get("temporary-directory", None) or tempfile.gettempdir())
    base.mkdir(parents=True, exist_ok=True)
    if hasattr(os, "geteuid"):
        folder = base / f"fpde-dask-{os.geteuid()}"
        with contextlib.suppress(FileExistsError):
            folder.mkdir(mode=0o700)
        found = folder.lstat()
        is_own = stat.S_ISDIR(found.st_mode) and found.st_uid == os.geteuid()
        if is_own and not found.st_mode & 0o077:
            return str(folder)
    # Someone else has taken that name, or could have written there.
    fresh = tempfile.mkdtemp(prefix="fpde-dask-", dir=base)
    atexit.register(shutil.rmtree, fresh, ignore_errors=True)
    return fresh

"""What identifies this copy of the package."""

import functools
import hashlib
import importlib
from pathlib import Path

__version__ = "0.1.0"

_BUILD = ""
_NUMERICAL = [
    "sampling",
    "expressions",
    "tracing",
    "equation",
    "paths",
    "scoring",
    "trials",
    "mesh",
    "estimation",
    "intervals",
]


def build_id() -> str:
    """The version and a digest of the numerical code: two git installs can share a version.

    It is taken once, with all of that code loaded: files that are upgraded later are not what runs.
    """
    global _BUILD
    if not _BUILD:
        importlib.import_module("fpde_dask._public")
        _BUILD = source_digest(*_NUMERICAL)
    return f"{__version__}+{_BUILD}"


@functools.cache
def source_digest(*parts: str | Path) -> str:
    """Of the version, and of these files and packages."""
    digest = hashlib.sha256(__version__.encode())
    for part in map(Path(__file__).parent.joinpath, parts):
        for path in sorted(part.rglob("*.py")) if part.is_dir() else [part] * part.is_file():
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:8]

"""What identifies this copy of the package."""

import functools
import hashlib
from pathlib import Path

from fpde_dask import __version__


def build_id() -> str:
    """The version and a digest of the numerical code: two git installs can share a version."""
    return f"{__version__}+{_BUILD}"


@functools.cache
def source_digest(*parts: str | Path) -> str:
    """Of the version, and of these files and packages."""
    digest = hashlib.sha256(__version__.encode())
    for part in map(Path(__file__).parent.joinpath, parts):
        for path in sorted(part.rglob("*.py")) if part.is_dir() else [part] * part.is_file():
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:8]


# Taken at import: files that are upgraded later are not the code that this process runs.
_BUILD = source_digest("sampling", "expressions", "equation", "estimation", "intervals")

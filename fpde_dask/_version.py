"""What identifies this copy of the package."""

import functools
import hashlib
from pathlib import Path

__version__ = "0.1.0"


def build_id() -> str:
    """The version and a digest of the numerical code: two git installs can share a version."""
    return f"{__version__}+{_source_digest()}"


@functools.cache
def _source_digest() -> str:
    digest = hashlib.sha256()
    for package in ("sampling", "expressions", "equation", "estimation", "intervals"):
        for path in sorted((Path(__file__).parent / package).rglob("*.py")):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:8]

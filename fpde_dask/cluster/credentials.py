"""TLS credentials: whoever reaches a scheduler can run code on it, so only their owner may."""

import os
from pathlib import Path

from distributed.security import Security


def create(folder: Path) -> Security:
    """Write a new key and certificate that only this user can read."""
    folder.mkdir(mode=0o700, exist_ok=True)
    folder.chmod(0o700)
    made = Security.temporary()
    for name, text in (("cert.pem", made.tls_ca_file), ("key.pem", made.tls_client_key)):
        (folder / name).unlink(missing_ok=True)
        descriptor = os.open(folder / name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        with open(descriptor, "w") as file:
            file.write(text)
    return security(str(folder / "cert.pem"), str(folder / "key.pem"))


def security(cert: str, key: str) -> Security:
    """One self-signed certificate serves every role, and is the only one trusted."""
    files = {"cert": cert, "key": key}
    roles = ("client", "scheduler", "worker")
    paths = {f"tls_{role}_{kind}": path for role in roles for kind, path in files.items()}
    return Security(require_encryption=True, tls_ca_file=cert, **paths)

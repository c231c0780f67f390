"""What another user of the machine can reach of a cluster: `stranger.py PORT,… PATH…`.

Prints what let them in, as JSON. It needs only Python's own library.
"""

import json
import os
import socket
import ssl
import struct
import sys

ROUTES = ["", "status", "fpde", "sitemap.json", "health", "metrics", "json/identity.json"]
ROUTES += ["info/main/workers.html", "statics/css/base.css", "static/js/bokeh.min.js", "/status"]
ROUTES += ["fpde/ws", "status/ws", "eventstream", "proxy/1/x/status", "0" * 32 + "/fpde", ".*/fpde"]
UPGRADE = (
    "Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\n"
    "Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n"
)


def answer(port, message, *, tls=False):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.verify_mode = ssl.CERT_NONE
    try:
        with socket.create_connection(("127.0.0.1", port), timeout=20) as plain:
            if tls:
                plain.settimeout(1)  # an HTTP server waits for more
            line = context.wrap_socket(plain) if tls else plain
            line.sendall(message)
            return line.recv(4096)
    except OSError:
        return b""


def open_doors(port):
    # Dask's own servers speak first, to whomever they admit.
    if answer(port, struct.pack("Q", 0), tls=True):
        yield f"{port} over TLS"
    for route in ROUTES:
        for more in ("", UPGRADE):
            said = answer(port, f"GET /{route} HTTP/1.1\r\nHost: localhost\r\n{more}\r\n".encode())
            is_alert = said[:1] == b"\x15"  # TLS turns us away
            if said and not is_alert and not said.startswith(b"HTTP/1.1 404"):
                yield f"{port}/{route}: {said[:40]}"


if __name__ == "__main__":
    doors = [door for port in sys.argv[1].split(",") for door in open_doors(int(port))]
    doors += [path for path in sys.argv[2:] if os.access(path, os.R_OK) or os.access(path, os.W_OK)]
    print(json.dumps(doors))

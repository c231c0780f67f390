"""Getting workers: on this machine or from a batch system, with TLS."""

"""Paths in a domain, with no time step."""

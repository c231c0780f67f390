"""Paths by time steps."""

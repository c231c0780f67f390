"""Paths on the whole space, with no time step."""

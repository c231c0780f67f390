"""Sums into a Dataset; files; plots."""

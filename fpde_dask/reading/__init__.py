"""Measured data, from files as people save them and from other libraries' objects."""

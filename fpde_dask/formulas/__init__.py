"""Expressions, tables and callables as one kind of graph: its values, slopes, ranges and code."""

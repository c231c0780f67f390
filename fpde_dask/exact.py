"""Exact solutions, against which to check a set-up."""

from fpde_dask.equation.exact import fourier_mode, power

__all__ = ["fourier_mode", "power"]

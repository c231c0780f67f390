"""Densities that no particle was needed for, and how a result is held to them."""

import numpy as np
from scipy import integrate, special

import fpde_dask as fd

SPILL = fd.PointSource(0)


def forward(initial=SPILL, source=None, *, alpha=1, time=None, space=None, **options):
    """By default, u_t = u_xx."""
    space = space or fd.FractionalLaplacian(2)
    return fd.ForwardProblem(time or fd.Caputo(alpha), space, initial, source, **options)


def normal(x, cell, mean, variance):
    """The mean over cells."""
    x, scale = np.asarray(x, float), np.sqrt(variance)
    ends = [special.ndtr((x + side * cell / 2 - mean) / scale) for side in (-1, 1)]
    return (ends[1] - ends[0]) / cell


def at_half_order(solution, t):
    """From the solution at order 1: T is half-normal, of variance 2t."""
    return integrate.quad_vec(
        lambda s: solution(s) * np.exp(-s * s / (4 * t)) / np.sqrt(np.pi * t), 1e-12, np.inf
    )[0]


def in_interval(x, cell, at, time, power=1.0):
    """A release in (0, π) with absorbing ends, under this power of the Laplacian."""
    k = np.arange(1, 400)[:, None]
    modes = np.sin(k * at) * np.sin(k * np.asarray(x)) * np.sinc(k * cell / (2 * np.pi))
    return (modes * np.exp(-(k ** (2 * power)) * time)).sum(axis=0) * 2 / np.pi


def assert_field(ds, exact, share=0.03):
    """Within 4.4 standard errors, the bias and a few particles; all that is a share of the peak."""
    exact = np.reshape(exact, ds.u.shape)
    allowed = (ds.clt_upper - ds.u) + 2.4 * ds.stderr
    assert "warnings" not in ds.attrs, ds.attrs["warnings"]
    assert (abs(ds.u - exact) <= allowed + 1e-12).all(), ((ds.u - exact) / ds.stderr).values
    assert allowed.max() < share * np.abs(exact).max()


def assert_total(ds, name, exact, most=0.01):
    allowed = (ds[f"{name}_upper"] - ds[name]) + 2 * ds[f"{name}_stderr"]
    assert (abs(ds[name] - exact) <= allowed + 1e-12).all(), (ds[name].values, exact)
    assert allowed.max() < most

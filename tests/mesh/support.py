import numpy as np

import fpde_dask as fd

HEAT = fd.Caputo(1)
FILE = """
time = { operator = "caputo", alpha = 1 }
space = { operator = "brownian" }
parameters = { k = 1 }
equation = { initial = "cos(x)", decay = "k" }
grid = { t = [0.5, 1], x = [0, 1] }
run = { method = "mesh" }
"""
EXACT = np.outer(np.exp([-0.75, -1.5]), np.cos([0, 1]))


def diffusion(diffusivity=1, drift=0):
    return fd.FractionalLaplacian(2, diffusivity=diffusivity, drift=drift)


def meshed(problem, t, x, **options):
    return fd.solve(problem, t, x, method=fd.Mesh(), **options)


def assert_right(ds, exact, *, digits=5, own=1e-12):
    """Within the error estimate and the reference's `own` error, with that many digits."""
    exact = np.reshape(exact, ds.u.shape)
    assert (abs(ds.u - exact) <= ds.bias_estimate + own).all(), (ds.u.values, exact)
    assert ds.bias_estimate.max() <= 1.01 * 10.0**-digits * np.abs(exact).max()

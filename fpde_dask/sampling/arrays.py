"""Vectorised stand-ins for NumPy calls on the main path."""

import numpy as np

from fpde_dask._checks import Array
from fpde_dask.sampling import elementary
from fpde_dask.sampling.intrinsics import select
from fpde_dask.sampling.jit import kernel
from fpde_dask.sampling.uniforms import exponential


@kernel
def exp(x: Array) -> Array:
    out = np.empty(x.size)
    for i in range(x.size):
        out[i] = elementary.exp(x[i])
    return out


@kernel
def log(x: Array) -> Array:
    """With x held above 10⁻³⁰⁵."""
    out = np.empty(x.size)
    for i in range(x.size):
        out[i] = elementary.log(elementary.at_least(x[i], 1e-305))
    return out


@kernel
def mean_kept(x: Array) -> Array:
    """(1 − e⁻ˣ)/x, the mean of e^(−xv) over v in (0, 1)."""
    out = np.empty(x.size)
    for i in range(x.size):
        out[i] = select(abs(x[i]) > 1e-300, -elementary.expm1(-x[i]) / x[i], 1.0)
    return out


@kernel
def log_uniform(u: Array) -> Array:
    """log U from folded uniforms."""
    out = np.empty(u.size)
    for i in range(u.size):
        out[i] = -exponential(u[i])
    return out


@kernel
def mix(matrix: Array, rows: Array) -> Array:
    """matrix @ rows. BLAS is avoided: its rounding can depend on its number of threads."""
    out = np.zeros((matrix.shape[0], rows.shape[1]))
    for j in range(matrix.shape[0]):
        for k in range(matrix.shape[1]):
            weight = matrix[j, k]
            if weight != 0.0:
                for i in range(rows.shape[1]):
                    out[j, i] += weight * rows[k, i]
    return out


@kernel
def add_outer(out: Array, column: Array, row: Array) -> None:
    """out += outer(column, row)."""
    for j in range(column.size):
        weight = column[j]
        if weight != 0.0:
            for i in range(row.size):
                out[j, i] += weight * row[i]

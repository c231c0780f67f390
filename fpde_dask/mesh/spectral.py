"""The spectral operator: a fractional power of the domain's own Laplacian."""

import numpy as np
from scipy import linalg

from fpde_dask._checks import Array
from fpde_dask.mesh.generator import Generator
from fpde_dask.mesh.model import LineModel


def fractional_power(model: LineModel, laplacian: Generator, x: Array) -> Array:
    """−ψ(√−Δ) as a matrix. Its columns at absorbing faces carry their data's harmonic part.

    The square roots come from a bidiagonal factor, whose small singular values stay accurate
    however uneven the mesh is.
    """
    below, diagonal, above = laplacian.bands[0]
    free = np.flatnonzero(laplacian.is_free)
    whole = np.diag(diagonal) + np.diag(above[:-1], 1) + np.diag(below[1:], -1)
    inner, outer = whole[free][:, free], whole[free][:, ~laplacian.is_free]
    widths = np.diff(x) * (above[:-1] + below[1:] > 0)
    roots = np.sqrt(np.append(widths, 0) + np.append(0, widths))[free]
    losses = -whole[free].sum(axis=1)
    if (losses < 1e-9 * diagonal[free]).any():
        raise ValueError("the spectral operator takes no negative rate at a wall; beta = 2 does")
    losses = losses * (losses > -1e-13 * diagonal[free]) + outer.sum(axis=1)
    factor = _bidiagonal_factor(np.diag(inner, 1), np.diag(inner, -1), losses)
    _, wavenumbers, modes = linalg.svd(factor)
    wavenumbers[wavenumbers < 1e-15 * wavenumbers.max()] = 1e-300
    power = -(modes.T * model.damping(wavenumbers) * (wavenumbers > 1e-300)) @ modes
    power *= roots / roots[:, None]
    matrix = np.zeros(whole.shape)
    matrix[np.ix_(free, free)] = power
    if outer.any():
        lifted = (modes.T / np.maximum(wavenumbers, 1e-100) ** 2 * (wavenumbers > 1e-300)) @ (
            modes @ (roots[:, None] * outer)
        )
        matrix[np.ix_(free, np.flatnonzero(~laplacian.is_free))] = -power @ (
            lifted / roots[:, None]
        )
    return matrix


def _bidiagonal_factor(above: Array, below: Array, losses: Array) -> Array:
    """Cholesky's, of the symmetric form of −Δ. No subtraction occurs, so nothing cancels."""
    pivots = np.empty(len(losses))
    carried = 0.0
    for k, (loss, onward) in enumerate(zip(losses, np.append(above, 0.0), strict=True)):
        pivots[k] = loss + carried + onward
        carried = below[k] * (loss + carried) / pivots[k] if onward else 0.0
    beside = np.sqrt(above * below / np.where(above, pivots[:-1], 1.0))
    return np.diag(np.sqrt(pivots)) - np.diag(beside, 1)

"""Monte Carlo solutions of space-time fractional PDEs, with error bars, on Dask."""

from fpde_dask import exact, sampling
from fpde_dask._api import plot, solve, submit
from fpde_dask._version import __version__
from fpde_dask._warnings import AccuracyWarning
from fpde_dask.equation.clocks import Caputo, MixedCaputo
from fpde_dask.equation.motions.gaussian import Brownian, FractionalLaplacian
from fpde_dask.equation.motions.stable import RieszFeller, SpectralStable
from fpde_dask.equation.problem import Problem
from fpde_dask.equation.regularity import Regularity
from fpde_dask.estimation.monte_carlo import MonteCarlo
from fpde_dask.estimation.quasi_monte_carlo import QuasiMonteCarlo
from fpde_dask.estimation.riemann import Riemann
from fpde_dask.intervals.budget import plan
from fpde_dask.results.files import load, save
from fpde_dask.runs.sweep import Sweep

__all__ = [
    "AccuracyWarning",
    "Brownian",
    "Caputo",
    "FractionalLaplacian",
    "MixedCaputo",
    "MonteCarlo",
    "Problem",
    "QuasiMonteCarlo",
    "Regularity",
    "Riemann",
    "RieszFeller",
    "SpectralStable",
    "Sweep",
    "__version__",
    "exact",
    "load",
    "plan",
    "plot",
    "sampling",
    "save",
    "solve",
    "submit",
]

"""Monte Carlo solutions of space-time fractional PDEs, with error bars, on Dask."""

from fpde_dask import exact, sampling
from fpde_dask._api import plot, scan, solve, submit
from fpde_dask._version import __version__
from fpde_dask._warnings import AccuracyWarning
from fpde_dask.equation.clocks import Caputo, MixedCaputo
from fpde_dask.equation.domains.polygon import Polygon
from fpde_dask.equation.domains.region import Region
from fpde_dask.equation.domains.shapes import Ball, Box, HalfSpace, Interval
from fpde_dask.equation.motions.gaussian import Brownian, FractionalLaplacian
from fpde_dask.equation.motions.stable import RieszFeller, SpectralStable
from fpde_dask.equation.point_source import PointSource
from fpde_dask.equation.problem import Problem
from fpde_dask.equation.regularity import Regularity
from fpde_dask.equation.tempered_clock import TemperedCaputo
from fpde_dask.estimation.monte_carlo import MonteCarlo, QuasiMonteCarlo
from fpde_dask.estimation.multilevel import Multilevel
from fpde_dask.estimation.riemann import Riemann
from fpde_dask.intervals.budget import plan
from fpde_dask.results.files import load, save
from fpde_dask.runs.sweep import Sweep

__all__ = [
    "AccuracyWarning",
    "Ball",
    "Box",
    "Brownian",
    "Caputo",
    "FractionalLaplacian",
    "HalfSpace",
    "Interval",
    "MixedCaputo",
    "MonteCarlo",
    "Multilevel",
    "PointSource",
    "Polygon",
    "Problem",
    "QuasiMonteCarlo",
    "Region",
    "Regularity",
    "Riemann",
    "RieszFeller",
    "SpectralStable",
    "Sweep",
    "TemperedCaputo",
    "__version__",
    "exact",
    "load",
    "plan",
    "plot",
    "sampling",
    "save",
    "scan",
    "solve",
    "submit",
]

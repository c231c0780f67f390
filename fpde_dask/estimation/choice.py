"""Which method serves a problem, and which estimator carries it out."""

from fpde_dask.equation.domains.reflecting import absorbs
from fpde_dask.equation.grid import Grid
from fpde_dask.equation.model import Model
from fpde_dask.estimation.curved_walk import CurvedWalk
from fpde_dask.estimation.domain_walk import DomainWalk
from fpde_dask.estimation.estimator import Estimator
from fpde_dask.estimation.methods import (
    Mesh,
    Method,
    MonteCarlo,
    Multilevel,
    QuasiMonteCarlo,
    Riemann,
)
from fpde_dask.estimation.multilevel import Coupled
from fpde_dask.estimation.poisson import VaryingDecay
from fpde_dask.estimation.reach import reach_of
from fpde_dask.estimation.reacting import BranchingPaths, PicardLevels
from fpde_dask.estimation.riemann import RiemannSums
from fpde_dask.estimation.whole_space import WholeSpace
from fpde_dask.mesh.solver import MeshPlan
from fpde_dask.paths.subordinated import unsubordinated
from fpde_dask.paths.walk.mirrors import BoxMirror, Mirror, mirror_for
from fpde_dask.trials.growth import Growths
from fpde_dask.trials.settling import find_settling
from fpde_dask.trials.variation import poisson_rate

MESH_SERVES = "In one dimension there is also method=Mesh(), which needs no paths"
_MOST_POISSON_TIMES = 200  # a path; beyond this many, time steps are cheaper


def checked_method(model: Model, grid: Grid, method: Method | None) -> Method:
    """The default for None. Raises `ValueError` if the method does not serve the problem."""
    model = model.linearised()
    if isinstance(method, Mesh):
        _check_mesh(model, grid)
        return method
    if grid.dim > 1 or not (model.reaction or (model.releases and not model.is_forward)):
        return path_method(model, grid, method)
    # Paths serve only some reactions and releases, and a mesh serves them all.
    try:
        chosen = path_method(model, grid, method)
        if method is None and model.reaction and not reach_of(model, grid).is_within:
            chosen = Mesh()
    except ValueError as error:
        _check_mesh(model, grid)
        if method:
            raise ValueError(f"{error}. {MESH_SERVES}") from None
        return Mesh()
    return chosen


def mesh_serves(model: Model, grid: Grid) -> bool:
    """As far as is known before it runs."""
    if grid.dim > 1:
        return False
    try:
        _check_mesh(model, grid)
        MeshPlan(model, grid)
    except (ValueError, TypeError):
        return False
    return True


def _check_mesh(model: Model, grid: Grid) -> None:
    if grid.dim > 1:
        serving = path_method(model, grid, None)
        raise ValueError(
            f"Mesh() serves one space dimension, and this problem has {grid.dim}; use "
            f"{type(serving).__name__}(), or leave method out"
        )
    _check_spectral(model)


def path_method(model: Model, grid: Grid, method: Method | None) -> Method:
    """As `checked_method`, with no mesh to fall back on."""
    if model.is_forward:
        _check_forward(method)
        model = model.without("initial", "source")
    _check_walls(model)
    if model.reaction:
        return _for_reaction(model, grid, method)
    walks_releases = model.releases and not model.conditions
    asks_for_steps = isinstance(method, Multilevel | Riemann) and not walks_releases
    need = None if asks_for_steps else _need_for_steps(model, grid)
    if walks_releases:
        _check_releases(model, method, need)
    elif model.releases:
        _check_releases(model, None, None)
    if asks_for_steps and _is_sealed(model) and model.space.subordination():
        raise ValueError("the spectral operator takes no steps in a closed Box; leave method out")
    if isinstance(method, QuasiMonteCarlo) and not need and _is_curved(model):
        raise ValueError("QuasiMonteCarlo cannot show the bias of a curved wall; leave method out")
    if method is None:
        return Multilevel() if need else MonteCarlo()
    if isinstance(method, Riemann):
        _check_riemann(model, grid)
    elif need:
        raise ValueError(
            f"{type(method).__name__} has no time step, and this problem needs one: {need}. "
            "Use Multilevel(), or leave method out"
        )
    return method


def estimator_for(
    model: Model, grid: Grid, method: Method, growths: Growths, seed: int
) -> Estimator:
    """For a method that `checked_method` gave."""
    if model.reaction:
        reacting = PicardLevels if isinstance(method, Multilevel) else BranchingPaths
        return reacting(model, grid, growths, reach_of(model, grid))
    if isinstance(method, Riemann):
        return RiemannSums(model, grid, growths, method.step, method.endpoint == "left")
    if isinstance(method, Multilevel):
        return Coupled(model, grid, growths)
    if _is_curved(model):
        return CurvedWalk(model, grid, growths)
    sobol_seed = seed if isinstance(method, QuasiMonteCarlo) else None
    weigh = method.tail_weighting if isinstance(method, MonteCarlo) else None
    kind = VaryingDecay if model.fields else DomainWalk if model.domain else WholeSpace
    return kind(model, grid, growths, weigh, sobol_seed)


def _for_reaction(model: Model, grid: Grid, method: Method | None) -> Method:
    obstacle = None
    if model.fields or model.needs_whole_clock:
        obstacle = "coefficients that vary (a decay q(t, x) can go into the reaction, as −q·u)"
    elif model.releases:
        obstacle = "a PointSource (write a Gaussian of the same mass)"
    elif model.domain and not model.space.isotropic():
        obstacle = f"{type(model.space).__name__} in a domain"
    elif model.conditions and (not _mirror(model) or _is_curved(model)):
        obstacle = "a wall that is curved, has a rate or a flux, or meets a drift"
    if obstacle:
        raise ValueError(
            f"a reaction cannot be solved with {obstacle}. It needs constant coefficients, on the "
            "whole space or, for FractionalLaplacian and Brownian, inside absorbing faces and flat "
            "closed walls"
        )
    if method is None:
        return MonteCarlo() if reach_of(model, grid).prefers_branching() else Multilevel()
    if method not in (MonteCarlo(), MonteCarlo(tail_weighting=False), Multilevel()):
        raise ValueError(
            f"{method!r} does not serve a reaction; leave method out, or use MonteCarlo() for "
            "branching or Multilevel() for Picard levels"
        )
    return method


def _need_for_steps(model: Model, grid: Grid) -> str | None:
    """Why no estimator without a time step serves this problem; None if one does."""
    varying = model.fields
    if model.needs_whole_clock:
        return "its order varies, or a coefficient or a wall's rate depends on t"
    if others := [name for name in varying if name != "decay"]:
        return f"its {' and '.join(others)} var{'y' if len(others) > 1 else 'ies'} with x"
    if varying and model.is_forward:
        return "its decay varies with x"
    if varying and (model.domain or grid.stationary):
        return "its decay varies with x, and it has a domain or t = inf"
    if varying and poisson_rate(model, grid)[2] > _MOST_POISSON_TIMES:
        return "its decay varies with x too widely"
    if (
        grid.stationary
        and not model.decay
        and model.source.constant is None
        and find_settling(model, grid).escapes
    ):
        return "it has a source at t = inf, and paths that never end"
    if model.domain and not model.space.isotropic():
        return f"{type(model.space).__name__} has no exact walk in a domain"
    if model.conditions:
        if model.releases:
            return "it has a PointSource between walls"
        if not _mirror(model) or (model.is_forward and _is_curved(model)):
            return "a wall is curved, has a rate or a flux, or meets a drift"
    return None


def _mirror(model: Model) -> Mirror | None:
    """How a walk would meet the walls, if the coefficients are constant."""
    domain, space = model.domain, unsubordinated(model)[0].space
    return mirror_for(domain, space) if domain and model.conditions else None


def _is_curved(model: Model) -> bool:
    return bool((mirror := _mirror(model)) and mirror.is_curved)


def _check_spectral(model: Model) -> None:
    conditions, domain = model.conditions, model.domain
    if not (domain and model.space.subordination()):
        return
    for is_given, what in (
        (model.fields or model.needs_whole_clock, "coefficient that varies"),
        ("drift" not in model.fields and model.space.drifts, "drift"),
        (any(each.flux.constant != 0 for each in conditions), "flux through a wall"),
    ):
        if is_given:
            raise ValueError(f"the spectral operator takes no {what}; beta = 2 does")


def _check_walls(model: Model) -> None:
    _check_spectral(model)
    if not (model.domain and model.space.subordination()):
        return
    if model.releases:
        raise ValueError("the spectral operator takes no PointSource (a ForwardProblem takes one)")
    if _is_sealed(model) and not isinstance(_mirror(model), BoxMirror):
        raise ValueError(
            "under the spectral operator a closed room must be a Box: its paths run for a time "
            "with no mean, which only a box folds at once. Or give it an absorbing face or a rate"
        )


def _is_sealed(model: Model) -> bool:
    domain = model.domain
    is_closed = model.has_closed_walls_only
    return bool(domain and is_closed and not absorbs(domain))


def _check_releases(model: Model, method: Method | None, cause: str | None) -> None:
    if model.fields or model.needs_whole_clock:
        cause = "coefficients that vary have no known density"
    elif not model.space.log_density():
        cause = f"this {type(model.space).__name__} has no known density"
        if model.space.noise_name == "covariance":
            cause += " (its covariance is singular)"
    if cause:
        raise ValueError(
            f"a PointSource cannot be solved here: {cause}. For a concentration use ForwardProblem "
            '(in a file, form = "forward"), with nothing negated; or write a narrow Gaussian of '
            "the same mass, such as exp(-r^2/(2*w^2)) / (2*pi*w^2)^(dim/2)"
        )
    if isinstance(method, Multilevel | Riemann):
        raise ValueError("a PointSource needs no time steps; use MonteCarlo() or QuasiMonteCarlo()")


def _check_forward(method: Method | None) -> None:
    if isinstance(method, Riemann) or (isinstance(method, MonteCarlo) and method.tail_weighting):
        raise ValueError(
            f"{method!r} does not serve a ForwardProblem; leave method out, or use MonteCarlo(), "
            "QuasiMonteCarlo() or Multilevel()"
        )


def _check_riemann(model: Model, grid: Grid) -> None:
    if model.domain or grid.stationary or model.fields:
        raise ValueError(
            "Riemann serves constant coefficients and finite times, on the whole space only; "
            "leave method out, and MonteCarlo() or Multilevel() is chosen"
        )
    if model.source.uses_time:
        raise ValueError(
            "Riemann takes a source g(x) that does not depend on t; "
            "use the default method, MonteCarlo(), for g(t, x)"
        )

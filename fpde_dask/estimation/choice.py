"""Which method serves a problem, and which estimator carries it out."""

from fpde_dask.equation.domains.reflecting import absorbs
from fpde_dask.equation.forward import carrier_of
from fpde_dask.equation.grid import Grid
from fpde_dask.equation.problem import (
    Problem,
    conditions_of,
    domain_of,
    fields_of,
    functions,
    linearised,
    needs_whole_clock,
    reaction_of,
    releases_of,
)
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
from fpde_dask.paths.walk.mirrors import BoxMirror, Mirror, mirror_for
from fpde_dask.trials.growth import Growths
from fpde_dask.trials.settling import find_settling
from fpde_dask.trials.variation import poisson_rate

MESH_SERVES = "In one dimension there is also method=Mesh(), which needs no paths"
_MOST_POISSON_TIMES = 200  # a path; beyond this many, time steps are cheaper


def checked_method(problem: Problem, grid: Grid, method: Method | None) -> Method:
    """The default for None. Raises `ValueError` if the method does not serve the problem."""
    problem = linearised(problem)
    if isinstance(method, Mesh):
        _check_mesh(problem, grid)
        return method
    if grid.dim > 1 or not (
        reaction_of(problem) or (releases_of(problem) and not problem.is_forward)
    ):
        return path_method(problem, grid, method)
    # Paths serve only some reactions and releases, and a mesh serves them all.
    try:
        chosen = path_method(problem, grid, method)
        if method is None and reaction_of(problem) and not reach_of(problem, grid).is_within:
            chosen = Mesh()
    except ValueError as error:
        _check_mesh(problem, grid)
        if method:
            raise ValueError(f"{error}. {MESH_SERVES}") from None
        return Mesh()
    return chosen


def mesh_serves(problem: Problem, grid: Grid) -> bool:
    """As far as is known before it runs."""
    if grid.dim > 1:
        return False
    try:
        _check_mesh(problem, grid)
        MeshPlan(problem, grid)
    except (ValueError, TypeError):
        return False
    return True


def _check_mesh(problem: Problem, grid: Grid) -> None:
    if grid.dim > 1:
        serving = path_method(problem, grid, None)
        raise ValueError(
            f"Mesh() serves one space dimension, and this problem has {grid.dim}; use "
            f"{type(serving).__name__}(), or leave method out"
        )
    _check_spectral(problem)


def path_method(problem: Problem, grid: Grid, method: Method | None) -> Method:
    """As `checked_method`, with no mesh to fall back on."""
    if problem.is_forward:
        _check_forward(method)
        problem = carrier_of(problem)
    _check_walls(problem)
    if reaction_of(problem):
        return _for_reaction(problem, grid, method)
    walks_releases = releases_of(problem) and not conditions_of(problem)
    asks_for_steps = isinstance(method, Multilevel | Riemann) and not walks_releases
    need = None if asks_for_steps else _need_for_steps(problem, grid)
    if walks_releases:
        _check_releases(problem, method, need)
    elif releases_of(problem):
        _check_releases(problem, None, None)
    if asks_for_steps and _is_sealed(problem) and problem.space.before_subordination():
        raise ValueError("the spectral operator takes no steps in a closed Box; leave method out")
    if isinstance(method, QuasiMonteCarlo) and not need and _is_curved(problem):
        raise ValueError("QuasiMonteCarlo cannot show the bias of a curved wall; leave method out")
    if method is None:
        return Multilevel() if need else MonteCarlo()
    if isinstance(method, Riemann):
        _check_riemann(problem, grid)
    elif need:
        raise ValueError(
            f"{type(method).__name__} has no time step, and this problem needs one: {need}. "
            "Use Multilevel(), or leave method out"
        )
    return method


def estimator_for(
    problem: Problem, grid: Grid, method: Method, growths: Growths, seed: int
) -> Estimator:
    """For a method that `checked_method` gave."""
    if reaction_of(problem):
        reacting = PicardLevels if isinstance(method, Multilevel) else BranchingPaths
        return reacting(problem, grid, growths, reach_of(problem, grid))
    if isinstance(method, Riemann):
        return RiemannSums(problem, grid, growths, method.step, method.endpoint == "left")
    if isinstance(method, Multilevel):
        return Coupled(problem, grid, growths)
    if _is_curved(problem):
        return CurvedWalk(problem, grid, growths)
    sobol_seed = seed if isinstance(method, QuasiMonteCarlo) else None
    weigh = method.tail_weighting if isinstance(method, MonteCarlo) else None
    kind = VaryingDecay if fields_of(problem) else DomainWalk if problem.domain else WholeSpace
    return kind(problem, grid, growths, weigh, sobol_seed)


def _for_reaction(problem: Problem, grid: Grid, method: Method | None) -> Method:
    obstacle = None
    if fields_of(problem) or needs_whole_clock(problem):
        obstacle = "coefficients that vary (a decay q(t, x) can go into the reaction, as −q·u)"
    elif releases_of(problem):
        obstacle = "a PointSource (write a Gaussian of the same mass)"
    elif problem.domain and not problem.space.isotropic():
        obstacle = f"{type(problem.space).__name__} in a domain"
    elif conditions_of(problem) and (not _mirror(problem) or _is_curved(problem)):
        obstacle = "a wall that is curved, has a rate or a flux, or meets a drift"
    if obstacle:
        raise ValueError(
            f"a reaction cannot be solved with {obstacle}. It needs constant coefficients, on the "
            "whole space or, for FractionalLaplacian and Brownian, inside absorbing faces and flat "
            "closed walls"
        )
    if method is None:
        return MonteCarlo() if reach_of(problem, grid).prefers_branching() else Multilevel()
    if method not in (MonteCarlo(), MonteCarlo(tail_weighting=False), Multilevel()):
        raise ValueError(
            f"{method!r} does not serve a reaction; leave method out, or use MonteCarlo() for "
            "branching or Multilevel() for Picard levels"
        )
    return method


def _need_for_steps(problem: Problem, grid: Grid) -> str | None:
    """Why no estimator without a time step serves this problem; None if one does."""
    varying = fields_of(problem)
    if needs_whole_clock(problem):
        return "its order varies, or a coefficient or a wall's rate depends on t"
    if others := [name for name in varying if name != "decay"]:
        return f"its {' and '.join(others)} var{'y' if len(others) > 1 else 'ies'} with x"
    if varying and problem.is_forward:
        return "its decay varies with x"
    if varying and (problem.domain or grid.stationary):
        return "its decay varies with x, and it has a domain or t = inf"
    if varying and poisson_rate(problem, grid)[2] > _MOST_POISSON_TIMES:
        return "its decay varies with x too widely"
    if (
        grid.stationary
        and not problem.decay
        and functions(problem)[1].constant is None
        and find_settling(problem, grid).escapes
    ):
        return "it has a source at t = inf, and paths that never end"
    if problem.domain and not problem.space.isotropic():
        return f"{type(problem.space).__name__} has no exact walk in a domain"
    if conditions_of(problem):
        if releases_of(problem):
            return "it has a PointSource between walls"
        if not _mirror(problem) or (problem.is_forward and _is_curved(problem)):
            return "a wall is curved, has a rate or a flux, or meets a drift"
    return None


def _mirror(problem: Problem) -> Mirror | None:
    """How a walk would meet the walls, if the coefficients are constant."""
    domain, space = domain_of(problem), problem.space.before_subordination() or problem.space
    return mirror_for(domain, space) if domain and conditions_of(problem) else None


def _is_curved(problem: Problem) -> bool:
    return bool((mirror := _mirror(problem)) and mirror.is_curved)


def _check_spectral(problem: Problem) -> None:
    conditions, domain = conditions_of(problem), domain_of(problem)
    if not (domain and problem.space.before_subordination()):
        return
    for is_given, what in (
        (fields_of(problem) or needs_whole_clock(problem), "coefficient that varies"),
        ("drift" not in fields_of(problem) and problem.space.drifts, "drift"),
        (any(each.flux.constant != 0 for each in conditions), "flux through a wall"),
    ):
        if is_given:
            raise ValueError(f"the spectral operator takes no {what}; beta = 2 does")


def _check_walls(problem: Problem) -> None:
    _check_spectral(problem)
    if not (problem.domain and problem.space.before_subordination()):
        return
    if releases_of(problem):
        raise ValueError("the spectral operator takes no PointSource (a ForwardProblem takes one)")
    if _is_sealed(problem) and not isinstance(_mirror(problem), BoxMirror):
        raise ValueError(
            "under the spectral operator a closed room must be a Box: its paths run for a time "
            "with no mean, which only a box folds at once. Or give it an absorbing face or a rate"
        )


def _is_sealed(problem: Problem) -> bool:
    domain = domain_of(problem)
    is_closed = all(each.is_closed for each in conditions_of(problem))
    return bool(domain and is_closed and not absorbs(domain))


def _check_releases(problem: Problem, method: Method | None, cause: str | None) -> None:
    if fields_of(problem) or needs_whole_clock(problem):
        cause = "coefficients that vary have no known density"
    elif not problem.space.log_density():
        cause = f"this {type(problem.space).__name__} has no known density"
        if problem.space.noise_name == "covariance":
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


def _check_riemann(problem: Problem, grid: Grid) -> None:
    if problem.domain or grid.stationary or fields_of(problem):
        raise ValueError(
            "Riemann serves constant coefficients and finite times, on the whole space only; "
            "leave method out, and MonteCarlo() or Multilevel() is chosen"
        )
    if functions(problem)[1].uses_time:
        raise ValueError(
            "Riemann takes a source g(x) that does not depend on t; "
            "use the default method, MonteCarlo(), for g(t, x)"
        )

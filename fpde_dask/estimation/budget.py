"""The paths and the step that guarantee an error, by Chebyshev's inequality (Remark 3.5)."""

import bisect
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from fpde_dask import _checks
from fpde_dask._checks import Array
from fpde_dask.equation.grid import Grid
from fpde_dask.equation.problem import Problem, check_problem, model_of
from fpde_dask.estimation.methods import MonteCarlo, Riemann
from fpde_dask.profiles.search import zoom
from fpde_dask.trials.bounds import Bounds
from fpde_dask.trials.declared import check_declared

Rule = Literal["cheapest", "theorem", "sufficient", "unbiased"]

# h^κ as a function of N.
_STEP_RULES: dict[str, Callable[[float], float]] = {
    "theorem": lambda paths: paths**-2.0,
    "sufficient": lambda paths: 1 / (math.sqrt(paths) * math.log(paths)),
}


@dataclass(frozen=True)
class Budget:
    """`paths` and `step` (None if there is none), and their `cost` in expected increments of X."""

    paths: int
    step: float | None
    cost: float

    @property
    def method(self) -> MonteCarlo | Riemann:
        """The method to pass to `solve` with `paths`."""
        return Riemann(self.step) if self.step else MonteCarlo(tail_weighting=False)


def plan(
    problem: Problem,
    t: Any,
    x: Any,
    *,
    error: float,
    confidence: float = 0.95,
    rule: Rule = "cheapest",
) -> Budget:
    """N and h for which P(|estimate − u| > `error`) ≤ 1 − `confidence` at each grid point.

    The guarantee rests on `problem.regularity` and on no sample. `rule` chooses the step:
    "cheapest" minimises the cost of `Riemann`; "theorem" is h = N^(−2β/γ) of Theorem 3.1;
    "sufficient" is h = (√N log N)^(−β/γ), which also gives that theorem's √N h^(γ/β) → 0;
    "unbiased" plans for `MonteCarlo`, which has no step and costs least of all.

    >>> bounds = fd.Regularity(growth=0, offset=1, scale=0)
    >>> bounded = fd.Problem(problem.time, problem.space, "cos(x)", regularity=bounds)
    >>> paths = fd.plan(bounded, 1, 0, error=0.01, rule="unbiased").paths
    """
    check_problem(problem)
    model = model_of(problem)
    if model.is_forward:
        raise ValueError("a ForwardProblem has no a-priori bounds; solve it with atol or rtol")
    rules = ("cheapest", *_STEP_RULES, "unbiased")
    if rule not in rules:
        raise ValueError(f"unknown rule {rule!r}; {_checks.suggestion(str(rule), rules)}")
    error = _checks.positive("error", error)
    target = error * math.sqrt(1 - _checks.probability("confidence", confidence))
    grid = Grid(t, x, dim=model.space.dim, start=model.start)
    if grid.stationary:
        raise ValueError("the a-priori bounds need finite times; leave t = inf out")
    search = _Search(Bounds(model, grid), target, model.time.typical_passage(grid.abar.max()))
    check_declared(model, grid)
    has_source = model.source.constant != 0
    if rule == "unbiased" or not has_source or not search.passage:
        paths = search.whole(search.paths(0.0))
        return Budget(paths, None, float(paths * (1 + has_source)))
    paths, step = search.cheapest() if rule == "cheapest" else search.by_rule(_STEP_RULES[rule])
    return Budget(paths, step, paths * (1 + search.passage / step))


@dataclass(frozen=True)
class _Search:
    bounds: Bounds
    target: float  # the root mean square error to reach
    passage: float  # E T

    def paths(self, step: float) -> float:
        room = self.target**2 - self.bounds.bias(step) ** 2
        return float((self.bounds.sigma(step) ** 2 / room).max()) if room.min() > 0 else math.inf

    def whole(self, paths: float) -> int:
        if not math.isfinite(paths):
            raise ValueError("no run can guarantee so small an error; allow a larger one")
        return max(2, math.ceil(paths))

    def cheapest(self) -> tuple[int, float]:
        def costs(logs: Array) -> Array:
            steps = np.exp(logs[0]).tolist()
            return np.array([[self.paths(h) * (1 + self.passage / h) for h in steps]])

        # The cost has one minimum in log h, but is infinite beyond it, which SciPy's searches shun.
        low, high = math.log(self.passage) + np.array([[-600.0], [5.0]])
        step = math.exp(zoom(costs, low, high, rounds=6).item())
        return self.whole(self.paths(step)), step

    def by_rule(self, rule: Callable[[float], float]) -> tuple[int, float]:
        # A constant source has only the error of the last partial step, which is linear in h.
        kappa = self.bounds.kappa or 1.0

        def step(paths: int) -> float:
            if (value := rule(paths) ** (1 / kappa)) < 1e-290:
                raise ValueError("this rule's step is below 1e-290; use rule='cheapest'")
            return value

        def is_enough(paths: int) -> bool:
            return self.paths(step(paths)) <= paths

        most = 2
        while not is_enough(most):
            most = self.whole(2.0 * most)
        # With strides, since the length of a range must fit a machine integer.
        counts = range(most, most // 2, -1 - most // 2**60)[::-1]
        paths = counts[bisect.bisect_left(counts, True, key=is_enough)]
        return paths, step(paths)

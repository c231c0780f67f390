"""`Multilevel` on one core: against Euler's scheme in NumPy, by tolerance, and by dimension."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import fpde_dask as fd
from benchmarks import peers
from benchmarks.harness import Rounds, Row, growth, one_core, repeated, side_by_side, timed, workers
from benchmarks.stepped import case

ATOL = 1e-3
RIVALS = {
    "periodic-drift": (case("periodic-drift", 1, 0), np.sin, None, 100),
    "periodic-diffusivity": (
        case("periodic-diffusivity", 0, 0),
        None,
        lambda x: 1 + 0.5 * np.cos(x),
        20,
    ),
}


def euler_seconds(drift: Any, diffusivity: Any, exact: float) -> tuple[Rounds, int, float]:
    """With the bias c/n, the cheapest run leaves a third of the tolerance to it. That run would
    take minutes, so its time is its steps times the measured time of one."""
    rng = np.random.default_rng(1)
    samples = peers.euler(drift, diffusivity, 16, 2**21, rng)
    steps = round(3 * 16 * abs(samples.mean() - exact) / ATOL)
    paths = (1.96 * samples.std() / (2 / 3 * ATOL)) ** 2
    seconds = side_by_side(lambda: peers.euler(drift, diffusivity, steps, 2**15, rng))[0]
    return seconds * paths / 2**15, steps, paths


def run() -> Iterator[Row]:
    with one_core(), workers(1) as client:

        def solve(study: Any, atol: float) -> Any:
            return fd.solve(study.problem, study.t, study.x, atol=atol, seed=1, client=client)

        for name, (study, drift, diffusivity, target) in RIVALS.items():
            ours, ds = repeated(lambda s=study: solve(s, ATOL))
            theirs, steps, paths = euler_seconds(drift, diffusivity, study.exact)
            found = f"{theirs / ours:.0f}× ({ours:.2f} s, off by "
            found += f"{abs(ds.u.item() - study.exact):.0e}; Euler {theirs:.0f} s "
            found += f"for {paths:.2g} paths of {steps} steps)"
            yield Row(f"{name} to {ATOL:g}", found, f"≥ {target}×", theirs / ours >= target)
            tolerances = np.array([3e-2, 3e-3, 3e-4])
            times = [timed(lambda s=study, a=atol: solve(s, a))[0] for atol in tolerances]
            slopes = -np.diff(np.log(times)) / np.diff(np.log(tolerances))
            found = ", ".join(f"{seconds:.2g}" for seconds in times)
            yield Row(
                f"{name} to 3·10⁻², 3·10⁻³, 3·10⁻⁴",
                f"{found} s: exponents {slopes[0]:.1f}, {slopes[1]:.1f}",
            )
        dims = (10, 100, 1000)
        times = side_by_side(*(lambda d=dim: _confined(d, client) for dim in dims))
        slope = growth(dims, times)
        found = ", ".join(f"{seconds:.2g}" for seconds in times) + f" s: exponent {slope:.2f}"
        yield Row(
            "2¹⁵ Ornstein–Uhlenbeck paths in 10, 100, 1,000 dimensions",
            found,
            "linear",
            slope < 1.15,
        )


def _confined(dim: int, client: Any) -> Any:
    space = fd.FractionalLaplacian(1.2, dim, drift=[f"-0.7*x{j + 1}" for j in range(dim)])
    problem = fd.Problem(fd.Caputo(0.5), space, "cos(x1)")
    return fd.solve(problem, 1, {"x1": 2}, paths=2**15, seed=1, client=client)

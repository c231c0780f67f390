"""`Mesh()` on one core, through `solve` and `fit`, and how often its error estimate holds."""

import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

import fpde_dask as fd
from benchmarks import finite_differences, harness
from benchmarks.closed_forms import inverted, known
from benchmarks.harness import Row, case_problem, on_all_cores, references, side_by_side

_FILES = "coefficients domains forward hard-data hard-steps reactions releases transient walls"
GENERATED = 900
TIMES, DEPTH = np.linspace(0.12, 6, 50), 1.5
TRUTH = {"alpha": 0.6, "v": 1.0, "D": 0.2}
VARY = {"alpha": (0.45, 0.1, 0.95), "v": (0.7, 0.05, 10), "D": (0.4, 0.01, 5)}


def cases_on_the_line() -> dict[str, dict[str, Any]]:
    cases = [*harness.CASES.values(), *(c for n in _FILES.split() for c in references(n).values())]
    return {
        case["name"]: case
        for case in cases
        if case["space"].get("dim", 1) == 1
        and "directions" not in case["space"]
        and "riemann_step" not in case
    }


def solved(case: dict[str, Any]) -> xr.Dataset:
    problem, cell = case_problem(case), case.get("cell")
    return fd.solve(problem, case["t"], case["x"], cell=cell, method=fd.Mesh())


def is_right(case: dict[str, Any], ds: xr.Dataset) -> bool:
    """Within the error estimate, which meets the tolerance, and what the reference itself errs."""
    stated = re.search(r"(?:good|reached) to (\S+)", case["computed_by"])
    exact = np.reshape(case["u"], ds.u.shape)
    own = float(stated[1]) if stated else 1e-7 * np.abs(exact).max()
    is_within = (abs(ds.u - exact) <= ds.bias_estimate + own).all()
    return bool(is_within) and ds.stop_reason == "tolerance"


def column(alpha: float, v: float, D: float) -> fd.Problem:
    """Mobile and immobile water, with a flux inlet at 0 and a closed end at 3."""
    inlet = fd.Reflecting(fd.Interval(0, np.inf), rate="v/D", flux="v/D")
    return fd.Problem(
        fd.MixedCaputo([1, "alpha"], [1, 0.8]),
        fd.FractionalLaplacian(2, diffusivity="D", drift="-v"),
        0,
        domain=inlet & fd.Reflecting(fd.Interval(-np.inf, 3)),
        parameters={"alpha": alpha, "v": v, "D": D},
    )


def breakthrough(alpha: float = 0.6, v: float = 1.0, d: float = 0.2) -> Any:
    """The column's curve, by Laplace inversion."""

    def transform(s: complex) -> complex:
        root = np.sqrt(v * v + 4 * d * (s + 0.8 * s**alpha))
        rising, falling = (v + root) / (2 * d), (v - root) / (2 * d)
        echo = -falling / rising * np.exp(3 * (falling - rising))
        inflow = v - d * falling + echo * (v - d * rising)
        return v / s * (np.exp(falling * DEPTH) + echo * np.exp(rising * DEPTH)) / inflow

    return np.array([inverted(transform, t) for t in TIMES])


def _script(cells: int) -> Any:
    faces = np.linspace(0, 3, cells + 1)
    centres, flow = (faces[1:] + faces[:-1]) / 2, (0.2, -1, 1)
    states = (
        finite_differences.between_walls(lambda s: s + 0.8 * s**0.6, t, faces, flow, 0.0, (5, 5))
        for t in TIMES
    )
    return np.array([np.interp(DEPTH, centres, each) for each in states])


def _references() -> Iterator[Row]:
    cases, seconds, wrong = cases_on_the_line(), {}, []
    solved(cases["column"])
    for name, case in cases.items():
        times, ds = harness.repeated(lambda case=case: solved(case))
        seconds[name] = float(times)
        wrong += [name] * (not is_right(case, ds))
    yield Row(f"of {len(cases)} reference cases, wrong", ", ".join(wrong) or "0", "0", not wrong)
    median, slowest = np.median(list(seconds.values())), max(seconds, key=seconds.__getitem__)
    yield Row("their median time", f"{median:.3f} s", "≤ 0.2 s", median <= 0.2)
    yield Row(
        f"the slowest, {slowest}", f"{seconds[slowest]:.1f} s", "≤ 5 s", seconds[slowest] <= 5
    )


def _column() -> Iterator[Row]:
    exact = breakthrough()
    cells = next(n for n in 2 ** np.arange(3, 14) if np.abs(_script(n) - exact).max() < 1e-3)

    def meshed() -> xr.Dataset:
        return fd.solve(column(**TRUTH), TIMES, DEPTH, method=fd.Mesh(), atol=1e-5)

    error = np.abs(meshed().u.values.ravel() - exact).max()
    yield Row("50 times of the column: the error", f"{error:.0e}", "≤ 1e-5", error <= 1e-5)
    ours, theirs = side_by_side(meshed, lambda: _script(cells), rounds=15, warm=True)
    found = f"{ours / theirs:.1f} ({1e3 * float(ours):.0f} ms, {1e3 * float(theirs):.0f} ms)"
    measure = f"its time over that of a script for 1e-3, on {cells} cells"
    yield Row(measure, found, "≤ 3", bool(ours <= 3 * theirs))

    noisy = exact + 0.01 * np.random.default_rng(1).standard_normal(len(TIMES))
    data = xr.DataArray(noisy, {"t": TIMES}).assign_coords(x=DEPTH)
    times, _ = harness.repeated(lambda: fd.fit(column(**TRUTH), data, vary=VARY, method=fd.Mesh()))
    yield Row("a fit of three parameters to it", f"{times:.1f} s", "≤ 2 s", bool(times <= 2))


def error_over_estimate(seed: int) -> float:
    """The largest. It is NaN if the problem is refused, or a value withheld."""
    problem, t, x, exact, cell = known(seed)
    try:
        ds = harness.serial(problem, t, x, cell=cell, method=fd.Mesh())
    except ValueError:
        return np.nan
    errors = np.abs(ds.u.values - np.reshape(exact, ds.u.shape))
    return float(np.max(errors / (ds.bias_estimate.values + 1e-11)))


def _coverage() -> Iterator[Row]:
    ratios = np.array(on_all_cores(error_over_estimate, GENERATED))
    share, served = np.mean(ratios <= 1), np.isfinite(ratios)
    measure = f"of {GENERATED} generated problems, the estimate holds every error in"
    yield Row(measure, f"{share:.1%}", "≥ 99%", share >= 0.99)
    yield Row("refused or withheld", str(np.count_nonzero(~served)))
    found = f"{np.median(ratios[served]):.2f}; at most {ratios[served].max():.1f}"
    yield Row("the error over its estimate, in the median", found)


def run() -> Iterator[Row]:
    with harness.one_core(), warnings.catch_warnings(category=fd.AccuracyWarning, action="ignore"):
        yield from _references()
        yield from _column()
    yield from _coverage()

"""Point releases, tempered clocks and scans, each beside what a user would otherwise do."""

import math
import multiprocessing
from collections.abc import Callable, Iterator
from typing import Any

import lmfit
import numpy as np
import pymittagleffler

import fpde_dask as fd
from benchmarks.harness import Row, one_core, paper, repeated, serial, side_by_side, workers
from fpde_dask._checks import Array
from fpde_dask.runs import allocator

TIMES, WELL = np.geomspace(1, 60, 100), 5.0
TRUTH = {"alpha": 0.8, "beta": 1.6, "diffusivity": 0.3, "speed": 1.0}


def river(alpha: float, beta: float, diffusivity: float, speed: float) -> fd.Problem:
    return fd.Problem(
        fd.Caputo(alpha), fd.RieszFeller(beta, 1, diffusivity, -1, -speed), fd.PointSource()
    )


def by_fourier(
    alpha: float, beta: float, diffusivity: float, speed: float, nodes: int = 160
) -> Array:
    """The curve at the well, from Mittag-Leffler modes. They fall only like a power of k, so k
    runs along a ray into the complex plane, on which the wave decays."""
    k = np.geomspace(1e-6, 40, nodes) * np.exp(-0.25j)
    rate = diffusivity * k**beta * (1 - 1j * math.tan(math.pi * beta / 2)) - 1j * speed * k
    modes = pymittagleffler.mittag_leffler(-np.outer(TIMES**alpha, rate), alpha, 1)
    return (
        (modes * k * np.exp(-1j * k * WELL)).real.sum(axis=1)
        * math.log(4e7)
        / (nodes - 1)
        / math.pi
    )


def fit(curve: Callable[..., Array], data: Array) -> Any:
    guess = lmfit.create_params(
        alpha={"value": 0.7, "min": 0.3, "max": 0.99},
        beta={"value": 1.8, "min": 1.2, "max": 1.99},
        diffusivity={"value": 0.5, "min": 0.05},
        speed={"value": 0.8, "min": 0.05},
    )
    return lmfit.minimize(
        lambda p: np.log(curve(**p.valuesdict()) / data) / 0.03,
        guess,
        epsfcn=1e-6,
        xtol=1e-4,
        ftol=1e-4,
    )


def run() -> Iterator[Row]:
    with one_core(), workers(1) as client:

        def solve(problem: fd.Problem, t: Any = 1, x: Any = 0, **options: Any) -> Any:
            return fd.solve(problem, t, x, seed=1, client=client, **options)

        yield _against_a_narrow_gaussian(solve)
        yield from _against_fourier(solve)
        paths = 2**25
        for tempering in (1e-3, 1, 1e3):
            clock = fd.TemperedCaputo(0.5, tempering)
            problems = fd.Problem(clock, paper().space, paper().initial), paper()
            ours, plain = side_by_side(*(lambda p=p: solve(p, paths=paths) for p in problems))
            found = f"{ours / plain:.2f}× ({ours / paths * 1e9:.0f} against "
            found += f"{plain / paths * 1e9:.0f} ns)"
            yield Row(f"a tempered path, λā = {tempering:g}", found, "≤ 3×", ours <= 3 * plain)
    yield _scan()


def _against_a_narrow_gaussian(solve: Any) -> Row:
    space, paths = fd.FractionalLaplacian(1.5, dim=3), 2**24
    data = fd.PointSource(), "exp(-r^2/2e-4) / (2*pi*1e-4)^1.5"
    problems = [fd.Problem(fd.Caputo(0.5), space, each) for each in data]
    ours, theirs = side_by_side(*(lambda p=p: solve(p, x=[1, 0, 0], paths=paths) for p in problems))
    # Too few paths hit the Gaussian to show its variance, but its square is a Gaussian too.
    point = solve(problems[0], x=[1, 0, 0], paths=paths)
    variance = point.u.item() / (4 * math.pi * 1e-4) ** 1.5
    gain = variance * theirs / (point.sigma.item() ** 2 * ours)
    return Row(
        "a 3-D release: variance × time against a Gaussian of width 0.01",
        f"{gain:,.0f}×",
        "≥ 10,000×",
        gain >= 1e4,
    )


def _against_fourier(solve: Any) -> Iterator[Row]:
    sobol, exact = fd.QuasiMonteCarlo(), by_fourier(**TRUTH, nodes=4000)
    nodes = next(
        n for n in range(80, 4000, 40) if abs(by_fourier(**TRUTH, nodes=n) / exact - 1).max() < 1e-3
    )

    def curve(paths: int | None = None, rtol: float | None = None, **values: float) -> Array:
        return solve(river(**values), TIMES, WELL, paths=paths, rtol=rtol, method=sobol).u.values[
            :, 0
        ]

    if abs(curve(rtol=1e-3, **TRUTH) / exact - 1).max() > 3e-3:
        raise AssertionError("the peer solves another problem")
    ours, theirs = side_by_side(
        lambda: curve(rtol=1e-3, **TRUTH), lambda: by_fourier(**TRUTH, nodes=nodes)
    )
    yield Row(
        "a breakthrough curve of 100 times, to 0.1%",
        f"`solve` {ours:.2g} s, Fourier inversion {theirs:.2g} s",
    )
    data = exact * np.exp(0.03 * np.random.default_rng(1).standard_normal(len(exact)))
    ours, found = repeated(lambda: fit(lambda **values: curve(paths=2**12, **values), data))
    theirs = repeated(lambda: fit(lambda **values: by_fourier(**values, nodes=nodes), data))[0]
    worst = max(abs(p.value - TRUTH[name]) / p.stderr for name, p in found.params.items())
    shown = f"`solve` {ours:.2g} s in {found.nfev} curves, Fourier inversion {theirs:.2g} s"
    yield Row("the fit of four parameters", f"{shown}; at most {worst:.1f} standard errors off")


def _scan() -> Row:
    orders = np.linspace(0.3, 0.9, 100)

    paths = 2**16 * round(0.1 * 64 / float(repeated(lambda: _bare(0.5, 2**22))[0]))
    with multiprocessing.get_context("spawn").Pool(2) as pool, workers(2) as client:
        jobs = [(alpha, paths) for alpha in orders]
        ours, theirs = side_by_side(
            lambda: fd.scan(
                paper("cos(x)"), 1, 0, over={"alpha": orders}, paths=paths, seed=1, client=client
            ),
            lambda: pool.starmap(_bare, jobs, 1),
        )
    found = f"{ours / theirs - 1:+.0%} ({ours:.1f} against {theirs:.1f} s)"
    return Row(
        "a scan of 100 values of 0.1 s, against two bare processes",
        found,
        "≤ +20%",
        ours <= 1.2 * theirs,
    )


def _bare(alpha: float, paths: int) -> None:
    with allocator.retaining_memory():
        serial(fd.Problem(fd.Caputo(alpha), paper().space, "cos(x)"), 1, 0, paths=paths, seed=1)

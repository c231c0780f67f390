"""Memory against paths, grid and dimension, and time against dimension."""

import multiprocessing
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import fpde_dask as fd
from benchmarks.harness import (
    ROOT_OF_X,
    Row,
    gaussian,
    gaussian_at_origin,
    growth,
    paper,
    repeated,
    side_by_side,
    workers,
)


def peak_megabytes() -> float:
    """This process's largest resident size since the last call (Linux)."""
    status = Path("/proc/self/status").read_text()
    Path("/proc/self/clear_refs").write_text("5")
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def run() -> Iterator[Row]:
    with workers(2) as client:
        yield _by_paths(client)
    for method in (fd.MonteCarlo(), fd.QuasiMonteCarlo()):
        with workers(2) as client:
            t, x = np.linspace(1, 10, 1000), np.linspace(0, 10, 1000)
            fd.solve(
                paper(source=ROOT_OF_X), t, x, paths=2**15, seed=1, method=method, client=client
            )
            peak = max(client.run(peak_megabytes).values())
        measure = f"a worker on a 1,000 × 1,000 grid, `{type(method).__name__}`"
        yield Row(measure, f"{peak:.0f} MB", "< 1 GB", peak < 1000)
    yield from _by_points()
    with workers(2) as client:
        yield from _by_dimension(client)


def _threaded_peak(times: int, paths: int) -> float:
    """What a point adds, on that many times and 10⁴ places, with all in one process."""
    fd.solve(paper("cos(x)"), [1, 2], np.arange(10**4), paths=10**5, seed=1)
    peak_megabytes()
    before = peak_megabytes()
    fd.solve(
        paper("cos(x)"), np.linspace(1, 10, times), np.linspace(0, 9, 10**4), paths=paths, seed=1
    )
    return (peak_megabytes() - before) * 1e6 / (times * 10**4)


def _by_points() -> Iterator[Row]:
    for times, paths in ((100, 3800), (1000, 900)):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            each = pool.apply(_threaded_peak, (times, paths))
        yield Row(
            f"each of {times * 10**4:,} grid points", f"{each:.0f} bytes", "≤ 155", each <= 155
        )


def _by_paths(client: Any) -> Row:
    peaks = []
    for paths in (10**8, 10**9, 10**10):  # the first run loads the dashboard
        peak_megabytes()
        fd.solve(paper(), 5, 0, paths=paths, seed=1, client=client)
        peaks.append(peak_megabytes())
    found = f"{peaks[1]:.0f} and {peaks[2]:.0f} MB"
    return Row(
        "client and scheduler at 10⁹ and 10¹⁰ paths", found, "flat", peaks[2] < 1.03 * peaks[1]
    )


def _by_dimension(client: Any) -> Iterator[Row]:
    def solve(dim: int, **options: Any) -> Any:
        return fd.solve(gaussian(dim), 2, {"x1": 0}, seed=1, client=client, **options)

    dims, paths = (100, 1000, 10_000), 2**18
    times = side_by_side(*(lambda dim=dim: solve(dim, paths=paths) for dim in dims))
    slope = growth(dims, times)
    found = ", ".join(f"{seconds:.2f}" for seconds in times) + f" s: exponent {slope:.2f}"
    yield Row("2¹⁸ paths in 100, 1,000 and 10,000 dimensions", found, "linear", slope < 1.1)
    peak = max(client.run(peak_megabytes).values())
    yield Row("a worker in those runs", f"{peak:.0f} MB", "< 500 MB", peak < 500)
    seconds, ds = repeated(lambda: solve(100_000, rtol=0.0196))
    u, stderr, exact = ds.u.item(), ds.stderr.item(), gaussian_at_origin(100_000, 2)
    peak = max(client.run(peak_megabytes).values())
    found = f"{seconds:.1f} s, {ds.paths:,} paths, {peak:.0f} MB"
    found += f": {u:.4f} ± {stderr:.4f}, exact {exact:.4f}"
    met = stderr <= 0.01 * u and abs(u - exact) < 4 * stderr
    yield Row("100,000 dimensions to a 1% standard error", found, "solved", met)

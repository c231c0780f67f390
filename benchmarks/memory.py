"""Memory against paths, grid and dimension, and time against dimension."""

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
    paper,
    side_by_side,
    timed,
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
    with workers(2) as client:
        yield from _by_dimension(client)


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
    times = side_by_side(*(lambda dim=dim: solve(dim, paths=paths) for dim in dims), rounds=2)
    slope = np.polyfit(np.log(dims), np.log(times), 1)[0]
    found = ", ".join(f"{seconds:.2f}" for seconds in times) + f" s: exponent {slope:.2f}"
    yield Row("2¹⁸ paths in 100, 1,000 and 10,000 dimensions", found, "linear", slope < 1.1)
    peak = max(client.run(peak_megabytes).values())
    yield Row("a worker in those runs", f"{peak:.0f} MB", "< 500 MB", peak < 500)
    seconds, ds = timed(lambda: solve(100_000, rtol=0.0196))
    u, stderr, exact = ds.u.item(), ds.stderr.item(), gaussian_at_origin(100_000, 2)
    peak = max(client.run(peak_megabytes).values())
    found = f"{seconds:.1f} s, {ds.paths:,} paths, {peak:.0f} MB"
    found += f": {u:.4f} ± {stderr:.4f}, exact {exact:.4f}"
    met = stderr <= 0.01 * u and abs(u - exact) < 4 * stderr
    yield Row("100,000 dimensions to a 1% standard error", found, "solved", met)

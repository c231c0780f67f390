"""From a command to its result, in a new process whose compiled kernels are on disk."""

import functools
import subprocess
import sys
import tempfile
from collections.abc import Iterator

from benchmarks.harness import Row, side_by_side

_EXAMPLES = ("paper-4.2", "l-shape", "barrier-option", "column-inlet", "ball-100d")


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:

        def python(*words: str) -> functools.partial:
            line = [sys.executable, *words]
            return functools.partial(
                subprocess.run, line, cwd=folder, check=True, capture_output=True
            )

        command = functools.partial(python, "-m", "fpde_dask")
        xarray, libraries, helping, *runs = side_by_side(
            python("-c", "import xarray"),
            python("-c", "import xarray, distributed, numba, bokeh.plotting"),
            command("--help"),
            *(command("run", "--example", name, "-o", "u.nc") for name in _EXAMPLES),
        )
    found = f"{helping / xarray:.2f}× ({helping:.2f} against {xarray:.2f} s)"
    yield Row("`--help`, against importing xarray", found, "< 1×", helping < xarray)
    for name, seconds in zip(_EXAMPLES, runs, strict=True):
        found = f"{seconds / libraries:.1f}× ({seconds:.1f} against {libraries:.1f} s)"
        yield Row(f"the example {name}, against importing the libraries", found)

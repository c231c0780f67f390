import platform
import re
import shutil
import subprocess
import sys

import numba
import numpy as np
import pytest
from scipy.stats import qmc

from fpde_dask.estimation import sums
from fpde_dask.sampling import arrays, jit, laws, sobol, subordinator, uniforms
from tests.support import ROOT

ROW, TABLE = np.full(8, 0.25), np.full((2, 8), 0.25)
EDGES = np.array([0, 8], dtype=np.uint64)
KERNELS = [
    (laws._other_index, (1.5, 0.1, 1.0, 0.1, 1.0, ROW, ROW, ROW, ROW)),
    (laws._index_one, (0.5, ROW, ROW, ROW, ROW)),
    (laws._box_muller, (ROW, ROW)),
    (laws.scale_each, (TABLE, TABLE, ROW, 1.0)),
    (laws.scale_all, (TABLE, ROW, ROW, 1.5, 1.0)),
    (subordinator.log_mittag_leffler, (0.5, ROW, ROW)),
    (subordinator.log_passage, (TABLE, ROW[:2])),
    (uniforms.tilt, (ROW, 3.0, 3.0, ROW)),
    (arrays.exp, (ROW,)),
    (arrays.log_uniform, (ROW,)),
    (sums.power_sums, (TABLE, ROW, EDGES, TABLE)),
]


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 vector code")
@pytest.mark.parametrize(("kernel", "arguments"), KERNELS, ids=[k.__name__ for k, _ in KERNELS])
def test_kernels_use_vector_instructions_and_release_the_gil(kernel, arguments):
    assert kernel.targetoptions["nogil"]
    fresh = jit.kernel(kernel.py_func, cache=False)  # cached code cannot be inspected
    signature = tuple(map(numba.typeof, arguments))
    fresh.compile(signature)
    code = fresh.inspect_llvm(signature)
    assert re.search(r"fmul <\d+ x double>", code)
    assert not re.search(r"call .*@(llvm\.)?(log|exp|sin|cos|pow)[.(]", code)


def test_a_function_with_nowhere_to_be_cached_still_compiles():
    scope = {}
    exec("def double(x): return 2 * x", scope)
    assert jit.kernel(scope["double"])(2.0) == 4.0


def test_sobol_points_are_scipys():
    scrambles = sobol.Scrambles(5, [np.random.default_rng(seed) for seed in (1, 2)])
    theirs = qmc.Sobol(5, bits=53, rng=np.random.default_rng(2)).random(256)
    parts = [scrambles.points(1, first, np.array([64])) for first in range(0, 256, 64)]
    ours = (np.hstack(parts).T - 2.0**-54) + 0.5
    assert sorted(map(tuple, ours)) == sorted(map(tuple, theirs))


def test_a_kernel_cached_by_one_version_never_runs_under_another(tmp_path):
    package = tmp_path / "fpde_dask"
    shutil.copytree(ROOT / "fpde_dask", package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "__init__.py").write_text("")
    script = (
        "import numpy; from fpde_dask.sampling import arrays; print(*arrays.exp(numpy.zeros(1)))"
    )

    def exp_of_zero():
        return float(subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path))

    assert exp_of_zero() == 1
    assert list(package.rglob("arrays.exp*.nbi"))
    inlined = package / "sampling" / "elementary.py"
    inlined.write_text(inlined.read_text().replace("scale, scale)", "scale, 2 * scale)"))
    assert exp_of_zero() == 2


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[:-30], lambda data: data[:30] + b"cnowhere\nx\n."],
    ids=["empty", "cut short", "garbled"],
)
def test_a_damaged_cache_is_compiled_again_and_mended(tmp_path, monkeypatch, suffix, damage):
    def fresh():
        def halved(x):
            return x / 2

        return jit.kernel(halved)

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    fresh()(1.0)
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    for hits in (0, 1):
        kernel = fresh()
        assert (kernel(3.0), len(kernel.stats.cache_hits)) == (1.5, hits)

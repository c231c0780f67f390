"""The compiler options, in one place.

There is no fast-math: it would undo range reductions and assume NaN away. Fused multiply-adds
and reordered sums are asked for one by one, through `intrinsics`.
"""

import contextlib
import functools
import hashlib
import logging
from collections.abc import Callable
from typing import Any

import numba
from numba.core import codegen

from fpde_dask import _version

Kernel = Callable[..., Any]

_config: Any = numba.config
if _config.DISABLE_JIT:
    raise RuntimeError(
        "NUMBA_DISABLE_JIT is set, but fpde-dask's kernels exist only as compiled code; unset it"
    )


def kernel(function: Kernel, *, cache: bool = True, **options: Any) -> Kernel:
    """Compile a loop that releases the GIL; without zero-division checks it can be vectorised."""
    options.update(nogil=True, error_model="numpy")
    if cache:
        # numba judges its cache by the date of the kernel's own file, and so misses a change in
        # what the kernel inlines. It names the cache after the function, so the name says which.
        digest = _version.source_digest("sampling", function.__code__.co_filename)
        function.__qualname__ += f"_{digest}_{_processor()}"
    try:
        compiled: Any = numba.njit(function, cache=cache, **options)
    except RuntimeError:
        # No cache folder is writable (a read-only install and home): compile in each process.
        return numba.njit(function, **options)
    if not cache:
        return compiled
    store = compiled._cache
    load, save = store.load_overload, store.save_overload

    # A cache that is full, unreadable or damaged costs only the time to compile.
    def load_if_sound(*signature: Any) -> Any:
        try:
            return load(*signature)
        except Exception:  # damage can surface as almost anything
            with contextlib.suppress(OSError):
                store.flush()  # saving reads the index first, so a damaged one would stay for ever
            return None

    def save_if_possible(*compiled_now: Any) -> None:
        _tell_of_compiling()
        with contextlib.suppress(Exception):
            save(*compiled_now)

    store.load_overload = load_if_sound
    store.save_overload = save_if_possible
    return compiled


@functools.cache
def _processor() -> str:
    """Two kinds that wrote one cache file at once could be handed each other's machine code."""
    features = (
        codegen.get_host_cpu_features() if _config.CPU_FEATURES is None else _config.CPU_FEATURES
    )
    name = _config.CPU_NAME or codegen.ll.get_host_cpu_name()
    return hashlib.sha256(f"{name} {features}".encode()).hexdigest()[:6]


@functools.cache
def _tell_of_compiling() -> None:
    logging.getLogger("fpde_dask").warning(
        "Compiling for this processor: up to half a minute, once for each kind of problem."
    )


def inline(function: Kernel) -> Kernel:
    """Compile a scalar function that melts into the loop that calls it."""
    return kernel(function, forceinline=True)


def uncounted(function: Kernel) -> Kernel:
    """Compile a loop that allocates nothing, so that its helpers count no references to arrays.

    Each count is an atomic operation, and a helper that is handed a dozen arrays makes two dozen.
    """
    return kernel(function, _nrt=False)

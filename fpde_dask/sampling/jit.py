"""The compiler options, in one place.

There is no fast-math: it would undo range reductions and assume NaN away. Fused multiply-adds
and reordered sums are asked for one by one, through `intrinsics`.
"""

import contextlib
import pickle
from collections.abc import Callable
from typing import Any

import numba

from fpde_dask import _version

Kernel = Callable[..., Any]


def kernel(function: Kernel, *, cache: bool = True, **options: Any) -> Kernel:
    """Compile a loop that releases the GIL; without zero-division checks it can be vectorised."""
    options.update(nogil=True, error_model="numpy")
    if cache:
        # numba judges its cache by the date of the kernel's own file, and so misses a change in
        # what the kernel inlines. It names the cache after the function, so the name says which.
        digest = _version.source_digest("sampling", function.__code__.co_filename)
        function.__qualname__ += f"_{digest}"
    try:
        compiled: Any = numba.njit(function, cache=cache, **options)
    except RuntimeError:
        # No cache folder is writable (a read-only install and home): compile in each process.
        return numba.njit(function, **options)
    store = compiled._cache
    store.save_overload, store.load_overload = map(
        _optional, (store.save_overload, store.load_overload)
    )
    return compiled


def _optional(use_cache: Kernel) -> Kernel:
    """A cache that is full, unreadable or cut short costs only the time to compile."""

    def guarded(*arguments: Any) -> Any:
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            return use_cache(*arguments)
        return None

    return guarded


def inline(function: Kernel) -> Kernel:
    """Compile a scalar function that melts into the loop that calls it."""
    return kernel(function, forceinline=True)

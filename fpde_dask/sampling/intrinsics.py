"""Single LLVM instructions that numba does not expose."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from fpde_dask.sampling.jit import Kernel

_F64, _U64, _DOUBLE = types.float64, types.uint64, ir.DoubleType()


def _call(builder: Any, name: str, *args: Any) -> Any:
    signature = ir.FunctionType(_DOUBLE, [_DOUBLE] * len(args))
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args)


def _emit(signature: Any, build: Callable[..., Any]) -> tuple[Any, Kernel]:
    return signature, lambda context, builder, _, args: build(builder, *args)


def _intrinsic(definition: Kernel) -> Kernel:
    return intrinsic(definition)


@_intrinsic
def to_bits(_: Any, x: Any) -> Any:
    return _emit(_U64(_F64), lambda builder, x: builder.bitcast(x, ir.IntType(64)))


@_intrinsic
def from_bits(_: Any, bits: Any) -> Any:
    return _emit(_F64(_U64), lambda builder, bits: builder.bitcast(bits, _DOUBLE))


@_intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c with one rounding, on any CPU."""
    return _emit(_F64(_F64, _F64, _F64), lambda builder, *x: _call(builder, "llvm.fma.f64", *x))


@_intrinsic
def muladd(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, fused where the CPU can."""
    return _emit(_F64(_F64, _F64, _F64), lambda builder, *x: _call(builder, "llvm.fmuladd.f64", *x))


@_intrinsic
def select(_: Any, condition: Any, a: Any, b: Any) -> Any:
    """a if condition else b, with no branch."""
    return _emit(_F64(types.boolean, _F64, _F64), lambda builder, *x: builder.select(*x))


@_intrinsic
def accumulate(_: Any, total: Any, term: Any) -> Any:
    """total + term, where a loop may keep one total for each vector lane."""
    return _emit(_F64(_F64, _F64), lambda builder, a, b: builder.fadd(a, b, flags=("reassoc",)))


@_intrinsic
def polynomial(_: Any, x: Any, coefficients: Any) -> Any:
    """A polynomial, highest power first. Even and odd terms form two chains, to halve latency."""

    def build(builder: Any, x: Any, packed: Any) -> Any:
        terms = cgutils.unpack_tuple(builder, packed)
        square = builder.fmul(x, x)

        def horner(chain: list[Any]) -> Any:
            value = chain[0]
            for term in chain[1:]:
                value = _call(builder, "llvm.fmuladd.f64", value, square, term)
            return value

        odd, even = horner(terms[-2::-2][::-1]), horner(terms[::-2][::-1])
        return _call(builder, "llvm.fmuladd.f64", odd, x, even)

    return _emit(_F64(_F64, coefficients), build)

"""Operations that take one instruction on a CPU with 512-bit vectors. Any other CPU gets the same bits in several."""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen, config

from fastpa._kernels.simd import Vector, primitive, shuffle

HAS_AVX512 = "+avx512f" in (codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES)

_WORD, _BYTE, _FLAGS = ir.IntType(64), ir.IntType(8), ir.IntType(32)


def _by_eight(builder: Any, name: str, vectors: Sequence[Any], *constants: Any) -> Any:
    """Emit an AVX-512 instruction for each eight lanes of the vectors."""
    count = vectors[0].type.count
    if count > 8:
        halves = range(count // 2), range(count // 2, count)
        low, high = ([shuffle(builder, x, x, half) for x in vectors] for half in halves)
        first, second = _by_eight(builder, name, low, *constants), _by_eight(builder, name, high, *constants)
        return shuffle(builder, first, second, range(count))
    shape = ir.FunctionType(vectors[0].type, [each.type for each in (*vectors, *constants)])
    function = cgutils.get_or_insert_function(builder.module, shape, f"llvm.x86.avx512.{name}.512")
    return builder.call(function, [*vectors, *constants])


@primitive
def xor_of_three(typing: Any, x: Any, y: Any, z: Any) -> Any:
    """`x ^ y ^ z`, for vectors of 8 or 16 words."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if HAS_AVX512:
            return _by_eight(builder, "pternlog.q", values, _FLAGS(0b10010110))
        return builder.xor(builder.xor(values[0], values[2]), values[1])

    return x(x, y, z), lower


@primitive
def one_to_two(typing: Any, bits: Any) -> Any:
    """The floats from 1 up to 2 whose fractions are the upper 52 bits of a vector's words."""
    result = Vector(types.float64, bits.width)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        shape = ir.FunctionType(bits.llvm, [bits.llvm] * 3)
        shift = cgutils.get_or_insert_function(builder.module, shape, f"llvm.fshr.v{bits.width}i64")
        exponent, places = bits.llvm([1023] * bits.width), bits.llvm([12] * bits.width)
        return builder.bitcast(builder.call(shift, [exponent, values[0], places]), result.llvm)

    return result(bits), lower


@primitive
def exponent_of(typing: Any, x: Any) -> Any:
    """The floats e, for a vector of 8 or 16 normal floats 2^e."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if HAS_AVX512:
            return _by_eight(builder, "mask.getexp.pd", [values[0]] * 2, _BYTE(-1), _FLAGS(4))
        words = ir.VectorType(_WORD, x.width)
        biased = builder.lshr(builder.bitcast(values[0], words), words([52] * x.width))
        shifted = builder.bitcast(builder.or_(biased, words([(1023 + 52) << 52] * x.width)), x.llvm)
        return builder.fsub(shifted, x.llvm([2.0**52 + 1023] * x.width))

    return x(x), lower

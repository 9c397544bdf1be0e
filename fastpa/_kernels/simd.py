"""A small SIMD type for Numba, over LLVM's vectors of 64-bit floats or integers.

LLVM turns a scalar select on floats back into a branch, which a queue mispredicts about every
third customer. It leaves vector selects alone, and splits a vector to whatever width the CPU has.

Vectors take the usual operators, with a scalar on either side standing for itself in every lane.
A comparison gives a mask, and reads integers as signed. A width is a constant, or a tuple of that
length, which lets one kernel be compiled for several widths.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

_LLVM = {
    types.float64: ir.DoubleType(),
    types.uint64: ir.IntType(64),
    types.int64: ir.IntType(64),
    types.boolean: ir.IntType(1),
}
_INDEX = ir.IntType(32)


class Vector(types.Type):
    """The Numba type of `width` lanes of `dtype`."""

    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(name=f"Vector({dtype}, {width})")

    @property
    def llvm(self) -> Any:
        return ir.VectorType(_LLVM[self.dtype], self.width)


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


def _convert(context: Any, builder: Any, value: Any, given: Any, wanted: Any) -> Any:
    """Convert a value to the wanted type, repeating a scalar across a vector's lanes."""
    if not isinstance(wanted, Vector) or isinstance(given, Vector):
        return context.cast(builder, value, given, wanted)
    scalar = context.cast(builder, value, given, wanted.dtype)
    first = builder.insert_element(wanted.llvm(None), scalar, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, wanted.width)(None))


def shuffle(builder: Any, x: Any, y: Any, picks: Iterable[int]) -> Any:
    """Emit code that picks lanes, by number, from the lanes of `x` followed by those of `y`."""
    places = list(picks)
    return builder.shuffle_vector(x, y, ir.VectorType(_INDEX, len(places))(places))


def _lane_count(width: Any) -> int:
    return len(width) if isinstance(width, types.BaseTuple) else int(width.literal_value)


def _common_type(*operands: Any) -> Any:
    return next((each for each in operands if isinstance(each, Vector)), types.float64)


def _convert_operands(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    wanted = _common_type(*signature.args)
    pairs = zip(values, signature.args, strict=True)
    return [_convert(context, builder, value, given, wanted) for value, given in pairs]


def _define_operator(symbol: Any, emit: Callable[..., Any], *, compares: bool = False) -> None:
    class Template(AbstractTemplate):
        def generic(self, args: Any, keywords: Any) -> Any:
            common = _common_type(*args)
            if not isinstance(common, Vector):
                return None
            return (Vector(types.boolean, common.width) if compares else common)(*args)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        floats = _common_type(*signature.args).dtype == types.float64
        return emit(builder, floats, *_convert_operands(context, builder, signature, values))

    infer_global(symbol)(Template)
    for operands in (Vector, Vector), (Vector, types.Number), (types.Number, Vector):
        lower_builtin(symbol, *operands)(lower)


_define_operator(operator.add, lambda b, floats, x, y: b.fadd(x, y) if floats else b.add(x, y))
_define_operator(operator.sub, lambda b, floats, x, y: b.fsub(x, y) if floats else b.sub(x, y))
_define_operator(operator.mul, lambda b, floats, x, y: b.fmul(x, y) if floats else b.mul(x, y))
_define_operator(operator.truediv, lambda b, _, x, y: b.fdiv(x, y))
_define_operator(operator.and_, lambda b, _, x, y: b.and_(x, y))
_define_operator(operator.or_, lambda b, _, x, y: b.or_(x, y))
_define_operator(operator.xor, lambda b, _, x, y: b.xor(x, y))
_define_operator(operator.lshift, lambda b, _, x, y: b.shl(x, y))
_define_operator(operator.rshift, lambda b, _, x, y: b.lshr(x, y))
_define_operator(
    operator.gt, lambda b, floats, x, y: (b.fcmp_ordered if floats else b.icmp_signed)(">", x, y), compares=True
)
_define_operator(operator.eq, lambda b, _, x, y: b.fcmp_ordered("==", x, y), compares=True)


def primitive(define: Callable[..., Any]) -> Any:
    """Define an operation by a function that returns its Numba signature and its code generator."""
    return intrinsic(prefer_literal=True)(define)


def _lanewise(emit: Callable[..., Any], *operands: Any) -> Any:
    """The signature and code generator of an operation whose operands and result share one type."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_convert_operands(context, builder, signature, values))

    return _common_type(*operands)(*operands), lower


def _call_llvm(builder: Any, name: str, *values: Any) -> Any:
    kind = values[0].type
    suffix = f"v{kind.count}f64" if isinstance(kind, ir.VectorType) else "f64"
    shape = ir.FunctionType(kind, [kind] * len(values))
    function = cgutils.get_or_insert_function(builder.module, shape, f"llvm.{name}.{suffix}")
    return builder.call(function, values)


@primitive
def larger(typing: Any, x: Any, y: Any) -> Any:
    """`x` where `x > y`, else `y`."""
    return _lanewise(lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y), x, y)


@primitive
def smaller(typing: Any, x: Any, y: Any) -> Any:
    """`x` where `x < y`, else `y`."""
    return _lanewise(lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y), x, y)


@primitive
def multiply_add(typing: Any, x: Any, y: Any, z: Any) -> Any:
    """`x * y + z`, fused where the CPU can."""
    return _lanewise(lambda b, *values: _call_llvm(b, "fmuladd", *values), x, y, z)


@primitive
def keep(typing: Any, mask: Any, x: Any) -> Any:
    """The vector `x` where the mask is set, else zero."""
    return x(mask, x), lambda _, builder, __, values: builder.select(*values, x.llvm(None))


@primitive
def where(typing: Any, mask: Any, x: Any, y: Any) -> Any:
    """The vector `x` where the mask is set, else the vector `y`."""
    return x(mask, x, y), lambda _, builder, __, values: builder.select(*values)


@primitive
def all_bits(typing: Any, mask: Any) -> Any:
    """The integer -1 where the mask is set, else 0. So `count - all_bits(mask)` adds 1 where it is set."""
    result = Vector(types.uint64, mask.width)
    return result(mask), lambda _, builder, __, values: builder.sext(values[0], result.llvm)


@primitive
def choose(typing: Any, condition: Any, x: Any, y: Any) -> Any:
    """The integer `x` if the condition holds, else `y`, by a conditional move and not a branch."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        chosen = builder.select(*values)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return types.int64(types.boolean, types.int64, types.int64), lower


@primitive
def to_integer(typing: Any, mask: Any) -> Any:
    """The integer whose bit k is lane k of the mask, on a little-endian CPU."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(mask.width)), ir.IntType(64))

    return types.int64(mask), lower


@primitive
def lowest_bit(typing: Any, x: Any) -> Any:
    """The position of the lowest set bit of an integer that is not zero."""
    return types.int64(types.int64), lambda _, builder, __, values: builder.cttz(values[0], cgutils.true_bit)


@primitive
def shifted(typing: Any, x: Any, fill: Any) -> Any:
    """The vector `x` without its first lane, and with the float `fill` after its last."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first, second = _convert_operands(context, builder, signature, values)
        return shuffle(builder, first, second, range(1, x.width + 1))

    return x(x, fill), lower


def _reinterpret(x: Any, scalar: Any, lane: Any) -> Any:
    result = Vector(lane, x.width) if isinstance(x, Vector) else scalar

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], context.get_value_type(result))

    return result(x), lower


@primitive
def as_bits(typing: Any, x: Any) -> Any:
    """The bits of floats: unsigned in a vector, and a signed integer for a scalar."""
    return _reinterpret(x, types.int64, types.uint64)


@primitive
def as_float(typing: Any, x: Any) -> Any:
    """The floats that have these bits."""
    return _reinterpret(x, types.float64, types.float64)


@primitive
def repeat(typing: Any, x: Any, width: Any) -> Any:
    """A vector with the float `x` in every lane."""
    result = Vector(types.float64, _lane_count(width))
    return result(x, width), lambda context, builder, _, values: _convert(context, builder, values[0], x, result)


@primitive
def tile(typing: Any, x: Any, width: Any) -> Any:
    """A wider vector made of copies of the vector `x`."""
    result = Vector(x.dtype, _lane_count(width))
    picks = [k % x.width for k in range(result.width)]
    return result(x, width), lambda _, builder, __, values: shuffle(builder, values[0], values[0], picks)


@primitive
def pack(typing: Any, floats: Any) -> Any:
    """A vector of the floats in a tuple."""
    result = Vector(types.float64, len(floats))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _assemble(builder, result, cgutils.unpack_tuple(builder, values[0]))

    return result(floats), lower


def _assemble(builder: Any, vector: Vector, scalars: Any) -> Any:
    value = vector.llvm(None)
    for position, scalar in enumerate(scalars):
        value = builder.insert_element(value, scalar, _INDEX(position))
    return value


@primitive
def lane(typing: Any, x: Any, position: Any) -> Any:
    """One lane of a vector."""
    return x.dtype(x, types.int64), lambda _, builder, __, values: builder.extract_element(*values)


@primitive
def on_stack(typing: Any, size: Any) -> Any:
    """A stack buffer of a constant number of floats, for `load` and `store`. LLVM keeps what it can in registers."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        buffer = cgutils.alloca_once(builder, ir.ArrayType(ir.DoubleType(), size.literal_value))
        buffer.align = 64
        return builder.bitcast(buffer, ir.DoubleType().as_pointer())

    return types.CPointer(types.float64)(size), lower


@primitive
def keep_loops(typing: Any) -> Any:
    """Tell LLVM not to unroll or vectorise the caller's loops. Where that is done by hand, it only slows compiling."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.function.attributes.add("optsize")

    return types.void(), lower


def _address(context: Any, builder: Any, array: Any, value: Any, index: Any) -> Any:
    if isinstance(array, types.CPointer):
        return builder.gep(value, [index])
    if array.layout != "C":
        raise TypeError("vector loads and stores need a contiguous array")
    return builder.gep(context.make_array(array)(context, builder, value).data, [index])


@primitive
def load(typing: Any, array: Any, index: Any, width: Any) -> Any:
    """The `width` elements of an array from the flat `index` on."""
    result = Vector(array.dtype, _lane_count(width))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, array, *values[:2])
        return builder.load(builder.bitcast(address, result.llvm.as_pointer()), align=8)

    return result(array, types.int64, width), lower


@primitive
def store(typing: Any, array: Any, index: Any, x: Any) -> Any:
    """Write a vector to an array from the flat `index` on."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, array, *values[:2])
        builder.store(values[2], builder.bitcast(address, x.llvm.as_pointer()), align=8)

    return types.void(array, types.int64, x), lower


def strided(context: Any, builder: Any, array: Any, values: Any, width: int) -> list[Any]:
    """Emit the `width` addresses `index + k * stride`. `values` starts with the array, the index and the stride."""
    first = _address(context, builder, array, *values[:2])
    stride = values[2]
    return [builder.gep(first, [builder.mul(stride, stride.type(k))]) for k in range(width)]


@primitive
def gather(typing: Any, array: Any, index: Any, stride: Any, width: Any) -> Any:
    """The `width` elements at `index`, `index + stride`, and so on."""
    result = Vector(array.dtype, _lane_count(width))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        addresses = strided(context, builder, array, values, result.width)
        return _assemble(builder, result, [builder.load(address) for address in addresses])

    return result(array, types.int64, types.int64, width), lower


def _lane_addresses(context: Any, builder: Any, array: Any, values: Any) -> list[Any]:
    first, places = _address(context, builder, array, *values[:2]), values[2]
    offsets = builder.add(places, places.type(list(range(places.type.count))))
    return [builder.gep(first, [builder.extract_element(offsets, _INDEX(k))]) for k in range(places.type.count)]


@primitive
def load_each(typing: Any, array: Any, index: Any, places: Any) -> Any:
    """A vector whose lane k is the element at `index + places[k] + k`: its own lane of a row that it picks."""
    result = Vector(array.dtype, places.width)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        addresses = _lane_addresses(context, builder, array, values)
        return _assemble(builder, result, [builder.load(address) for address in addresses])

    return result(array, types.int64, places), lower


@primitive
def store_each(typing: Any, array: Any, index: Any, places: Any, x: Any) -> Any:
    """The inverse of `load_each`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for position, address in enumerate(_lane_addresses(context, builder, array, values)):
            builder.store(builder.extract_element(values[3], _INDEX(position)), address)

    return types.void(array, types.int64, places, x), lower


@primitive
def transpose(typing: Any, rows: Any) -> Any:
    """A tuple of four vectors of four, with rows and columns exchanged."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b, c, d = cgutils.unpack_tuple(builder, values[0])
        halves = [
            (shuffle(builder, a, b, picks), shuffle(builder, c, d, picks)) for picks in ([0, 4, 2, 6], [1, 5, 3, 7])
        ]
        columns = [shuffle(builder, x, y, picks) for picks in ([0, 1, 4, 5], [2, 3, 6, 7]) for x, y in halves]
        return context.make_tuple(builder, rows, columns)

    return rows(rows), lower


@primitive
def scatter(typing: Any, array: Any, index: Any, stride: Any, x: Any) -> Any:
    """Write a vector's lanes to `index`, `index + stride`, and so on."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for position, address in enumerate(strided(context, builder, array, values, x.width)):
            builder.store(builder.extract_element(values[3], _INDEX(position)), address)

    return types.void(array, types.int64, types.int64, x), lower

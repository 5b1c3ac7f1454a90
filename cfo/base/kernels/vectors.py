"""Give compiled kernels a vector of eight numbers, or *lanes*, to work on at once (SIMD).

rng.py makes random numbers with these vectors, and sampling.py draws for eight actions at once.

Each operation is defined twice. The public function is plain Python, where a vector is a NumPy
array. The private one below it emits the LLVM instructions that Numba uses instead. LLVM splits a
vector to suit the processor: one register with AVX-512, two with AVX2, and so on. Each lane follows
IEEE arithmetic with no fused or reordered step, so the results are the same on every processor.
"""

import inspect
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 8
_CACHE_LINE_BYTES = 64
Vector = Any  # of floats, of unsigned 64-bit words, or of the flags that a comparison gives
_DOUBLE, _WORD, _INDEX = ir.DoubleType(), ir.IntType(64), ir.IntType(32)


class _VectorType(types.Type):
    """This is Numba's type for a vector whose lanes have the type `lane`."""

    def __init__(self, lane: Any) -> None:
        self.lane = lane
        super().__init__(f"Vector({lane})")


_FLOATS, _WORDS, _FLAGS = map(_VectorType, (types.float64, types.uint64, types.boolean))


@register_model(_VectorType)
class _Model(models.PrimitiveModel):
    """This tells Numba to hold such a value as an LLVM vector."""

    def __init__(self, manager: Any, kind: _VectorType) -> None:
        lane = manager.lookup(kind.lane).get_value_type()
        super().__init__(manager, kind, ir.VectorType(lane, LANES))


def _shuffled(builder: Any, left: Any, right: Any, lanes: Any) -> Any:
    """Return a vector of the given lanes, which are numbered through `left` and then `right`."""
    order = ir.Constant(ir.VectorType(_INDEX, len(lanes)), list(lanes))
    return builder.shuffle_vector(left, right, order)


def _broadcast(context: Any, builder: Any, value: Any, given: Any, wanted: _VectorType) -> Any:
    """Return a vector as it is, and turn a number into a vector that has it in every lane."""
    if isinstance(given, _VectorType):
        return value
    blank = ir.Constant(context.get_value_type(wanted), None)
    lane = context.cast(builder, value, given, wanted.lane)
    return _shuffled(builder, builder.insert_element(blank, lane, _INDEX(0)), blank, [0] * LANES)


def _define_operator(function: Any, on_floats: str, on_words: str = "") -> None:
    """Make a Python operator work on two vectors, or on a vector and a number.

    `on_floats` and `on_words` name the method of LLVM's builder for each kind of vector. For a
    comparison, `on_floats` is its symbol instead.
    """
    is_comparison = on_floats in ("<", ">", ">=")

    @type_callable(function)
    def typing(context: Any) -> Any:
        def result(left: Any, right: Any) -> Any:
            vector = next((each for each in (left, right) if isinstance(each, _VectorType)), None)
            return _FLAGS if vector and is_comparison else vector

        return result

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = next(each for each in signature.args if isinstance(each, _VectorType))
        left, right = (
            _broadcast(context, builder, value, given, kind)
            for value, given in zip(values, signature.args, strict=True)
        )
        if is_comparison:
            return builder.fcmp_ordered(on_floats, left, right)
        return getattr(builder, on_floats if kind == _FLOATS else on_words)(left, right)

    lower_builtin(function, _VectorType, _VectorType)(generate)
    lower_builtin(function, _VectorType, types.Number)(generate)
    lower_builtin(function, types.Number, _VectorType)(generate)


_define_operator(operator.add, "fadd", "add")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul", "mul")
_define_operator(operator.truediv, "fdiv")
_define_operator(operator.and_, "and_", "and_")
_define_operator(operator.or_, "or_", "or_")
_define_operator(operator.xor, "xor", "xor")
_define_operator(operator.rshift, "lshr", "lshr")
_define_operator(operator.lt, "<")
_define_operator(operator.gt, ">")
_define_operator(operator.ge, ">=")


def _compiled_as(plain: Callable[..., Any], result: Any) -> Callable[[Any], None]:
    """Return a decorator that registers a code generator as the compiled form of `plain`.

    `result` is the Numba type of the result. None means a vector of the first argument's items.
    """

    def register(generate: Any) -> None:
        def typing(*given: Any) -> Any:
            return result or _VectorType(given[0].dtype)

        typing.__signature__ = inspect.signature(plain)  # type: ignore[attr-defined]
        type_callable(plain)(lambda context: typing)
        lower_builtin(plain, types.VarArg(types.Any))(generate)

    return register


def _address(context: Any, builder: Any, signature: Any, values: Any, of: Any) -> Any:
    """Return the address of `array[index]`, the call's first two arguments, as a pointer to `of`."""
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    at = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [at]), of.as_pointer())


def aligned_zeros(shape: tuple[int, ...], dtype: Any = np.float64) -> np.ndarray:
    """Return an array of zeros that begins on a cache line.

    A vector that begins at a multiple of `LANES` then never straddles two lines.
    """
    size = math.prod(shape) * np.dtype(dtype).itemsize
    buffer = np.zeros(size + _CACHE_LINE_BYTES, np.uint8)
    start = -buffer.ctypes.data % _CACHE_LINE_BYTES
    return buffer[start : start + size].view(dtype).reshape(shape)


def out_of_line() -> None:
    """Mark the kernel that calls this as rarely run, so that it is never inlined into a hot loop."""


@_compiled_as(out_of_line, types.none)
def _out_of_line(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.function.attributes.discard("alwaysinline")  # Numba hands it down from a caller
    builder.function.attributes.add("noinline")
    builder.function.attributes.add("cold")
    return context.get_dummy_value()


def load(array: np.ndarray, at: int) -> Vector:
    """Return `array[at : at + LANES]` as a vector.

    Compiled code checks nothing: the items must be adjacent, and the memory after them readable.
    """
    lanes = np.zeros(LANES, array.dtype)
    lanes[: len(array) - at] = array[at : at + LANES]
    return lanes


@_compiled_as(load, None)
def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = context.get_value_type(signature.return_type)
    return builder.load(_address(context, builder, signature, values, kind), align=8, typ=kind)


def load_column(rows: np.ndarray, column: int, at: int) -> Vector:
    """Return `load(rows[:, column], at)`. Compiled, this avoids the checks that a slice makes."""
    return load(rows[:, column], at)


@_compiled_as(load_column, None)
def _load_column(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    rows = context.make_array(signature.args[0])(context, builder, values[0])
    column, at = (context.cast(builder, values[n], signature.args[n], types.intp) for n in (1, 2))
    offset = builder.mul(column, builder.extract_value(rows.strides, 1))
    start = builder.gep(builder.bitcast(rows.data, cgutils.voidptr_t), [offset])
    address = builder.gep(builder.bitcast(start, _DOUBLE.as_pointer()), [at])
    kind = context.get_value_type(signature.return_type)
    return builder.load(builder.bitcast(address, kind.as_pointer()), align=8, typ=kind)


def store(array: np.ndarray, at: int, lanes: Vector) -> None:
    array[at : at + LANES] = lanes


@_compiled_as(store, types.none)
def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.store(values[2], _address(context, builder, signature, values, values[2].type), align=8)
    return context.get_dummy_value()


def neighbours(array: np.ndarray, at: Vector) -> tuple[Vector, Vector]:
    """Return the vectors `array[at]` and `array[at + 1]`, for a vector of positions."""
    return array[at], array[at + np.uint64(1)]


@_compiled_as(neighbours, types.UniTuple(_FLOATS, 2))
def _neighbours(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Load each position's two items together, which is quicker than two gather instructions."""
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    pair = ir.VectorType(_DOUBLE, 2)
    # Reading the positions back from memory is quicker than extracting each lane. The load is
    # atomic only so that LLVM does not turn it into such an extraction.
    positions = cgutils.alloca_once_value(builder, values[1])
    parts = []
    for lane in range(LANES):
        place = builder.gep(builder.bitcast(positions, _WORD.as_pointer()), [_INDEX(lane)])
        address = builder.gep(data, [builder.load_atomic(place, "monotonic", 8, typ=_WORD)])
        parts.append(builder.load(builder.bitcast(address, pair.as_pointer()), align=8, typ=pair))

    # Join the pairs into two vectors: those of the even lanes, and those of the odd lanes.
    parts = parts[::2] + parts[1::2]
    while len(parts) > 2:
        both = range(2 * parts[0].type.count)
        parts = [
            _shuffled(builder, parts[at], parts[at + 1], both) for at in range(0, len(parts), 2)
        ]
    even_pairs, odd_pairs = parts
    # This is where each lane's pair begins, counting through `even_pairs` and then `odd_pairs`.
    starts = [lane if lane % 2 == 0 else LANES + lane - 1 for lane in range(LANES)]
    firsts = _shuffled(builder, even_pairs, odd_pairs, starts)
    seconds = _shuffled(builder, even_pairs, odd_pairs, [start + 1 for start in starts])
    return context.make_tuple(builder, signature.return_type, [firsts, seconds])


def as_floats(words: Vector) -> Vector:
    """Return the floats that have the same bits as these words."""
    return words.view(np.float64)


@_compiled_as(as_floats, _FLOATS)
def _as_floats(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.bitcast(values[0], ir.VectorType(_DOUBLE, LANES))


def where(flags: Vector, if_set: Vector, if_not: Vector) -> Vector:
    return np.where(flags, if_set, if_not)


@_compiled_as(where, _FLOATS)
def _where(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    choices = (
        _broadcast(context, builder, values[at], signature.args[at], _FLOATS) for at in (1, 2)
    )
    return builder.select(values[0], *choices)


def bit_mask(flags: Vector) -> int:
    """Return an integer with a bit for each lane's flag. Lane 0 is the lowest bit."""
    return int(np.packbits(flags, bitorder="little")[0])


@_compiled_as(bit_mask, types.int64)
def _bit_mask(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.zext(builder.bitcast(values[0], ir.IntType(LANES)), _WORD)


def lowest_set_bit(bits: int) -> int:
    """Return the position of the lowest bit that is 1: the first lane that a `bit_mask` holds."""
    return int(bits & -bits).bit_length() - 1


@_compiled_as(lowest_set_bit, types.int64)
def _lowest_set_bit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.cttz(values[0], cgutils.false_bit)


def highest(lanes: Vector) -> float:
    """Return the largest lane. No lane may be NaN."""
    return float(lanes.max())


@_compiled_as(highest, types.float64)
def _highest(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    best = values[0]
    for distance in (4, 2, 1):  # Each round compares every lane with one that far away.
        other = _shuffled(builder, best, best, [lane ^ distance for lane in range(LANES)])
        best = builder.select(builder.fcmp_ordered(">", best, other), best, other)
    return builder.extract_element(best, _INDEX(0))

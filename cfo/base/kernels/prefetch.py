"""This module lets compiled code ask the processor to load memory before it is needed.

The simulation loop reads a large table in random order. It prefetches a state's transitions while
the learner is still choosing an action. Numba has no such instruction, so it is added here.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

# The arguments of LLVM's prefetch: the memory will be read, should stay in all caches, and is data.
_FOR_READING, _KEEP_CLOSE, _DATA_CACHE = 0, 3, 1


def prefetch(array: np.ndarray, index: int) -> None:
    """Start loading `array[index]` into the cache. An index past the end is harmless.

    In plain Python this does nothing.
    """


@intrinsic
def _prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        function_type = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        hint = cgutils.get_or_insert_function(builder.module, function_type, "llvm.prefetch.p0")
        options = map(cgutils.int32_t, (_FOR_READING, _KEEP_CLOSE, _DATA_CACHE))
        builder.call(hint, [address, *options])
        return context.get_dummy_value()

    return types.void(array, types.intp), generate


@overload(prefetch, inline="always")
def _compiled_prefetch(array, index):  # type: ignore[no-untyped-def]  # must match the lambda
    return lambda array, index: _prefetch(array, index)

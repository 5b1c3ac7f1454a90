"""This module draws random numbers in compiled code, and holds the decorators that mark such code.

The generator is SplitMix64: a counter that grows by a fixed step, and is hashed into 64 random
bits. Normal and exponential draws use the ziggurat method (Marsaglia and Tsang 2000), which covers
the density with horizontal *layers* of equal area and picks a point in one of them. Nearly every
point lies in the layer's core, under the layer above, and is accepted at once. These draws are made
ahead in *blocks*, eight at a time (see vectors.py).
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba.extending import register_jitable

from cfo.base.kernels.vectors import (
    LANES,
    Vector,
    aligned_zeros,
    as_floats,
    bit_mask,
    load,
    lowest_set_bit,
    neighbours,
    out_of_line,
    store,
    where,
)

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so reference counting, which costs more than a draw, is left out.
# No C code calls them, and doing without a wrapper for it halves the time to compile.
KERNEL_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Let compiled code call the function, inlined. Called from Python, it stays plain Python."""
    return cast(Function, register_jitable(forceinline=True, **KERNEL_OPTIONS)(function))


def rare_kernel(function: Function) -> Function:
    """Let compiled code call the function, without forcing it to be inlined.

    One that begins by calling `out_of_line` is never inlined.
    """
    return cast(Function, register_jitable(forceinline=False, **KERNEL_OPTIONS)(function))


BLOCK = 512  # the number of normal, or of exponential, draws that are made at a time
# The generator's state is one record, so that compiled code passes a single pointer.
_RNG_FIELDS = np.dtype(
    [
        ("slack", np.float64, LANES),  # sampling.py explains this
        ("odds", np.float64, LANES),  # working space for sampling.py
        ("normals", np.float64, BLOCK),
        ("exponentials", np.float64, BLOCK),
        # While a block is filled, this has a bit for each point that lies outside its layer's core.
        ("outside_core", np.uint8, BLOCK // LANES),
        ("counter", np.uint64),
        ("next_normal", np.int64),  # the position of the block's first unused draw
        ("next_exponential", np.int64),
    ],
    align=True,
)
Rng = Any  # a record of `_RNG_FIELDS`
_STEP = np.uint64(0x9E3779B97F4A7C15)  # SplitMix64's increment
_LAYERS = 1024
# The tails begin at these values, which are those for which `_LAYERS` layers just reach the peak.
_NORMAL_TAIL, _EXPONENTIAL_TAIL = 4.038849846109505, 9.256164544265545


def new_rng(seed: int | np.random.SeedSequence) -> Rng:
    """Return a generator whose blocks are used up, so that the first draws fill them."""
    generator = np.random.default_rng(seed)
    rng = aligned_zeros((1,), _RNG_FIELDS).view(np.recarray)[0]
    rng.counter = generator.integers(2**64, dtype=np.uint64)
    rng.slack = generator.standard_exponential(LANES)
    rng.next_normal = rng.next_exponential = BLOCK
    return rng


def spawn(rng: Rng) -> np.random.Generator:
    """Return a NumPy generator for work outside compiled code, with a seed drawn from `rng`."""
    with np.errstate(over="ignore"):
        return np.random.default_rng(int(_bits(rng)))


def _ziggurat(
    tail_start: float,
    tail_area: float,
    density: Callable[[float], float],
    inverse: Callable[[float], float],
) -> tuple[np.ndarray, np.ndarray]:
    """Return the widths of the layers, from the base up, and the density at each width.

    The base layer includes the tail. `inverse` is the inverse function of `density`.
    """
    area = tail_start * density(tail_start) + tail_area
    widths = [area / density(tail_start), tail_start]
    while len(widths) < _LAYERS:
        widths.append(inverse(density(widths[-1]) + area / widths[-1]))
    widths.append(0.0)
    return np.array(widths), np.array([density(width) for width in widths])


_NORMAL_WIDTH, _NORMAL_HEIGHT = _ziggurat(
    _NORMAL_TAIL,
    math.sqrt(math.pi / 2) * math.erfc(_NORMAL_TAIL / math.sqrt(2)),
    lambda x: math.exp(-x * x / 2),
    lambda y: math.sqrt(-2 * math.log(y)),
)
_EXPONENTIAL_WIDTH, _EXPONENTIAL_HEIGHT = _ziggurat(
    _EXPONENTIAL_TAIL, math.exp(-_EXPONENTIAL_TAIL), lambda x: math.exp(-x), lambda y: -math.log(y)
)
_NEXT_STEPS = _STEP * np.arange(1, LANES + 1, dtype=np.uint64)  # from a counter to the next eight
_BITS_OF_ONE = np.float64(1).view(np.uint64)


@kernel
def _mix(counter: Any) -> Any:
    """Return SplitMix64's hash of a counter, or of each counter in a vector."""
    bits = (counter ^ (counter >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel
def _bits(rng: Rng) -> np.uint64:
    rng.counter += _STEP
    return _mix(rng.counter)


@kernel
def uniform(rng: Rng) -> Any:
    """Return a uniform draw from [0, 1)."""
    # A double has 53 significant bits, so the other 11 are dropped.
    return np.int64(_bits(rng) >> np.uint64(11)) * 2.0**-53


@kernel
def below(rng: Rng, count: int) -> int:
    """Return a whole number from 0 to `count - 1`, each with the same probability."""
    return int(uniform(rng) * count)


@kernel
def fresh_exponential(rng: Rng) -> float:
    """Return an Exp(1) draw that is made now, and not taken from the block."""
    return -math.log(1.0 - uniform(rng))


@rare_kernel
def _normal_from(rng: Rng, layer: int, x: float) -> float:
    """Return the point x of this layer if the ziggurat accepts it, and else a new normal draw."""
    out_of_line()
    while abs(x) >= _NORMAL_WIDTH[layer + 1]:
        if layer == 0:  # The point is in the tail, which has a rejection sampler of its own.
            while True:
                beyond = fresh_exponential(rng) / _NORMAL_TAIL
                if 2 * fresh_exponential(rng) > beyond * beyond:
                    return math.copysign(_NORMAL_TAIL + beyond, x)
        low, high = _NORMAL_HEIGHT[layer], _NORMAL_HEIGHT[layer + 1]
        if low + uniform(rng) * (high - low) < math.exp(-x * x / 2):
            break
        layer = below(rng, _LAYERS)
        x = (2 * uniform(rng) - 1) * _NORMAL_WIDTH[layer]
    return x


@rare_kernel
def _exponential_from(rng: Rng, layer: int, x: float) -> float:
    """Return an Exp(1) draw, given a point x of this layer that lies outside the layer's core."""
    out_of_line()
    if layer == 0:
        return _EXPONENTIAL_TAIL + fresh_exponential(rng)
    low, high = _EXPONENTIAL_HEIGHT[layer], _EXPONENTIAL_HEIGHT[layer + 1]
    return x if low + uniform(rng) * (high - low) < math.exp(-x) else fresh_exponential(rng)


@kernel
def fresh_normal(rng: Rng) -> float:
    """Return a standard normal draw that is made now, and not taken from the block."""
    layer = below(rng, _LAYERS)
    return _normal_from(rng, layer, (2 * uniform(rng) - 1) * _NORMAL_WIDTH[layer])


def _block_filler(
    widths: np.ndarray, finish_draw: Callable[..., float], is_symmetric: bool
) -> Callable[[Rng, np.ndarray], None]:
    """Return the kernel that fills a block from the ziggurat with these `widths`.

    `finish_draw` deals with a point outside its layer's core. A symmetric ziggurat's layers extend
    to both sides of 0.
    """

    def fill(rng: Rng, block: np.ndarray) -> None:
        # The block's counters are set aside first, since `finish_draw` uses later ones.
        first = rng.counter
        rng.counter += _STEP * np.uint64(BLOCK)

        # The first pass picks a layer and a point for every draw, with no branch.
        counters: Vector = load(_NEXT_STEPS, 0) + first
        for vector in range(BLOCK // LANES):
            bits = _mix(counters)
            width, core_width = neighbours(widths, bits & np.uint64(_LAYERS - 1))
            # The top 52 bits become the fraction of a float in [1, 2).
            share = as_floats(bits >> np.uint64(12) | _BITS_OF_ONE) - 1.0
            if is_symmetric:
                x = (share * 2.0 - 1.0) * width
                distance = where(x > 0.0, x, 0.0 - x)
            else:
                x = distance = share * width
            store(block, vector * LANES, x)
            rng.outside_core[vector] = bit_mask(distance >= core_width)
            counters = counters + _STEP * np.uint64(LANES)

        # The second pass finishes the few draws that were not accepted at once.
        for vector in range(BLOCK // LANES):
            lanes: Any = np.int64(rng.outside_core[vector])
            while lanes:
                position = vector * LANES + lowest_set_bit(lanes)
                layer = _mix(first + _STEP * np.uint64(position + 1)) & np.uint64(_LAYERS - 1)
                block[position] = finish_draw(rng, np.int64(layer), block[position])
                lanes &= lanes - 1  # This clears the lowest bit.

    # Numba names machine code after its function, and the two fillers must not share a name.
    fill.__qualname__ += finish_draw.__name__
    return kernel(fill)


_fill_normals = _block_filler(_NORMAL_WIDTH, _normal_from, is_symmetric=True)
_fill_exponentials = _block_filler(_EXPONENTIAL_WIDTH, _exponential_from, is_symmetric=False)


@rare_kernel
def refill_normals(rng: Rng) -> None:
    out_of_line()
    _fill_normals(rng, rng.normals)
    rng.next_normal = 0


@rare_kernel
def refill_exponentials(rng: Rng) -> None:
    out_of_line()
    _fill_exponentials(rng, rng.exponentials)
    rng.next_exponential = 0


@kernel
def normal(rng: Rng) -> float:
    """Return a standard normal draw."""
    if rng.next_normal == BLOCK:
        refill_normals(rng)
    rng.next_normal += 1
    return rng.normals[rng.next_normal - 1]

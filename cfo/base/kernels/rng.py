"""Random numbers for compiled code: SplitMix64, with ziggurat variates drawn ahead in blocks."""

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
    first_mark,
    load,
    marks,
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
    """A kernel that need not be inlined. One that begins with `out_of_line` never is."""
    return cast(Function, register_jitable(forceinline=False, **KERNEL_OPTIONS)(function))


BLOCK = 512
# One record, so that compiled code passes a single pointer.
_RNG_FIELDS = np.dtype(
    [
        ("slack", np.float64, LANES),  # this and the next belong to the gamma sampler
        ("odds", np.float64, LANES),
        ("normals", np.float64, BLOCK),
        ("exponentials", np.float64, BLOCK),
        ("at_an_edge", np.uint8, BLOCK // LANES),  # what a refill must look at again
        ("counter", np.uint64),
        ("next_normal", np.int64),
        ("next_exponential", np.int64),
    ],
    align=True,
)
Rng = Any  # a record of `_RNG_FIELDS`
_STEP = np.uint64(0x9E3779B97F4A7C15)
_LAYERS = 1024
# Where the tails begin: the values at which the top layer closes (Marsaglia and Tsang 2000).
_NORMAL_EDGE, _EXPONENTIAL_EDGE = 4.038849846109505, 9.256164544265545


def new_rng(seed: int | np.random.SeedSequence) -> Rng:
    generator = np.random.default_rng(seed)
    rng = aligned_zeros((1,), _RNG_FIELDS).view(np.recarray)[0]
    rng.counter = generator.integers(2**64, dtype=np.uint64)
    rng.slack = generator.standard_exponential(LANES)
    rng.next_normal = rng.next_exponential = BLOCK
    return rng


def spawn(rng: Rng) -> np.random.Generator:
    """A NumPy generator for work outside compiled code, which takes its seed from `rng`."""
    with np.errstate(over="ignore"):
        return np.random.default_rng(int(_bits(rng)))


def _ziggurat(
    edge: float, tail: float, density: Callable[[float], float], inverse: Callable[[float], float]
) -> tuple[np.ndarray, np.ndarray]:
    """The widths of layers of equal area, from the base up, and the density at each."""
    area = edge * density(edge) + tail
    widths = [area / density(edge), edge]
    while len(widths) < _LAYERS:
        widths.append(inverse(density(widths[-1]) + area / widths[-1]))
    widths.append(0.0)
    return np.array(widths), np.array([density(width) for width in widths])


_NORMAL_WIDTH, _NORMAL_HEIGHT = _ziggurat(
    _NORMAL_EDGE,
    math.sqrt(math.pi / 2) * math.erfc(_NORMAL_EDGE / math.sqrt(2)),
    lambda x: math.exp(-x * x / 2),
    lambda y: math.sqrt(-2 * math.log(y)),
)
_EXPONENTIAL_WIDTH, _EXPONENTIAL_HEIGHT = _ziggurat(
    _EXPONENTIAL_EDGE, math.exp(-_EXPONENTIAL_EDGE), lambda x: math.exp(-x), lambda y: -math.log(y)
)
_NEXT_STEPS = _STEP * np.arange(1, LANES + 1, dtype=np.uint64)
_BITS_OF_ONE = np.float64(1).view(np.uint64)


@kernel
def _mix(counter: Any) -> Any:
    """Of one counter, or a vector of them."""
    bits = (counter ^ (counter >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel
def _bits(rng: Rng) -> np.uint64:
    rng.counter += _STEP
    return _mix(rng.counter)


@kernel
def uniform(rng: Rng) -> Any:
    """A draw from [0, 1)."""
    return np.int64(_bits(rng) >> np.uint64(11)) * 2.0**-53


@kernel
def below(rng: Rng, count: int) -> int:
    """A whole number from 0 to `count - 1`."""
    return int(uniform(rng) * count)


@kernel
def fresh_exponential(rng: Rng) -> float:
    """An Exp(1) draw that leaves the blocks alone."""
    return -math.log(1.0 - uniform(rng))


@rare_kernel
def _normal_from(rng: Rng, layer: int, x: float) -> float:
    """The draw that a candidate leads to."""
    out_of_line()
    while abs(x) >= _NORMAL_WIDTH[layer + 1]:
        if layer == 0:
            while True:
                beyond = fresh_exponential(rng) / _NORMAL_EDGE
                if 2 * fresh_exponential(rng) > beyond * beyond:
                    return math.copysign(_NORMAL_EDGE + beyond, x)
        low, high = _NORMAL_HEIGHT[layer], _NORMAL_HEIGHT[layer + 1]
        if low + uniform(rng) * (high - low) < math.exp(-x * x / 2):
            break
        layer = below(rng, _LAYERS)
        x = (2 * uniform(rng) - 1) * _NORMAL_WIDTH[layer]
    return x


@rare_kernel
def _exponential_from(rng: Rng, layer: int, x: float) -> float:
    out_of_line()
    if layer == 0:
        return _EXPONENTIAL_EDGE + fresh_exponential(rng)
    low, high = _EXPONENTIAL_HEIGHT[layer], _EXPONENTIAL_HEIGHT[layer + 1]
    return x if low + uniform(rng) * (high - low) < math.exp(-x) else fresh_exponential(rng)


@kernel
def fresh_normal(rng: Rng) -> float:
    """A normal draw that leaves the blocks alone."""
    layer = below(rng, _LAYERS)
    return _normal_from(rng, layer, (2 * uniform(rng) - 1) * _NORMAL_WIDTH[layer])


def _filler(
    widths: np.ndarray, from_edge: Callable[..., float], lowest: float
) -> Callable[[Rng, np.ndarray], None]:
    """The kernel that fills a block from one ziggurat, whose layers span `lowest` to 1 widths."""

    def fill(rng: Rng, block: np.ndarray) -> None:
        """The first pass has no branch; the second sees to the few draws at a layer's edge."""
        first = rng.counter
        rng.counter += _STEP * np.uint64(BLOCK)  # set aside, so that the loop keeps its own
        counters: Vector = load(_NEXT_STEPS, 0) + first
        for vector in range(BLOCK // LANES):
            bits = _mix(counters)
            width, inside = neighbours(widths, bits & np.uint64(_LAYERS - 1))
            share = as_floats(bits >> np.uint64(12) | _BITS_OF_ONE) - 1.0
            x = (share * (1.0 - lowest) + lowest if lowest else share) * width
            store(block, vector * LANES, x)
            rng.at_an_edge[vector] = marks((where(x > 0.0, x, 0.0 - x) if lowest else x) >= inside)
            counters = counters + _STEP * np.uint64(LANES)
        for vector in range(BLOCK // LANES):
            lanes: Any = np.int64(rng.at_an_edge[vector])
            while lanes:
                position = vector * LANES + first_mark(lanes)
                layer = _mix(first + _STEP * np.uint64(position + 1)) & np.uint64(_LAYERS - 1)
                block[position] = from_edge(rng, np.int64(layer), block[position])
                lanes &= lanes - 1

    fill.__qualname__ += from_edge.__name__  # Numba names the machine code after it
    return kernel(fill)


_fill_normals = _filler(_NORMAL_WIDTH, _normal_from, -1.0)
_fill_exponentials = _filler(_EXPONENTIAL_WIDTH, _exponential_from, 0.0)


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
    if rng.next_normal == BLOCK:
        refill_normals(rng)
    rng.next_normal += 1
    return rng.normals[rng.next_normal - 1]

"""Random bits from Threefry-2x32 (Salmon et al. 2011), the generator behind `jax.random`.

JAX runs its 20 rounds as a loop on the CPU. Unrolled, they are one vector kernel.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike

from jaxmoo._jax import threefry2x32
from jaxmoo._typing import Int, Shaped, UInt, UInt32
from jaxmoo.kernels.platform import by_platform, gather, read, repeat, scalar_loops, unfused, write
from jaxmoo.kernels.sorting import argsort, indices
from jaxmoo.kernels.types import Flags, Index, Ints, Key, Reals, Words

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)
_MULTIPLIERS = np.array([[0x915F77F5, 0xADB4A92D]], np.uint32)  # Steele and Vigna 2022; each has the full period
_SPLIT_SEED = 2002  # for increments in which nothing lines up, so that different chains of splits do not meet
_MOST_CARRIED = 1024  # a longer sort of several columns takes many launches
THREEFRY = "threefry2x32"


@jax.jit
def threefry(key: UInt32[Array, " 2"], x: Words, y: Words) -> tuple[Words, Words]:
    """Encrypt the counter (x, y) under two key words."""
    schedule = (key[0], key[1], key[0] ^ key[1] ^ _PARITY)
    x, y = x + schedule[0], y + schedule[1]
    for block in range(1, 6):
        for turn in _ROTATIONS[(block - 1) % 2]:
            x = lax.add(x, y)
            rotated = lax.shift_left(y, np.uint32(turn)), lax.shift_right_logical(y, np.uint32(32 - turn))
            y = lax.bitwise_xor(x, lax.bitwise_or(*rotated))
        x, y = x + schedule[block % 3], y + (schedule[(block + 1) % 3] + np.uint32(block))
    return x, y


def _in_one_kernel(key: UInt32[Array, " 2"], x: Words, y: Words) -> Sequence[Words]:
    return threefry2x32(key[0], key[1], x, y) if threefry2x32 else threefry(key, x, y)


def words(key: Key, shape: tuple[int, ...], stream: Index = 0) -> Words:
    """Random uint32 words. Different streams of one key are independent."""
    return _words(jax.random.key_data(key), stream, math.prod(shape)).reshape(shape)


@partial(jax.jit, static_argnums=2)
def _words(key: UInt32[Array, " 2"], stream: Index, n: int) -> UInt32[Array, " n"]:
    def using(cipher: Callable[[Array, Array, Array], Sequence[Array]], key: Array, stream: Array) -> Array:
        count = jnp.arange(n, dtype=jnp.uint32)
        return lax.bitwise_xor(*cipher(key, jnp.full_like(count, stream), count))

    # Always a kernel of its own: fused into a loop in which they do not vary, the unrolled rounds
    # can take LLVM's vectoriser exponential time.
    on_cpu = partial(unfused, partial(using, threefry))
    library = partial(using, _in_one_kernel)
    return by_platform(on_cpu, library, key, jnp.asarray(stream).astype(jnp.uint32))


def two_words(key: Key, shape: tuple[int, ...]) -> Sequence[Words]:
    """Two tables of words. An accelerator takes both halves of each block, which is half the work in one kernel."""

    def halves(key: Array) -> list[Array]:
        count = jnp.arange(math.prod(shape), dtype=jnp.uint32).reshape(shape)
        return list(_in_one_kernel(key, jnp.zeros_like(count), count))

    return by_platform(lambda: list(words(key, (2, *shape))), lambda: list(halves(jax.random.key_data(key))))


def scattered(word: UInt32[Array, "rows 1"], n: int) -> UInt32[Array, "rows n"]:
    """From each word, `n` odd ones in a random order, by a multiplicative hash. Enough to pick one place by."""
    return (word | 1) * (np.random.SeedSequence(_SPLIT_SEED).generate_state(n)[None] | np.uint32(1))


def split(key: Key, n: int = 2) -> Shaped[Key, " n"]:
    """`n` new keys. Threefry asks only that keys differ, so each word takes one step of a congruential generator."""
    steps = np.random.SeedSequence(_SPLIT_SEED).generate_state(2 * n).reshape(n, 2) | np.uint32(1)
    return jax.random.wrap_key_data(jax.random.key_data(key)[None] * _MULTIPLIERS + steps, impl=THREEFRY)


def uniform(word: Words, dtype: DTypeLike) -> Reals:
    """A number strictly between 0 and 1 from a word's top 23 bits. The low 9 are free for coins."""
    return ((word >> 9).astype(jnp.int32).astype(dtype) + 0.5) * 2.0**-23


def coin(word: UInt[Array, "*shape"], bit: int) -> Flags:
    return (word & (1 << bit)) != 0


def chance(word: Words, probability: ArrayLike) -> Flags:
    probability = jnp.asarray(probability)
    return uniform(word, probability.dtype) < probability


def below(word: Words, n: int) -> Int[Array, "*shape"]:
    """An index in [0, n). The bias is at most n / 2**32."""
    return lax.rem(word, np.uint32(n)).astype(jnp.int32)


def two_different(draws: UInt32[Array, " rows *shape"], n: int) -> tuple[Int[Array, "*shape"], Int[Array, "*shape"]]:
    """Different indices in [0, n) from two rows of words. With n = 1 both are 0."""
    first = below(draws[0], n)
    return first, (first + 1 + below(draws[1], max(n - 1, 1))) % n


def two_places(key: Key, rows: int, n: int) -> tuple[Int[Array, "rows 1"], Int[Array, "rows 1"]]:
    """Two columns of different indices in [0, n), the lower first."""
    first, second = two_different(words(key, (2, rows, 1)), n)
    return jnp.minimum(first, second), jnp.maximum(first, second)


def coins(key: Key, shape: tuple[int, ...]) -> Flags:
    """Fair coins, 32 from each word."""
    size = math.prod(shape)
    octets = unfused(lambda word: word.view(jnp.uint8), words(key, (-(-size // 32),)))
    planes = unfused(lambda octets: coin(octets[None] >> jnp.arange(8, dtype=jnp.uint8)[:, None], 0), octets)
    return planes.ravel()[:size].reshape(shape)


def shuffled(key: Key, n: int) -> Ints:
    """A random permutation of range(n)."""

    def insert_each(word: Array) -> Array:
        places = lax.rem(word, jnp.arange(1, n + 1, dtype=jnp.uint32)).astype(jnp.int32)

        def step(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            order, moved = carry
            moved = write(moved, 0, read(order, read(places, i)))
            return write(write(order, i, read(moved, 0)), read(places, i), i), moved

        return repeat(n, step, (indices(n), jnp.zeros(2, jnp.int32)))[0]

    return by_platform(scalar_loops(insert_each), lambda word: argsort(word.view(jnp.int32)), words(key, (n,)))


def in_a_circle(key: Key, columns: Sequence[Shaped[Array, " size"]], n: int) -> list[list[Shaped[Array, " n"]]]:
    """For `n` places round a random circle of the rows: the index and columns of the row there, and of the next."""
    size = len(columns[0])

    def by_gathering() -> list[list[Array]]:
        circle = shuffled(key, size)
        sides = (gather(circle, (np.arange(n, dtype=np.int32) + step) % size) for step in (0, 1))
        return [[side, *(gather(column, side) for column in columns)] for side in sides]

    def carried_along() -> list[list[Array]]:
        rows = lax.sort((words(key, (size,)).view(jnp.int32), indices(size), *columns), num_keys=2, is_stable=False)
        return [[jnp.tile(column, n // size + 1)[step : n + step] for column in rows[1:]] for step in (0, 1)]

    return by_platform(by_gathering, carried_along) if size <= _MOST_CARRIED else by_gathering()

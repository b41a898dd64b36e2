"""The choice between a CPU's kernel and an accelerator's, and the pieces of a CPU's scalar loops.

XLA compiles a CPU loop whose body touches few bytes into one native function, so a loop that reads
and writes single elements costs nanoseconds a step. On an accelerator the same loop would launch a
kernel per element, so every such loop has a data-parallel twin.
"""

from collections.abc import Callable
from typing import TypeVar, TypeVarTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.stages import Wrapped

from jaxmoo._typing import ArrayLike, Int, Shaped
from jaxmoo.kernels.types import AnyArray, Count, Index, Ints, Reals

T = TypeVar("T")
Tree = TypeVar("Tree")
Args = TypeVarTuple("Args")

ZERO = cast(Array, np.int32(0))  # starts a loop's counter without an operation; the body sees an array
_DONE = cast(Array, np.True_)


def by_platform(cpu: Callable[[*Args], T], accelerator: Callable[[*Args], T], *args: *Args) -> T:
    """Call one of two equivalent functions; only the one for the target platform is compiled."""
    return lax.platform_dependent(*args, cpu=cpu, default=accelerator)


def inlined(fn: Callable[..., object]) -> Wrapped:
    """`jax.jit` for a part of a larger program, in which an argument that `fn` returns is still known to be that."""
    return jax.jit(fn, inline=getattr(getattr(jax, "Inline", None), "JAX_EARLY", True))


def map_rows(fn: Callable[[Tree], T], rows: Tree) -> T:
    """`fn` of each row: one after another on a CPU, and all at once on an accelerator."""
    traced_once = jax.jit(fn)
    return by_platform(lambda rows: lax.map(traced_once, rows), jax.vmap(traced_once), rows)


def scalar_loops(kernel: Callable[[*Args], T]) -> Callable[[*Args], T]:
    """Under `vmap`, run `kernel` once per row: batching its loops would make them too big to fuse."""
    return jax.custom_batching.sequential_vmap(kernel)


def unfused(kernel: Callable[[*Args], T], *args: *Args) -> T:
    """Call `kernel` with its inputs and outputs in memory, fused with nothing around it.

    On the CPU, XLA fuses gathers and concatenations into arithmetic and then cannot vectorise it.
    It fuses across `optimization_barrier` too, but not across a branch that it cannot resolve.
    """
    traced_once = jax.jit(kernel)

    def never(*args: *Args) -> T:
        return jax.tree.map(jnp.zeros_like, traced_once.eval_shape(*args))

    def on_cpu(*args: *Args) -> T:
        return lax.cond(lax.optimization_barrier(np.True_), traced_once, never, *args)

    return by_platform(on_cpu, cast("Callable[[*Args], T]", traced_once), *args)


def as_stage(step: Callable[[Tree], tuple[Tree, T]], carry: Tree, apart: bool) -> tuple[Tree, T]:
    """`step(carry)`, which gives a carry of the same shapes and something more.

    With `apart` it is compiled the same whatever surrounds it, as a loop whose one round XLA cannot foresee. Newer
    versions make such a loop a single kernel.
    """
    traced_once = inlined(step)

    def looped(done: Array, carry: Tree) -> tuple[Tree, T]:
        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(traced_once, carry)[1])
        return lax.while_loop(lambda s: ~s[0], lambda s: (_DONE, traced_once(s[1][0])), (done, (carry, blank)))[1]

    if apart:
        return by_platform(lambda carry: looped(lax.optimization_barrier(np.False_), carry), traced_once, carry)
    jax.eval_shape(looped, np.False_, carry)  # a loop refuses a change of shape
    return traced_once(carry)


def between_stages(count: Count) -> Count:
    """`count`, by way of a sort. That keeps XLA from making one kernel of several stages, which rounds otherwise."""
    return by_platform(lambda count: lax.sort(jnp.stack([count, count]))[0], lambda count: count, count)


def repeat(n: Index, body: Callable[[Count, T], T], carry: T) -> T:
    """`fori_loop` with an int32 counter, with or without x64."""
    return lax.while_loop(lambda state: state[0] < n, lambda state: (state[0] + 1, body(*state)), (ZERO, carry))[1]


def in_blocks(fn: Callable[[Count, Array], Array], table: Shaped[Array, "rows n"], size: int) -> Array:
    """`fn(0, table)`, which keeps both axes. A CPU takes `size` columns at a time, so that they stay in its cache.

    `fn` also gets the block's number. The last block may overlap the one before.
    """
    n = table.shape[1]

    def one(i: Count, out: Array) -> Array:
        start = jnp.minimum(i * size, n - size)
        return lax.dynamic_update_slice_in_dim(out, fn(i, lax.dynamic_slice_in_dim(table, start, size, 1)), start, 1)

    whole = jax.jit(lambda: fn(ZERO, table))
    return by_platform(lambda: repeat(-(-n // size), one, jnp.zeros_like(whole.eval_shape())), whole)


def read(array: Shaped[Array, " n *rest"], i: Index) -> Shaped[Array, "*rest"]:
    return lax.dynamic_index_in_dim(array, i, keepdims=False, allow_negative_indices=False)


def write(array: Shaped[Array, " n *rest"], i: Index, value: Shaped[ArrayLike, "*rest"]) -> Shaped[Array, " n *rest"]:
    return lax.dynamic_update_index_in_dim(array, value, i, 0, allow_negative_indices=False)


def gather(array: Shaped[AnyArray, "n ..."], index: int | Int[AnyArray, "..."]) -> Shaped[Array, "..."]:
    """`array[index]` without the checks for negative and out-of-range indices."""
    return jnp.asarray(array).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def scatter(values: Shaped[Array, " n *rest"], permutation: Ints) -> Shaped[Array, " n *rest"]:
    """The array `out` with `out[permutation] == values`."""
    slots = jnp.zeros_like(values).at[permutation]
    return slots.set(values, mode="promise_in_bounds", unique_indices=True, wrap_negative_indices=False)


def power(base: Reals, exponent: Reals | float) -> Reals:
    """For a positive base or exponent. Unlike `**`, exp and log are vectorised on the CPU."""
    return jnp.exp(exponent * jnp.log(base))

"""Keeping to the designs that pass a problem's `allowed`, by drawing again."""

from collections.abc import Callable
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jax import lax

from jaxmoo.core.module import Static
from jaxmoo.core.population import where
from jaxmoo.core.spaces import tree
from jaxmoo.core.spaces.tree import Spaces
from jaxmoo.core.types import Candidates, Count, Genes, Key, Mask

Gate: TypeAlias = Callable[[Candidates], Mask]  # a pytree, which tests designs as they will be once they are repaired
MOST_DRAWS = 100_000
_BATCH, _BATCH_GENES = 256, 2**18


def sample(key: Key, space: Spaces, n: int, gate: Gate | None) -> Genes:
    """`n` draws that pass. If too few do, they repeat; and if none does, they are any."""
    if gate is None:
        return tree.sample(key, space, n)
    size = max(n, min(_BATCH, _BATCH_GENES // tree.variable_count(space)))

    def draw(carry: tuple[Count, Genes, Count]) -> tuple[Count, Genes, Count]:
        rounds, found, count = carry
        genes = tree.sample(jax.random.fold_in(key, rounds), space, size)
        passes = gate(tree.decode(space, genes))
        # Those that fail serve only until one passes.
        places = jnp.where(passes, count + passes.cumsum(dtype=jnp.int32) - 1, n)
        found = where(count > 0, found, jax.tree.map(lambda leaf: leaf[:n], genes))
        found = jax.tree.map(lambda old, new: old.at[places].set(new, mode="drop"), found, genes)
        return rounds + 1, found, count + passes.sum(dtype=jnp.int32)

    zero = jnp.zeros((), jnp.int32)
    blank = jax.tree.map(jnp.zeros_like, tree.example(tree.genome(space), n))
    most = max(MOST_DRAWS // size, 100)
    _, found, count = lax.while_loop(lambda carry: (carry[2] < n) & (carry[0] < most), draw, (zero, blank, zero))
    return jax.tree.map(lambda leaf: leaf[jnp.arange(n, dtype=jnp.int32) % jnp.maximum(count, 1)], found)


@jax.jit
def random_rows(space: Spaces, key: Key, n: Static[int], gate: Gate | None = None) -> Candidates:
    return tree.decode(space, sample(key, space, n.value, gate))


def substituted(passes: Mask, x: Candidates) -> Candidates:
    """With a row that passes in place of each that does not."""
    return where(passes, x, jax.tree.map(lambda leaf: leaf[passes.argmax()][None], x))

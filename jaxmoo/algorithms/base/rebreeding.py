"""Breeding until the children pass a problem's `allowed`."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from jaxmoo.algorithms.base.state import REFUSED, State, marked
from jaxmoo.core import Population, tree, where
from jaxmoo.core.allowed import Gate
from jaxmoo.core.types import Count, Genes, Key, Mask

_TRIES = 30


def passing(
    gate: Gate, children: Callable[[Key], tuple[Genes, object, Count]], key: Key, first: Population, state: State
) -> tuple[Genes, object, Count]:
    """A child that fails is bred again, and in the end is a member's copy. The memory is that of the first try."""

    def again(carry: tuple[Count, Mask, Genes, object, Count]) -> tuple[Count, Mask, Genes, object, Count]:
        tries, done, genes, memory, _ = carry
        new, remembered, left_space = children(jax.random.fold_in(key, tries))
        passes = ~done & gate(tree.decode(state._space, new))
        memory = jax.tree.map(lambda new, old: jax.lax.select(tries == 0, new, old), remembered, memory)
        return tries + 1, done | passes, where(passes, new, genes), memory, left_space

    start = jnp.zeros((), jnp.int32), jnp.zeros(first.size, bool), first.genes, state._memory, state._left_space
    _, done, genes, memory, left_space = jax.lax.while_loop(lambda c: (c[0] < _TRIES) & ~c[1].all(), again, start)
    return genes, memory, marked(left_space, REFUSED, (~done).sum().astype(float)[None] - max(first.size // 2, 4))

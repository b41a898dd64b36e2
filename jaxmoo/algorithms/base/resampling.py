"""For a noisy problem: some children are designs that the state holds, so that no lucky value stays for good."""

import jax
import jax.numpy as jnp

from jaxmoo.algorithms.base.refreshing import held
from jaxmoo.algorithms.base.state import State
from jaxmoo.core import Population, random, tree, where
from jaxmoo.core.population import is_population
from jaxmoo.core.types import Genes, Key
from jaxmoo.selection import mating, survival


def with_repeats(key: Key, state: State, genes: Genes, share: float) -> Genes:
    (choice, coins), old, n = random.split(key), held(state), tree.count(genes)
    again = old.take(mating.any_of(choice, old.evaluated, (n,)))
    return where(random.bernoulli(coins, (n,), share) & again.evaluated, again.genes, genes)


def renewed(state: State, children: Population) -> tuple[State, Population]:
    """Each held design that is among the children moves halfway to its new values, and that child is emptied."""
    n, used = children.size, []

    def renew(node: object) -> object:
        if not isinstance(node, Population) or node.x is None or node.violation.ndim != 1:
            return node
        source = survival.first_copies(children, node)
        used.append((source[None] == jnp.arange(n, dtype=source.dtype)[:, None]).any(1))
        new = children.take(jnp.minimum(source, n - 1))
        return where(source < n, new._replace(f=0.5 * new.f + 0.5 * node.f), node)

    members, memory = jax.tree.map(renew, (state._members, state._memory), is_leaf=is_population)
    return state._replace(_members=members, _memory=memory), children.only(~jnp.stack(used).any(0))

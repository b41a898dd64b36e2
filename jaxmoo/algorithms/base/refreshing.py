"""For a problem that changes: the designs that a state holds, and a generation that spreads out from them."""

import jax
import jax.numpy as jnp

from jaxmoo.algorithms.base.state import State
from jaxmoo.core import Population, Spaces, random, tree
from jaxmoo.core.population import detailed, is_population
from jaxmoo.core.types import Genes, Key
from jaxmoo.variation import continuous

_DECADES = 2  # over which the steps range, down from a variable's whole range


def held(state: State) -> Population:
    """The members, and then each population in the memory. Of their values, only the empty places count."""

    def flat(rows: Population) -> Population:
        x, genes, violation = jax.tree.map(
            lambda leaf: leaf.reshape(-1, *leaf.shape[rows.violation.ndim :]), (rows.x, rows.genes, rows.violation)
        )
        return detailed(Population(x, violation[:, None], violation), tree.coded_only(state._space, genes), None)

    found = jax.tree.leaves((state._members, state._memory), is_leaf=is_population)
    every = [flat(rows) for rows in found if is_population(rows) and rows.x is not None]
    return jax.tree.map(lambda *leaves: jnp.concatenate(leaves), *every)


def scattered(key: Key, space: Spaces, members: Population) -> Genes:
    """Nobody knows how far the best designs have moved, so steps of every length are tried."""
    length, direction = random.split(key)
    lengths = 10 ** (-_DECADES * random.uniform(length, (members.size, 1)))
    steps = lengths * (2 * random.uniform(direction, (members.size, continuous.count(space))) - 1)
    return tree.on_rules(space, continuous.moved(space, members.genes, steps))

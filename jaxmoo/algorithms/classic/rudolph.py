import jax.numpy as jnp

from jaxmoo.algorithms.base import Algorithm, Next
from jaxmoo.core import Indices, Key, Population, Spaces, random
from jaxmoo.selection import fitness, order


class Rudolph(Algorithm[None]):
    """Rudolph's elitist algorithm replaces a member only by a child that dominates it.

    Parents mate at random, and nothing keeps the population diverse.

    It is from Rudolph, "Evolutionary search under partially ordered fitness sets", 2001, as Ghosh and Das (2008)
    outline it.
    """

    survives_outsiders = True

    def choose_parents(self, key: Key, space: Spaces, members: Population, memory: None) -> Indices:
        return random.shuffled(key, self.pop_size)

    def survive(self, key: Key, space: Spaces, members: Population, children: Population, memory: None) -> Next[None]:
        merged = self.merge(space, children, members)
        beats, child = self.dominance(merged), order.indices(merged.size) < children.size
        best = child & merged.occupied & ~fitness.dominated(beats & child[:, None])
        displaces = beats & best[:, None] & ~child[None]
        outdone = fitness.dominated(beats & ~child[:, None])
        # Undominated parents, then the best children that displace one, that no parent beats, and the rest.
        stays = ~child & ~fitness.dominated(displaces)
        groups = [~merged.occupied, stays, displaces.any(1), best & ~outdone, best, child]
        group = jnp.select(groups, [6, 0, 1, 2, 3, 4], 5)
        return merged.take(order.by_group(group, 7)[: self.pop_size]), memory

import jax.numpy as jnp

from jaxmoo.algorithms.base import Generational
from jaxmoo.core import Indices, Key, Population, Spaces, random
from jaxmoo.selection import fitness, mating
from jaxmoo.selection.constraints import feasible_first


class VEGA(Generational[None]):
    """The vector evaluated genetic algorithm: a share of the parents is chosen on each objective.

    Schaffer, "Multiple objective optimization with vector evaluated genetic algorithms", 1985, in the
    form of Konak, Coit and Smith (2006). The wheel gives a cost the slot of its group's worst minus its own.
    """

    compares_all_pairs = False

    def choose_parents(self, key: Key, space: Spaces, members: Population, memory: None) -> Indices:
        grouping, spins, mixing = random.split(key, 3)
        n, n_obj = members.f.shape
        cost = feasible_first(self.constraint_rule, members, fitness.scaled(members).T)
        mixed = random.shuffled(grouping, n)
        chosen = []
        for k, spin in enumerate(random.split(spins, min(n_obj, n))):
            group = mixed[k::n_obj]
            chosen.append(group[mating.proportionate(spin, mating.below_worst(cost[k, group]), len(group))])
        return jnp.concatenate(chosen)[random.shuffled(mixing, n)]

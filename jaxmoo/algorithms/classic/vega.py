import jax.numpy as jnp

from jaxmoo.algorithms.base import Generational
from jaxmoo.core import Indices, Key, Population, Spaces, random
from jaxmoo.selection import fitness, mating
from jaxmoo.selection.constraints import feasible_first


class VEGA(Generational[None]):
    """VEGA, the vector evaluated genetic algorithm, chooses a share of the parents on each objective.

    It is from Schaffer, "Multiple objective optimization with vector evaluated genetic algorithms", 1985, in the form
    that Konak, Coit and Smith (2006) describe. The population is split at random into a group for each objective. A
    member's chance to be a parent is proportional to how much better it is than the worst of its group.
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

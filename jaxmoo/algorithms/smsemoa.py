from jaxmoo.algorithms.base import Next, Resampling, share_of_population
from jaxmoo.core import Genes, Key, Number, Population, Size, Spaces, integer, option, random, real, tree, where
from jaxmoo.selection import mating, order, survival


class SMSEMOA(Resampling[None]):
    """SMS-EMOA keeps the best fronts, and drops the points that add the least hypervolume.

    Points leave the last front one at a time. Their contributions to the hypervolume are exact up to three objectives,
    and are estimated along random rays for more. Parents mate at random, with a preference for feasible ones.

    It is from Beume, Naujoks and Emmerich, "SMS-EMOA: multiobjective selection based on dominated hypervolume", 2007.
    The original breeds one child at a time. Pass `offspring=1` for that.

    Args:
        offspring: The number of children in each generation. None means `pop_size`.
        margin: How far the reference point lies beyond the front's worst values, as a share of the front's range.
        rays: The number of random rays in an estimate, for more than three objectives.
    """

    offspring: Size = share_of_population(lambda n: n)
    margin: Number = option(default=0.5, check=real(1e-6))
    rays: int = option(default=64, check=integer(1, 10**5), static=True)

    survives_outsiders = True

    @property
    def ask_size(self) -> int:
        return self.offspring

    def breed(self, key: Key, space: Spaces, members: Population, memory: None) -> tuple[Genes, None]:
        choice, variation, draw = random.split(key, 3)
        contests = mating.least_violating(choice, members.violation, self.pop_size)
        if self.offspring == self.pop_size:
            return self.vary(variation, space, members, contests), memory
        pairs = contests[random.integers(draw, (2, self.offspring), self.pop_size)]
        children = self.vary_pairs(variation, space, members, pairs)
        # Until the population is full, the children are random.
        return where(members.occupied.all(), children, tree.sample(draw, space, self.offspring)), memory

    def survive(self, key: Key, space: Spaces, members: Population, children: Population, memory: None) -> Next[None]:
        merged = self.merge(space, children, members)
        kept = survival.by_hypervolume(key, self.constraint_rule, merged, self.pop_size, self.margin, self.rays)
        return merged.take(order.chosen_first(kept)[: self.pop_size]), memory

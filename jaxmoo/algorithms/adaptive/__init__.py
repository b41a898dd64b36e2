"""The default search: the algorithm, its chains, its moves and their credit, and how it meets equalities."""

from jaxmoo.algorithms.adaptive.algorithm import Adaptive

__all__ = ["Adaptive"]

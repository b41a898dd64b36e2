"""The nouns: spaces, evaluations and populations, with the pytree base and the names of types."""

from jaxmoo.core.checks import check_int, default_float, flag, integer, is_traced, numbers, per_objective, real
from jaxmoo.core.evaluation import Evaluation
from jaxmoo.core.module import Function, Module, Record, field, option
from jaxmoo.core.population import Population, where
from jaxmoo.core.spaces import tree
from jaxmoo.core.spaces.base import Space
from jaxmoo.core.spaces.conditions import Conditional
from jaxmoo.core.spaces.discrete import Binary, Choice, Integer, Ordered, Permutation
from jaxmoo.core.spaces.options import Named, Options, shown
from jaxmoo.core.spaces.real import BinaryCoded, Real, Weights
from jaxmoo.core.spaces.simplex import Simplex
from jaxmoo.core.spaces.tree import Spaces
from jaxmoo.core.types import Count, Genes, Indices, Key, Mask, Number, Objectives, Point, Ranks, Scores, Size

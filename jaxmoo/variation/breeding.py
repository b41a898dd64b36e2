"""Crossover and then mutation, over every leaf of a space."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp

from jaxmoo._typing import Array, Int, PyTree, PyTreeDef
from jaxmoo.core import Binary, BinaryCoded, Choice, Function, Integer, Module, Permutation, Real, Space, Spaces, tree
from jaxmoo.core.random import split
from jaxmoo.core.spaces.packing import packed
from jaxmoo.core.spaces.real import Weights
from jaxmoo.core.staging import has_user_code, retraced, traced_once
from jaxmoo.core.types import Column, Genes, Indices, Key
from jaxmoo.kernels.platform import gather_both, in_blocks
from jaxmoo.variation.base import Crossover, GeneMutation, Mutation, Operator
from jaxmoo.variation.gaussian import GaussianMutation
from jaxmoo.variation.permutation import InversionMutation, OrderCrossover
from jaxmoo.variation.real import SBX, PolynomialMutation, UniformOrBlend
from jaxmoo.variation.ruled import FaceMutation, NeighbourCrossover, SubsetCrossover, SubsetMutation
from jaxmoo.variation.strings import BitFlipMutation, OnePointCrossover, ResetMutation, UniformCrossover

T = TypeVar("T")
CrossoverFn: TypeAlias = Callable[..., tuple[Column, Column]]  # of a key, both parents' genes and their space
MutationFn: TypeAlias = Callable[..., Column]  # of a key, the genes and their space
Pairs: TypeAlias = Int[Array, "2 pairs"]
_BLOCK_GENES, _BLOCK_PAIRS = 2**14, 64
_KINDS = {"crossover": Crossover, "mutation": Mutation}
_GENE_BY_GENE = (SBX, UniformCrossover, UniformOrBlend, PolynomialMutation, GaussianMutation)


class Operators(NamedTuple):
    crossover: CrossoverFn
    mutation: MutationFn


_DEFAULTS: dict[type[Space], Callable[[], Operators]] = {
    Weights: lambda: Operators(SBX(), GaussianMutation()),
    Real: lambda: Operators(SBX(), PolynomialMutation()),
    Integer: lambda: Operators(SBX(eta=5), PolynomialMutation(eta=5)),  # wider, or rounding would undo most steps
    BinaryCoded: lambda: Operators(OnePointCrossover(), BitFlipMutation()),
    Binary: lambda: Operators(UniformCrossover(), BitFlipMutation()),
    Choice: lambda: Operators(UniformCrossover(), ResetMutation()),
    Permutation: lambda: Operators(OrderCrossover(), InversionMutation()),
}
_RULED: dict[type[Space], Callable[[], Operators]] = {
    Real: lambda: Operators(NeighbourCrossover(), FaceMutation()),
    Binary: lambda: Operators(SubsetCrossover(), SubsetMutation()),
}


def checked(role: str, operators: PyTree) -> PyTree:
    """A user's `crossover` or `mutation` argument as a pytree that `jit` accepts."""

    def check(operator: object) -> object:
        if isinstance(operator, type):
            raise ValueError(f"{role} must be an instance: write {operator.__name__}()")
        if not callable(operator) or (isinstance(operator, Operator) and not isinstance(operator, _KINDS[role])):
            raise ValueError(f"{role} must be a {role} operator, got {operator!r}")
        return operator if isinstance(operator, Module | Function | jax.tree_util.Partial) else Function(operator)

    return jax.tree.map(check, operators, is_leaf=callable)


def _for_each_leaf(role: str, given: PyTree, space: Spaces, label: str = "") -> list[PyTree]:
    """The operator for each leaf under `space`, or None for its default."""
    leaves = tree.leaves(space)
    if given is None or callable(given):
        suits = [not isinstance(given, Operator) or isinstance(tree.genome(leaf), given._spaces) for leaf in leaves]
        # An operator that suits no leaf is passed on, so that calling it explains why.
        return [given if fits or not any(suits) else None for fits in suits]
    if isinstance(given, dict) and isinstance(space, dict):
        if unknown := [key for key in given if key not in space]:
            raise ValueError(f"{role}{label} names {unknown[0]!r}, but the space has only {list(space)}")
        given = jax.tree.map(lambda _: None, space, is_leaf=lambda node: node is not space) | given
    structure: PyTreeDef
    children, structure = jax.tree.flatten_with_path(space, is_leaf=lambda node: node is not space)
    try:
        parts = structure.flatten_up_to(given)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{role}{label} must be one operator, or have the structure of space{label}") from error
    return [
        operator
        for (path, child), part in zip(children, parts, strict=True)
        for operator in _for_each_leaf(role, part, child, label + jax.tree_util.keystr(path))
    ]


def resolve(
    space: Spaces, crossover: PyTree[CrossoverFn], mutation: PyTree[MutationFn], for_reals: CrossoverFn | None = None
) -> list[Operators]:
    """The crossover and the mutation of each leaf. Leaves that are bred alike share one pair."""
    pairs: list[Operators] = []
    shared: dict[object, Operators] = {}
    chosen = _for_each_leaf("crossover", crossover, space), _for_each_leaf("mutation", mutation, space)
    for leaf, cross, mutate in zip(tree.leaves(space), *chosen, strict=True):
        leaf = tree.genome(leaf) if tree.is_discrete(leaf) else leaf  # listed and stepped values are bred by place
        if (choice := (type(leaf), is_ruled := bool(tree.rule_of(leaf)), id(cross), id(mutate))) in shared:
            pairs.append(shared[choice])
            continue
        defaults = next(make() for kind, make in (_RULED if is_ruled else _DEFAULTS).items() if isinstance(leaf, kind))
        if cross is None:
            cross = (
                for_reals if for_reals is not None and isinstance(leaf, Real) and not is_ruled else defaults.crossover
            )
        mutate = defaults.mutation if mutate is None else mutate
        if isinstance(mutate, GeneMutation) and mutate.rate is None:
            mutate = mutate._replace(rate=1 / tree.variable_count(tree.genome(space)))
        pairs.append(shared.setdefault(choice, Operators(cross, mutate)))
    return pairs


@traced_once
def breed(key: Key, space: Spaces, genes: Genes, parents: Indices, operators: list[Operators]) -> Genes:
    """A child for each of the indices `parents`, whose first half mates with the second."""
    columns, n = jax.tree.leaves(genes), len(parents)
    keys, half = split(key, 2 * len(columns)).reshape(-1, 2), -(-n // 2)
    pairs = jnp.concatenate([parents, parents[: n % 2]]).reshape(2, half)

    def children(leaf: Space, places: list[int]) -> Column:
        return _children(leaf, packed([columns[i] for i in places]), keys[places[0]], operators[places[0]], pairs, n)

    return tree.in_packs(children, space, _kinds(space, operators))


def _kinds(space: Spaces, operators: list[Operators]) -> list[int | None]:
    """Weights are bred as one array where their operators are the same, and do not care where an array ends."""
    return [
        id(pair) if isinstance(leaf, Weights) and all(type(each) in _GENE_BY_GENE for each in pair) else None
        for leaf, pair in zip(tree.leaves(space), operators, strict=True)
    ]


def _children(leaf: Space, genes: Column, keys: Array, operators: Operators, pairs: Pairs, n: int) -> Column:
    def of(keys: Array, pairs: Pairs, n: int) -> Column:
        a, b = gather_both(genes, pairs)
        crossed = _applied(_crossed, operators.crossover, keys[0], a, b, tree.genome(leaf))
        return _mutated(leaf, keys[1], jnp.concatenate(crossed)[:n], operators.mutation)

    size = max(_BLOCK_GENES // math.prod(genes.shape[1:]), _BLOCK_PAIRS)
    if pairs.shape[1] < 8 * size or has_user_code([*operators]):  # a user's operator may want the whole population
        return of(keys, pairs, n)
    own_keys = split(keys[0], 2 * -(-pairs.shape[1] // size)).reshape(-1, 2)

    def block(i: Array, pairs: Pairs) -> Column:
        return of(own_keys[i], pairs, pairs.size).reshape(*pairs.shape, *genes.shape[1:])

    return in_blocks(block, pairs, size).reshape(-1, *genes.shape[1:])[:n]


@traced_once
def mutate(key: Key, space: Spaces, genes: Genes, operators: list[Operators]) -> Genes:
    columns, keys = jax.tree.leaves(genes), jax.tree.leaves(tree.keys_for(key, space))

    def mutants(leaf: Space, places: list[int]) -> Column:
        return _mutated(leaf, keys[places[0]], packed([columns[i] for i in places]), operators[places[0]].mutation)

    return tree.in_packs(mutants, space, _kinds(space, operators))


def _mutated(leaf: Space, key: Key, genes: Column, mutation: MutationFn) -> Column:
    return _applied(_mutants, mutation, key, genes, tree.genome(leaf))


def _crossed(cross: CrossoverFn, key: Key, a: Column, b: Column, space: Space) -> list[Column]:
    return [_like("crossover", a, child) for child in cross(key, a, b, space)]


def _mutants(mutation: MutationFn, key: Key, genes: Column, space: Space) -> Column:
    return _like("mutation", genes, mutation(key, genes, space))


_RETRACED: dict[object, Callable[..., PyTree]] = {use: retraced(use) for use in (_crossed, _mutants)}


def _applied(use: Callable[..., T], operator: CrossoverFn | MutationFn, *args: PyTree) -> T:
    return (_RETRACED[use] if isinstance(operator, Function) else use)(operator, *args)


def _like(role: str, parents: Column, children: Column) -> Column:
    if jnp.shape(children) != parents.shape:
        raise ValueError(f"{role} returned shape {jnp.shape(children)} for parents of shape {parents.shape}")
    return jnp.asarray(children, parents.dtype)

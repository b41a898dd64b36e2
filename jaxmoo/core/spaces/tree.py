"""A search space as a whole: one `Space`, or any pytree of them."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoo._typing import Array, Float, PyTree, PyTreeDef
from jaxmoo.core.checks import is_traced
from jaxmoo.core.order import in_order, order_of
from jaxmoo.core.population import where
from jaxmoo.core.random import split
from jaxmoo.core.spaces.base import Space
from jaxmoo.core.spaces.bounds import Bounded
from jaxmoo.core.spaces.conditions import active, completed, conditions, displayed, settled
from jaxmoo.core.spaces.discrete import Integer, Listed
from jaxmoo.core.spaces.options import Named, Options, filled, indices
from jaxmoo.core.spaces.packing import groups, packed_space, unpacked
from jaxmoo.core.spaces.real import Real, Weights
from jaxmoo.core.spaces.restriction import Restriction
from jaxmoo.core.types import ArrayLike, Candidates, Column, Genes, Key, Scores

Spaces: TypeAlias = PyTree[Space]


def is_space(node: object) -> bool:
    return isinstance(node, Space)


def each(fn: Callable[..., object], space: Spaces, *trees: PyTree) -> PyTree:
    """Map `fn(leaf_space, *leaf_values)` over a space."""
    return jax.tree.map(fn, space, *trees, is_leaf=is_space)


def leaves(space: Spaces) -> list[Space]:
    return jax.tree.leaves(space, is_leaf=is_space)


def structure(space: Spaces) -> PyTreeDef:
    return jax.tree.structure(space, is_leaf=is_space)


def labels(space: Spaces) -> PyTree[str]:
    """Each leaf's path as a subscript, for messages."""
    return jax.tree.map_with_path(lambda path, _: jax.tree_util.keystr(path), space, is_leaf=is_space)


def checked(space: Spaces) -> Spaces:
    for path, leaf in jax.tree.leaves_with_path(space, is_leaf=is_space) or [((), space)]:
        if not is_space(leaf):
            label = jax.tree_util.keystr(path)
            raise ValueError(f"space{label} must be a search space such as Real(lower, upper), got {leaf!r}")
    if is_space(space) and space._when:
        raise ValueError("a Conditional needs the variable that it depends on; put both in a dict")
    conditions(space)
    return space


def in_precision(space: Spaces) -> Spaces:
    """With the declared bounds in the precision that is set now. It warns or refuses where they do not fit that."""
    return in_order(order_of(space), each(lambda leaf, label: leaf._in_precision(label), space, labels(space)))


def within_bounds(space: Spaces, x: Candidates) -> Candidates:
    """On the host, for values that an earlier rounding may have put just outside. They may have any leading axes."""

    def clip(leaf: Space, value: Column) -> np.ndarray:
        array = np.asarray(value)
        if leaf._levels is not None:
            return leaf._levels.matched(array)[0].astype(array.dtype)
        if not isinstance(leaf, Bounded) or array.dtype.kind != "f":
            return array
        return np.asarray(np.clip(array, np.asarray(leaf.lower), np.asarray(leaf.upper)), array.dtype)

    return each(clip, space, x)


def exact(space: Spaces, x: Candidates) -> Candidates:
    """On the host, with the listed or stepped value in place of each float that is only a rounding away from it."""
    return in_order(order_of(x), each(_exact, space, x))


def _exact(leaf: Space, value: ArrayLike) -> ArrayLike:
    if leaf._levels is None or (array := np.asarray(value)).dtype.kind != "f":
        return value
    if not array.ndim or array.shape[1:] != leaf._example().shape:  # `check_rows` explains that
        return value
    allowed, rounded = leaf._levels.matched(array)
    return np.where(rounded, allowed, array).astype(array.dtype)


def listed(leaf: Space) -> Options | None:
    """The options that a leaf lists, be they numbers or not."""
    return leaf._options if isinstance(leaf, Listed) else None


def options(space: Spaces) -> Named:
    """For each leaf, the options that its indices stand for. None if no leaf has any."""
    named = tuple(None if leaf._coded else listed(leaf) for leaf in leaves(space))
    return named if any(named) else None


def shown(space: Spaces, x: Candidates) -> Candidates:
    """As users see designs: with the options themselves, and with blanks for inactive variables."""
    return displayed(options(space), conditions(space), x)


def indexed(name: str, space: Spaces, x: PyTree) -> PyTree:
    """A user's rows, with indices in place of options that are not numbers, and with inactive variables fixed."""
    x, blanks = completed(space, x, rows=True)
    x, names = matching(name, space, x), jax.tree.leaves(labels(space))
    if (named := options(space)) is not None:
        parts = zip(named, leaves(space), names, structure(space).flatten_up_to(x), strict=True)
        values = [
            given if of is None else indices(name + label, of, given, 1 + leaf._example().ndim)
            for of, leaf, label, given in parts
        ]
        x = filled(in_order(order_of(space), structure(space).unflatten(range(len(values)))), values)
    if not (rules := conditions(space)):
        return x
    check_rows(name, space, x := each(lambda _, rows: rows if hasattr(rows, "ndim") else np.asarray(rows), space, x))
    for i, mask in active(rules, jax.tree.leaves(x)).items() if blanks and not is_traced(x) else ():
        for row in np.flatnonzero(np.asarray(mask) & blanks.get(i, False))[:1]:
            raise ValueError(f"row {row} of {name}{names[i]} has no value, though its condition holds there")
    return settled(space, x)


def allowed(leaf: Space) -> str | None:
    """A leaf's options, steps, rule and condition, as text that is the same in every process."""
    parts = [f"of {of!r}"] if (of := listed(leaf)) is not None else [repr(leaf._levels)] * (leaf._levels is not None)
    parts += ["log"] * (isinstance(leaf, Integer) and leaf.log)
    parts += [leaf._rule.text] if leaf._rule and leaf._rule.text else []
    return ", ".join(parts + [f"when {leaf._when}"] * bool(leaf._when)) or None


def declared_bounds(leaf: Space) -> tuple[np.ndarray, np.ndarray] | None:
    if not isinstance(leaf, Bounded) or is_traced(leaf):
        return None
    lower, upper = leaf._declared_bounds()
    return np.asarray(lower), np.asarray(upper)


def example(space: Spaces, n: int | None = None) -> PyTree[jax.ShapeDtypeStruct]:
    """The shapes and types of one candidate, or of `n`."""
    rows = () if n is None else (n,)
    return each(lambda leaf: jax.ShapeDtypeStruct(rows + leaf._example().shape, leaf._example().dtype), space)


def host_type(leaf: Space) -> np.dtype:
    """What host code gets: 64 bits, or the weights' own type."""
    if isinstance(leaf, Weights):
        return jnp.dtype(leaf.dtype)
    return np.dtype({"f": np.float64, "i": np.int64, "b": bool}[leaf._example().dtype.kind])


def as_rows(name: str, space: Spaces, x: PyTree[ArrayLike], cast: bool = True) -> Candidates:
    """A user's candidates as arrays with a row each, of the space's types unless that could hide a wrong value."""

    def convert(leaf: Space, value: ArrayLike) -> Column:
        if cast and leaf._levels is not None and leaf._levels.dtype.kind == "i" and not is_traced(value):
            value = value if isinstance(value, jax.Array) else _exact(leaf, value)  # a cast would cut 3.999... to 3
        return jnp.asarray(value, leaf._example().dtype) if cast else _unwrapped(value)

    x = each(convert, space, indexed(name, space, x))
    check_rows(name, space, x)
    return x


def check_rows(name: str, space: Spaces, x: Candidates) -> None:
    for i, (leaf, array) in enumerate(zip(leaves(space), jax.tree.leaves(x), strict=True)):
        if array.ndim == 0 or array.shape[1:] != leaf._example().shape:
            shape = ", ".join(map(str, ("candidates", *leaf._example().shape)))
            label = jax.tree.leaves(labels(space))[i]
            alone = ". For one design x, pass jax.tree.map(lambda value: np.asarray(value)[None], x)"
            hint = alone * (array.shape == leaf._example().shape)
            raise ValueError(f"{name}{label} must have shape ({shape}), a row per candidate; got {array.shape}{hint}")
    if len(counts := {len(leaf) for leaf in jax.tree.leaves(x)}) > 1:
        raise ValueError(f"every part of {name} must have the same number of rows, got {sorted(counts)}")


def _unwrapped(value: ArrayLike) -> Column:
    if isinstance(value, jax.Array) or is_traced(value):
        return jnp.asarray(value)
    array = np.asarray(value)
    if array.dtype.kind in "iu":  # too large an integer must stay too large
        limits = np.iinfo(jax.dtypes.canonicalize_dtype(np.int64))
        array = np.clip(array, limits.min, limits.max).astype(limits.dtype)
    return jnp.asarray(array, None if array.dtype.kind in "bi" else float)


def nearest(space: Spaces, x: Candidates) -> tuple[Candidates, Scores]:
    """The rows moved into the space, and how far each had to go: 0 if it was inside, or only rounded out."""
    moved = [_nearest(leaf, rows) for leaf, rows in zip(leaves(space), jax.tree.leaves(x), strict=True)]
    inside = settled(space, structure(space).unflatten([rows for rows, _ in moved]))
    return inside, sum((gap for _, gap in moved[1:]), moved[0][1])


def _nearest(leaf: Space, rows: Column) -> tuple[Column, Scores]:
    rows, gap = leaf._nearest(rows) if leaf._levels is None else leaf._levels.nearest(rows)
    if leaf._rule is None:
        return rows, gap
    return on_rules(leaf, rows), gap + leaf._rule.excess(leaf._ends, rows.reshape(len(rows), -1), jnp)


def matching(name: str, space: Spaces, x: PyTree) -> PyTree:
    """`x`, once it is known to have a value for each leaf of the space."""
    try:
        structure(space).flatten_up_to(x)
    except (TypeError, ValueError) as error:
        # A file gives a user's class back as a dict of its fields.
        given, wanted = _by_path(x), _by_path(space)
        if given.keys() == wanted.keys():
            return structure(space).unflatten([given[path] for path in wanted])
        raise ValueError(f"{name} must have the structure of the space, {example(space)}") from error
    return x


def _by_path(tree: PyTree) -> dict[tuple[str, ...], object]:
    found = jax.tree.leaves_with_path(tree, is_leaf=is_space)
    return {tuple(jax.tree_util.keystr((step,), simple=True) for step in path): leaf for path, leaf in found}


def count(x: Candidates) -> int:
    return len(jax.tree.leaves(x)[0])


def keys_for(key: Key, space: Spaces) -> PyTree[Key]:
    """An independent key for each leaf."""
    n = len(leaves(space))
    return structure(space).unflatten([key] if n == 1 else list(split(key, n)))


def sample(key: Key, space: Spaces, n: int) -> Genes:
    """The genes of `n` uniform draws."""
    keys = jax.tree.leaves(keys_for(key, space))
    kinds = [Weights if isinstance(leaf, Weights) else None for leaf in leaves(space)]

    def drawn(leaf: Space, places: list[int]) -> Column:
        if leaf._rule is None:
            return leaf._genome()._sample(keys[places[0]], n)
        return leaf._rule.sample(leaf._ends, keys[places[0]], n).reshape(n, *leaf._example().shape)

    return in_packs(drawn, space, kinds)


def in_packs(fn: Callable[[Space, list[int]], Column], space: Spaces, kinds: Sequence[object]) -> Genes:
    """Genes from `fn(space, places of its leaves)`. Weights of one kind come as one flat leaf, and None stays alone."""
    every = leaves(space)
    made: dict[int, Column] = {}
    for places in groups(kinds):
        own = [every[i] for i in places]
        made |= dict(zip(places, unpacked(fn(packed_space(own), places), own), strict=True))
    return structure(space).unflatten([made[i] for i in range(len(every))])


def on_rules(space: Spaces, genes: Genes) -> Genes:
    """With each leaf moved onto its rule, if it has one. There the genes are the values."""

    def kept(leaf: Space, rows: Column) -> Column:
        return (
            rows if leaf._rule is None else leaf._rule.kept(leaf._ends, rows.reshape(len(rows), -1)).reshape(rows.shape)
        )

    return each(kept, space, genes)


def reduced(leaf: Space, rows: Column, gradient: Column) -> Column:
    """Of flat rows: the gradient without what the leaf's rule would undo."""
    return gradient if leaf._rule is None else leaf._rule.reduced(leaf._ends, rows, gradient)


def decode(space: Spaces, genes: Genes) -> Candidates:
    return settled(space, each(lambda leaf, value: leaf._decode(value), space, genes))


def coded_only(space: Spaces, values: PyTree[Column]) -> PyTree[Column | None]:
    """None at the leaves whose genes are their values."""
    return each(lambda leaf, value: value if is_coded(leaf) else None, space, values)


def encode(space: Spaces, x: Candidates, asked_x: Candidates, asked_genes: Genes) -> PyTree[Column | None]:
    """The coded leaves' genes: those that were asked for, unless the caller changed the row. Decoding may round."""

    def one(leaf: Space, x: Column, asked_x: Column, asked_genes: Column) -> Column | None:
        if not is_coded(leaf):
            return None
        if x.shape != asked_x.shape:
            return leaf._encode(x)
        same = (x == asked_x).reshape(len(x), -1).all(1)
        if isinstance(leaf, Weights):  # their encoding costs less than a branch
            return where(same, asked_genes, leaf._encode(x))
        return jax.lax.cond(same.all(), lambda: asked_genes, lambda: where(same, asked_genes, leaf._encode(x)))

    return each(one, space, x, asked_x, asked_genes)


def genome(space: Spaces) -> Spaces:
    """The space of the genes."""
    return each(lambda leaf: (leaf._replace(_when=()) if leaf._when else leaf)._genome(), space)


def coordinates(space: Spaces, x: Candidates) -> Float[Array, "n coordinates"]:
    """A row of reals for each candidate, in which each variable's two most different values are 1 apart."""
    parts = jax.tree.leaves(each(lambda leaf, rows: leaf._coordinates(rows), space, x))
    for i, mask in active(conditions(space), jax.tree.leaves(x)).items():  # about equally far from all its values
        parts[i] = where(jnp.asarray(mask), parts[i], jnp.full_like(parts[i], 0.5 * (listed(leaves(space)[i]) is None)))
    return jnp.concatenate([part.reshape(len(part), -1) for part in parts], axis=1)


def faults(leaf: Space, x: ArrayLike) -> tuple[np.ndarray, str]:
    """Which entries of one leaf's rows are not in it, and what they should be."""
    x = np.asarray(x)
    x = x.astype(np.uint8) if x.dtype == bool else x
    wrong, wanted = leaf._fault(x) if leaf._levels is None else leaf._levels.fault(x)
    if leaf._rule is None or not x.size:
        return wrong, wanted
    with np.errstate(invalid="ignore"):
        broken = leaf._rule.excess(leaf._ends, x.reshape(len(x), -1), np) > 0
    if wrong.any():  # the bounds explain more
        broken &= ~wrong.reshape(len(x), -1).any(1)
        wanted += f", and {leaf._rule.wanted(leaf._ends)}" * bool(broken.any())
    return wrong | broken.reshape(-1, *(1,) * (x.ndim - 1)), wanted if wrong.any() else leaf._rule.wanted(leaf._ends)


def check_inside(name: str, space: Spaces, x: PyTree[ArrayLike]) -> None:
    def check(leaf: Space, label: str, value: ArrayLike) -> None:
        x = np.asarray(value)
        wrong, wanted = faults(leaf, x)
        if len(bad := np.flatnonzero(wrong.reshape(len(x), -1).any(1))):
            shown = np.array2string(x[bad[0]], threshold=12)
            raise ValueError(f"row {bad[0]} of {name}{label} must be {wanted}, got {shown}")

    each(check, space, labels(space), indexed(name, space, x))


def is_coded(space: Spaces) -> bool:
    """An inactive variable's genes live on behind its fixed value, so that it comes back as it was."""
    return any(leaf._coded or leaf._when for leaf in leaves(space))


def is_discrete(space: Spaces) -> bool:
    """Whether any leaf is, so that copies are common."""
    return any(leaf._discrete or leaf._levels is not None for leaf in leaves(space))


def is_continuous(leaf: Space) -> bool:
    return isinstance(leaf, Real) and not is_discrete(leaf)


def particulars(leaf: Space) -> dict[str, object]:
    """A leaf's rule and condition as plain data. The keys are part of the journal's format."""
    when = {"when": [[name, [*texts]] for name, texts in leaf._when]} if leaf._when else {}
    return ({} if leaf._rule is None else leaf._rule.described(leaf._ends)) | when


def rule_of(leaf: Space) -> Restriction | None:
    return leaf._rule


def is_conditional(leaf: Space) -> bool:
    return bool(leaf._when)


def value_at(leaf: Space, places: np.ndarray) -> np.ndarray:
    """Of a single listed or integer variable, counted from its first value."""
    return np.asarray(leaf._first() + places if leaf._levels is None else leaf._levels.at(np, places))


def fixed_value(leaf: Space) -> np.ndarray:
    return np.asarray(leaf._fixed())


def variable_count(space: Spaces) -> int:
    return sum(leaf._example().size for leaf in leaves(space))

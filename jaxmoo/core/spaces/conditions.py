"""Variables that exist only for some values of others."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import KeyPath

from jaxmoo._typing import PyTree
from jaxmoo.core.checks import is_traced
from jaxmoo.core.order import in_order, order_of
from jaxmoo.core.spaces.base import Space
from jaxmoo.core.spaces.discrete import Integer, Listed
from jaxmoo.core.spaces.options import MOST, Named, Options, shown, text_of_option, unboxed
from jaxmoo.core.types import AnyArray, Candidates

S = TypeVar("S")
_GONE = object()


class Condition(NamedTuple):
    """Leaves are known by their places in the space."""

    leaf: int
    parent: int
    values: tuple[float, ...]  # as the parent's rows hold them


Conditions: TypeAlias = tuple[Condition, ...]  # a parent's come before its children's


def Conditional(space: S, when: Mapping[str, object]) -> S:
    """Return variables that exist only for some values of others, such as the settings of one optimiser.

    While a variable is inactive, a simulator does not get it, tables leave it blank, and designs that differ only in it
    count as the same. A traced or a batched function gets a fixed value: the lower bound or the first option.

    Args:
        space: A space such as `Real(0, 1)`, or a dict or another pytree of them.
        when: A dict from the name of a `Choice`, an `Ordered` or an `Integer` to the value that it must have, or to a
            list of such values. All its entries must hold, and their variables must be active themselves. A name is
            looked for beside the variable first, and then further out. Use dots to reach inside, as in `"fit.method"`.

    >>> import jaxmoo as moo
    >>> Conditional(moo.Real(0, 1), when={"optimiser": "sgd"})
    Conditional(Real(log=False, lower=0.0, upper=1.0), when={'optimiser': ['sgd']})
    """
    if not isinstance(when, Mapping) or not when or not all(isinstance(name, str) for name in when):
        raise ValueError(f'when must be a dict such as {{"optimiser": "sgd"}}, got {when!r}')
    entries = tuple((name, _texts(name, values)) for name, values in when.items())

    def marked(leaf: object) -> Space:
        if not isinstance(leaf, Space):
            raise ValueError(f"Conditional needs a search space such as Real(lower, upper), got {leaf!r}")
        return leaf._replace(_when=(*entries, *leaf._when))

    return in_order(order_of(space), jax.tree.map(marked, space, is_leaf=_is_space))


def _texts(name: str, values: object) -> tuple[str, ...]:
    is_several = isinstance(values, list | tuple | set | frozenset | range) or np.ndim(values) == 1  # type: ignore[arg-type]
    several: Sequence[object] = values if is_several else [values]  # type: ignore[assignment]
    if not 0 < len(several) <= MOST:
        raise ValueError(f"when[{name!r}] must have from 1 to {MOST:,} values, got {len(several):,}")
    return tuple(sorted({text_of_option(unboxed(value)) for value in several}))


def _is_space(node: object) -> bool:
    return isinstance(node, Space)


def conditions(space: PyTree[Space]) -> Conditions:
    """None for a lone leaf, which is handled apart from the space that it is in."""
    if _is_space(space) or not any(leaf._when for leaf in jax.tree.leaves(space, is_leaf=_is_space)):
        return ()
    found = jax.tree.leaves_with_path(space, is_leaf=_is_space)
    paths = [[jax.tree_util.keystr((step,), simple=True) for step in path] for path, _ in found]
    places = {".".join(path): i for i, path in enumerate(paths)}
    own: dict[int, list[Condition]] = {}
    for i, (path, (_, leaf)) in enumerate(zip(paths, found, strict=True)):
        for name, texts in leaf._when:
            scopes = (".".join([*path[:depth], name]) for depth in reversed(range(len(path))))
            what = f"{'.'.join(path)!r} is conditional on {name!r}"
            if (parent := next((places[each] for each in scopes if each in places), None)) is None:
                raise ValueError(f"{what}, but the variables are {', '.join([*places][:30])}")
            own.setdefault(i, []).append(Condition(i, parent, _values(what, found[parent][1], texts)))
    ordered: list[Condition] = []
    while own:
        if not (ready := [i for i, rules in own.items() if all(each.parent not in own for each in rules)]):
            raise ValueError(f"the conditions of {', '.join(repr('.'.join(paths[i])) for i in own)} form a circle")
        ordered += [condition for i in ready for condition in own.pop(i)]
    return tuple(ordered)


def _values(what: str, parent: Space, texts: tuple[str, ...]) -> tuple[float, ...]:
    if not isinstance(parent, Listed | Integer) or parent._example().shape:
        raise ValueError(f"{what}, which must be a single Choice, Ordered or Integer, and is {parent!r}")
    options = parent._options if isinstance(parent, Listed) else None
    values = []
    for text in texts:
        if options is not None:
            place = options.place(text)
            place = options.place(_number(text)) if place is None else place
            value = place if place is None or options.table is None else options.values[place]
        else:
            value = int(number) if (number := _number(text)).is_integer() else None
            if value is not None and not isinstance(getattr(parent, "lower", None), jax.Array):
                row = np.array([value])
                value = (
                    None
                    if (parent._fault(row) if parent._levels is None else parent._levels.fault(row))[0][0]
                    else value
                )
        if value is None:
            hint = ". Put an option that is a tuple into a list" * (options is not None and options.table is None)
            raise ValueError(f"{what} being {text}, which is no value of {parent!r}{hint}")
        values.append(value)
    return tuple(values)  # type: ignore[arg-type]


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan


def active(rules: Conditions, leaves: Sequence[AnyArray] | Mapping[int, AnyArray]) -> dict[int, AnyArray]:
    """For each conditional leaf, the rows in which it exists. The parents hold numbers or indices."""
    masks: dict[int, AnyArray] = {}
    for leaf, parent, values in rules:
        rows, wanted = leaves[parent][..., None], np.array(values).reshape(*(1,) * leaves[parent].ndim, -1)
        if "f" in (rows.dtype.kind, wanted.dtype.kind):  # they may have been through float32
            rows, xp = rows.astype(float), np if isinstance(rows, np.ndarray) else jnp
            holds = (xp.abs(rows - wanted.astype(rows.dtype)) <= 2e-7 * xp.abs(rows)).any(-1)
        else:
            holds = (rows == wanted.astype(rows.dtype)).any(-1)
        masks[leaf] = holds & masks.get(leaf, True) & masks.get(parent, True)
    return masks


def _by_row(mask: AnyArray, rows: AnyArray) -> AnyArray:
    return mask.reshape(mask.shape + (1,) * (rows.ndim - mask.ndim))


def settled(space: PyTree[Space], x: Candidates) -> Candidates:
    """With each inactive variable at its fixed value, so that equal designs have equal rows."""
    if not (rules := conditions(space)):
        return x
    xp = jnp if is_traced((x, space)) else np
    spaces, leaves = jax.tree.leaves(space, is_leaf=_is_space), [xp.asarray(leaf) for leaf in jax.tree.leaves(x)]
    for i, mask in active(rules, leaves).items():
        fixed = xp.asarray(spaces[i]._fixed()).astype(leaves[i].dtype)
        leaves[i] = xp.where(_by_row(mask, leaves[i]), leaves[i], fixed[None])
    return in_order(order_of(x), jax.tree.unflatten(jax.tree.structure(x), leaves))


def displayed(named: Named, rules: Conditions, x: Candidates) -> Candidates:
    """On the host, with options in place of their indices. What is inactive is NaN among floats, or else None."""
    if not rules:
        return shown(named, x)
    indices = [np.asarray(leaf) for leaf in jax.tree.leaves(x)]
    leaves = jax.tree.leaves(shown(named, jax.tree.unflatten(jax.tree.structure(x), indices)))
    for i, mask in active(rules, indices).items():
        rows = leaves[i]
        leaves[i] = np.where(
            _by_row(mask, rows), rows, np.array(np.nan, rows.dtype) if rows.dtype.kind == "f" else np.array(None)
        )
    return in_order(order_of(x), jax.tree.unflatten(jax.tree.structure(x), leaves))


def without(x: PyTree, paths: Iterable[KeyPath], marked: bool) -> PyTree:
    """One design, from whose dicts these variables are gone, or else are `marked` by an Ellipsis.

    In any other container they are None.
    """
    gone = set(paths)

    def pruned(node: PyTree, path: KeyPath) -> PyTree:
        if not any(each[: len(path)] == path for each in gone):
            return node
        if path in gone:
            return ... if marked else _GONE
        if type(node) is dict:
            parts = {key: pruned(part, (*path, jax.tree_util.DictKey(key))) for key, part in node.items()}
            return {key: part for key, part in parts.items() if part is not _GONE} or _GONE
        children, structure = jax.tree.flatten_with_path(node, is_leaf=lambda part: part is not node)
        kept = (pruned(part, (*path, *step)) for step, part in children)
        return jax.tree.unflatten(structure, [None if part is _GONE else part for part in kept])

    return pruned(x, ())


def completed(space: PyTree[Space], x: PyTree, rows: bool) -> tuple[PyTree, dict[int, np.ndarray]]:
    """A user's design or `rows`, with the fixed value for each conditional variable that is absent, None or NaN.

    Also, by leaf, where that was. What does not fit the space stays as it is, for a later check to explain.
    """
    if not conditions(space):
        return x, {}
    found, structure = jax.tree.flatten_with_path(space, is_leaf=_is_space)
    parts, blanks = [_at(x, path) for path, _ in found], {}
    sure = [part for part, (_, leaf) in zip(parts, found, strict=True) if not leaf._when]
    if any(part is _GONE for part in sure) or (rows and not hasattr(sure[0], "__len__")):
        return x, {}
    for i, (_, leaf) in enumerate(found):
        if not leaf._when or is_traced((parts[i], leaf)):
            continue
        named = leaf._options if isinstance(leaf, Listed) and leaf._levels is None else None
        fixed = np.asarray(leaf._fixed())
        if parts[i] is _GONE or (parts[i] is None and (rows or not named or None not in named.plain)):
            blanks[i] = np.ones(len(sure[0]) if rows else (), bool)
            parts[i] = np.broadcast_to(fixed, blanks[i].shape + fixed.shape)
        elif (cells := _cells(parts[i], named)) is not None and cells.shape[rows:] == fixed.shape:
            blank = (cells != cells) | (np.equal(cells, np.array(None)) & (not named or None not in named.plain))
            if blank.any():
                first = np.array(named.values[:1], object)[0] if named else fixed
                cells[blank] = np.broadcast_to(first, cells.shape)[blank]
                parts[i] = cells if named else np.array(cells.tolist())
                blanks[i] = blank.reshape(*blank.shape[:rows], -1).any(-1)
    return in_order(order_of(space), jax.tree.unflatten(structure, parts)), blanks


def _cells(part: PyTree, named: Options | None) -> np.ndarray | None:
    """A copy, if it can have blanks."""
    kind = getattr(getattr(part, "dtype", None), "kind", "O")
    return None if kind not in "fO" else np.array(part, object if kind == "O" or named else None)


def _at(x: PyTree, path: KeyPath) -> PyTree:
    for step in path:
        if x is None:
            return _GONE
        name = getattr(step, "key", getattr(step, "idx", getattr(step, "name", None)))
        try:
            x = getattr(x, str(name)) if hasattr(step, "name") and not isinstance(x, Mapping) else x[name]
        except (LookupError, AttributeError, TypeError):
            return _GONE
    return x

"""A search space as data that JSON can hold. The names here are a file format, whatever the classes are called."""

from types import SimpleNamespace

import jax
import numpy as np

from jaxmoo.core import (
    Binary,
    BinaryCoded,
    Choice,
    Conditional,
    Integer,
    Ordered,
    Permutation,
    Real,
    Simplex,
    Space,
    Spaces,
    Weights,
    tree,
)
from jaxmoo.core.spaces.bounds import real_bounds
from jaxmoo.core.spaces.weights import TYPES
from jaxmoo.io.container import Json, collection, outlined


def described(space: Spaces) -> Json | None:
    """With the bounds as declared, and stand-ins for options that JSON cannot hold."""
    if space is None:
        return None
    if isinstance(space, Space):
        return _of_leaf(space) | tree.particulars(space)
    if jax.tree_util.all_leaves([space]) and not isinstance(space, list | tuple | dict):
        raise ValueError(f"{space!r} is not a search space")
    return outlined(space, lambda parts: list(map(described, parts)), _key)


def rebuilt(description: Json | None) -> Spaces:
    """The space of a description. One that `described` could not have given raises `ValueError`."""
    try:
        space = tree.checked(_built(description))
        if described(space) != description:
            raise ValueError("it has parts that do not belong or do not agree")
    except (ValueError, TypeError, LookupError, OverflowError, RecursionError, MemoryError) as error:
        raise ValueError(f"this is not the description of a space: {error!r:.200}") from error
    return space


def _of_leaf(leaf: Space) -> Json:
    shape, options = list(tree.example(leaf).shape), tree.listed(leaf)
    if isinstance(leaf, Binary | Permutation):
        return {"type": "binary" if isinstance(leaf, Binary) else "permutation", "n": leaf.n}
    if isinstance(leaf, Choice | Ordered):
        listed = {"n": leaf.n} if options is None else {"options": [*options.plain]}
        return {"type": "choice" if isinstance(leaf, Choice) else "ordered", **listed, "shape": shape}
    if not isinstance(leaf, Real | Integer | BinaryCoded) or (bounds := tree.declared_bounds(leaf)) is None:
        raise ValueError(
            f"{leaf!r} cannot be stored: it must be one of jaxmoo's spaces, with bounds that are not traced"
        )
    box = {"lower": _compact(bounds[0]), "upper": _compact(bounds[1]), "shape": shape}
    if isinstance(leaf, BinaryCoded):
        return {"type": "binary-coded", **box, "bits": leaf.bits}
    if isinstance(leaf, Simplex):
        return {"type": "simplex", **box}
    if isinstance(leaf, Weights):
        return {"type": "weights", **box, "dtype": leaf.dtype}
    step = {} if leaf.step is None else {"step": _compact(np.asarray(leaf.step))}
    if isinstance(leaf, Real):
        return {"type": "real", **box, "log": leaf.log, **step}
    return {"type": "integer", **box, **step, **({"log": True} if leaf.log else {})}


def _compact(array: np.ndarray) -> object:
    return array.flat[0].item() if (array == array.flat[0]).all() else array.tolist()


def _key(key: object) -> object:
    if isinstance(key, tuple):
        return list(map(_key, key))
    key = key.item() if isinstance(key, np.generic) else key
    return key if isinstance(key, str | int | float) else str(key)


def _built(node: Json | None) -> Spaces:
    if node is None:
        return None
    if "items" not in node:
        try:
            leaf = _leaf(node)
        except ValueError:  # its bounds may need the 64 bits that it was made in
            with jax.enable_x64(True):
                leaf = _leaf(node)
        for name, texts in node.get("when", ())[::-1]:
            leaf = Conditional(leaf, {name: texts})
        return leaf
    return collection(node, [_built(item) for item in node["items"]])


def _leaf(node: Json) -> Space:
    linear = (
        SimpleNamespace(**{name: np.array(part, float) for name, part in node["linear"].items()})
        if "linear" in node
        else None
    )
    match node["type"]:
        case "real":
            return Real(
                node["lower"], node["upper"], node["shape"], log=node["log"], step=node.get("step"), linear=linear
            )
        case "simplex":
            return Simplex(node["shape"][0], node["total"], node["lower"], node["upper"], node.get("at_most"), linear)
        case "weights" if node["dtype"] in TYPES:
            return Weights(real_bounds(node["lower"], node["upper"], node["shape"]), node["dtype"])
        case "integer":
            return Integer(
                node["lower"], node["upper"], node["shape"], step=node.get("step"), log=node.get("log", False)
            )
        case "binary-coded":
            return BinaryCoded(node["lower"], node["upper"], node["bits"], shape=node["shape"])
        case "binary":
            return Binary(node["n"], ones=node.get("ones"))
        case "permutation":
            return Permutation(node["n"])
        case "choice":
            return Choice(node["options" if "options" in node else "n"], node["shape"])
        case "ordered":
            return Ordered(node["options"], node["shape"])
    raise ValueError(f"it has a space of unknown type {node['type']!r}")

"""Independent rows, such as seeds, islands or candidates, on one device or divided among several."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec

from jaxmoo._typing import PyTree
from jaxmoo.core.types import Column
from jaxmoo.kernels.dense import rarely
from jaxmoo.kernels.platform import any_in_batch, either, map_rows

__all__ = ["any_in_batch", "either", "map_rows", "rarely"]  # for algorithms, which import no kernel

T = TypeVar("T")
AXIS = "jaxmoo"  # of the mesh of devices
WHOLE, DIVIDED = PartitionSpec(), PartitionSpec(AXIS)
NO_CPU = "JAX was started without its CPU; add it to JAX_PLATFORMS, as in JAX_PLATFORMS=cuda,cpu"


def cpu_device() -> jax.Device | None:
    """None if JAX was started without its CPU."""
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return None


def check_cpu(what: str) -> None:
    """Before a callback, which JAX would refuse only once the program runs."""
    if cpu_device() is None:
        raise ValueError(f"{what} calls Python from compiled code, but {NO_CPU}")


def on_each_device(mesh: Mesh | None, fn: Callable[[PyTree, PyTree], T], common: PyTree, rows: PyTree[Column]) -> T:
    """`fn(common, part)` for each device's part of the rows, joined again."""
    if mesh is None:
        return fn(common, rows)
    # Empty arrays are made anew inside, since JAX 0.11's compiler crashes on passing them in.
    leaves, structure = jax.tree.flatten(rows)

    def local(common: PyTree, parts: list[Array | None]) -> T:
        def empty(like: Array) -> Array:
            return jnp.zeros((len(like) // mesh.size, *like.shape[1:]), like.dtype)

        parts = [empty(leaf) if part is None else part for leaf, part in zip(leaves, parts, strict=True)]
        return fn(common, jax.tree.unflatten(structure, parts))

    divided = jax.shard_map(local, mesh=mesh, in_specs=(WHOLE, DIVIDED), out_specs=DIVIDED, check_vma=False)
    return divided(common, [leaf if leaf.size else None for leaf in leaves])


def rotated(mesh: Mesh | None, rows: Column) -> Column:
    """Within `on_each_device`: every row moves one place on, and the last of all comes first."""
    if mesh is None:
        return jnp.roll(rows, 1, axis=0)
    ring = [(i, (i + 1) % mesh.size) for i in range(mesh.size)]
    return jnp.concatenate([lax.ppermute(rows[-1:], AXIS, ring), rows[:-1]])


def padded(rows: PyTree[Column], parts: int) -> PyTree[Column]:
    """A pytree of rows, with the first ones repeated at the end until they divide into `parts`."""

    def pad(leaf: Array) -> Array:
        spare = -len(leaf) % parts
        return leaf[np.arange(len(leaf) + spare) % len(leaf)] if spare else leaf

    return jax.tree.map(pad, rows)

"""Four ways to lay a call's seeds over the hardware. A group of seeds is what one call of a program advances."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial

import jax
import numpy as np
from jax import Device, lax
from jax.sharding import Mesh, NamedSharding

from jaxmoo._typing import PyTree
from jaxmoo.algorithms.islands import Archipelago
from jaxmoo.core import tree
from jaxmoo.core.messages import warn
from jaxmoo.core.parallel import DIVIDED, WHOLE
from jaxmoo.core.random import is_key
from jaxmoo.core.types import AnyArray
from jaxmoo.engine.job import Job
from jaxmoo.engine.scan import OfSeed, over_seeds
from jaxmoo.host import calls
from jaxmoo.kernels.platform import scratch_bytes
from jaxmoo.runtime.hardware import devices, memory


def _on_cpu(device: Device) -> bool:
    return device.platform == "cpu"


def choose(mesh: Mesh | None, seeds: int, need: memory.Needs, calls_python: Callable[[], bool]) -> "Layout":
    """A seed that calls Python is a group of its own, since a spare place in a batch would repeat its calls."""
    if mesh is None and (callers := calls.callers_mesh()) is not None:
        return CallersMesh(callers, seeds, memory.seeds_at_once(need, callers.local_devices[0]))
    device = devices.default_device() if mesh is None else mesh.local_devices[0]
    at_once = memory.seeds_at_once(need, device)
    if _on_cpu(device) and (mesh is None or mesh.size == 1):
        return Layout(device, min(devices.cores(), at_once))
    alone = seeds == 1 or calls_python()
    if mesh is None:
        # Many seeds take every local accelerator, unless the user has set a default device.
        every = not alone and jax.default_device.value is None
        mesh = devices.as_mesh(jax.local_devices()[:seeds] if every else device)
    memory.check_fits_devices(need, seeds, device, min(mesh.size, seeds))
    if seeds == 1 and mesh.size > 1:
        return OneSeed(mesh)
    if alone and seeds % mesh.size:
        warn(
            f"{seeds} seeds do not divide among {mesh.size} devices, so the spare devices repeat the last seed, and "
            "its calls of Python; to avoid that, use a multiple of the number of devices"
        )
    return Batches(mesh, seeds, 1 if alone else at_once, mesh.size)


class Layout:
    """A group for each seed, with the cores taking turns.

    This is the way on a CPU: no seed waits for another's loops, and a seed gives the same bits alone
    or among others.
    """

    mesh: Mesh | None = None

    def __init__(self, device: Device, threads: int) -> None:
        self._alone, self.threads = jax.device_put(np.int32(0), device).sharding, threads

    @property
    def device(self) -> Device:
        """One of those in use."""
        return next(iter(self.shared.addressable_devices))

    @property
    def on_cpu(self) -> bool:
        return _on_cpu(self.device)

    def sharding(self, node: PyTree) -> PyTree[jax.sharding.Sharding]:
        """Where the leaves of a group's `node` live."""
        return self.shared

    @property
    def shared(self) -> jax.sharding.Sharding:
        return self._alone if self.mesh is None else NamedSharding(self.mesh, WHOLE)

    def share(self, job: Job) -> Job:
        return self.everywhere(job)

    def everywhere(self, values: PyTree) -> PyTree:
        return jax.tree.map(lambda leaf: devices.to_device(leaf, self.shared), values)

    def program(self, fn: OfSeed) -> OfSeed:
        """What to compile for a group."""
        return fn

    def split(self, seeds: PyTree) -> list[PyTree]:
        """Groups from a pytree with a row per seed."""
        seeds = jax.tree.map(_indexable, seeds)
        return [self._place(jax.tree.map(lambda leaf, i=i: leaf[i], seeds)) for i in range(tree.count(seeds))]

    def join(self, groups: Iterable[PyTree]) -> PyTree:
        """The inverse of `split`, for plain arrays, in every process. Each group leaves its devices before the next.

        The whole goes to the default device, unless that is an accelerator of whose memory it would take too much.
        """
        pieces = map(partial(jax.tree.map, devices.to_host), groups)
        whole = jax.tree.map(lambda *parts: self._joined(parts), *pieces)
        home = devices.default_device()
        return jax.device_put(whole) if _on_cpu(home) or memory.size_of(whole) <= scratch_bytes(home) else whole

    def result(self, groups: Iterable[PyTree]) -> PyTree:
        """`join`, for arrays that no program will overwrite."""
        return self.join(groups)

    def _joined(self, parts: Sequence[np.ndarray]) -> np.ndarray:
        return np.stack(parts)

    def _place(self, group: PyTree) -> PyTree:
        return jax.tree.map(devices.to_device, group, jax.tree.broadcast(self.sharding(group), group))


class Batches(Layout):
    """Seeds divided among devices, in as few equal batches as their memory allows."""

    mesh: Mesh

    def __init__(self, mesh: Mesh, seeds: int, at_once: int, parts: int) -> None:
        self.mesh, self.threads, self._seeds = mesh, 1, seeds
        self._groups = math.ceil(seeds / (at_once * parts))
        self._width = math.ceil(seeds / (self._groups * parts)) * parts

    def sharding(self, node: PyTree) -> PyTree[jax.sharding.Sharding]:
        empty = WHOLE if jax.__version_info__ < (0, 12) else DIVIDED  # as XLA returns an array without entries
        return jax.tree.map(lambda leaf: NamedSharding(self.mesh, DIVIDED if leaf.size else empty), node)

    def program(self, fn: OfSeed) -> OfSeed:
        return over_seeds(fn, self.mesh)

    def split(self, seeds: PyTree) -> list[PyTree]:
        # Spare places repeat the last seed.
        rows = np.minimum(np.arange(self._groups * self._width), self._seeds - 1).reshape(self._groups, -1)
        return super().split(jax.tree.map(lambda leaf: _indexable(leaf)[rows], seeds))

    def result(self, groups: Iterable[PyTree]) -> PyTree:
        if self._groups > 1 or jax.local_devices() != list(self.mesh.devices.flat) or self.mesh.size > 1:
            return self.join(groups)
        (whole,) = groups  # on the machine's only accelerator, where it belongs
        return jax.tree.map(lambda leaf: leaf.addressable_data(0), whole)

    def _joined(self, parts: Sequence[np.ndarray]) -> np.ndarray:
        return np.concatenate(parts)[: self._seeds]


class CallersMesh(Batches):
    """Under `jax.set_mesh`. The mesh is the user's function's to divide, so every device runs the whole search."""

    def __init__(self, mesh: Mesh, seeds: int, at_once: int) -> None:
        super().__init__(mesh, seeds, at_once, 1)

    def sharding(self, node: PyTree) -> PyTree[jax.sharding.Sharding]:
        return self.shared

    def share(self, job: Job) -> Job:
        def place(leaf: AnyArray) -> AnyArray:
            is_placed = getattr(getattr(leaf, "sharding", None), "mesh", None) == self.mesh
            return leaf if is_placed else devices.to_device(leaf, self.shared)

        return jax.tree.map(place, job)

    def program(self, fn: OfSeed) -> OfSeed:
        whole = over_seeds(fn, None)
        return lambda *args: jax.device_put(whole(*args), self.shared)


class OneSeed(Layout):
    """One seed on several devices, which divide its islands or else its evaluations."""

    mesh: Mesh

    def __init__(self, mesh: Mesh) -> None:
        self.mesh, self.threads = mesh, 1

    def sharding(self, node: PyTree) -> PyTree[jax.sharding.Sharding]:
        return _mesh_shardings(node, self.mesh)

    def share(self, job: Job) -> Job:
        return super().share(job.on_mesh(self.mesh))

    def program(self, fn: OfSeed) -> OfSeed:
        return _pinned(fn, self.mesh)


def _mesh_shardings(node: PyTree, mesh: Mesh) -> PyTree[NamedSharding]:
    def choose(part: PyTree) -> NamedSharding:
        return NamedSharding(mesh, DIVIDED if isinstance(part, Archipelago) else WHOLE)

    return jax.tree.map(choose, node, is_leaf=lambda part: isinstance(part, Archipelago))


def _pinned(fn: OfSeed, mesh: Mesh) -> OfSeed:
    """`fn`, with its output laid out as the next program expects its input."""

    def pinned(*args: PyTree) -> PyTree:
        out = fn(*args)
        return lax.with_sharding_constraint(out, _mesh_shardings(out, mesh))

    return pinned


def _indexable(leaf: AnyArray) -> AnyArray:
    return leaf if is_key(leaf) else np.asarray(leaf)  # indexing in JAX would compile

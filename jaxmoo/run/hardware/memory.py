"""What a call needs, what the machine has, and a quick refusal when the two do not meet."""

import ctypes
import math
import os
import sys
from typing import NamedTuple

import jax
from jax import Device

from jaxmoo._typing import PyTree
from jaxmoo.algorithms.base import Algorithm
from jaxmoo.algorithms.base.algorithm import is_quadratic
from jaxmoo.algorithms.islands import Islands
from jaxmoo.core.parallel import scratch_bytes, table_bytes
from jaxmoo.run import loop, outline
from jaxmoo.run.hardware import cgroups

_MAX_GENES = 2**30  # positions in a population are int32
_COPIES = 4  # of what a run keeps, while its result is gathered
_BYTES_A_PAIR = 24  # of merged members, for algorithms that compare all pairs
_SCRATCH = 12  # arrays the size of the population that a generation needs


class Needs(NamedTuple):
    """The bytes of one seed."""

    kept: int
    history: int
    working: int
    table: int  # of dominance, which only an accelerator makes


def _host_capacity() -> float:
    if not hasattr(os, "sysconf"):
        return math.inf
    return min(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), cgroups.memory_limit())


def needs(job: loop.Job) -> Needs:
    run = outline.shapes_of(job)
    inner = job.algorithm.algorithm if isinstance(job.algorithm, Islands) else job.algorithm
    pairs = (2 * job.algorithm.pop_size) ** 2 if isinstance(inner, Algorithm) and is_quadratic(inner) else 0
    working = _SCRATCH * _bytes((run.state, run.archive)) + _BYTES_A_PAIR * pairs
    return Needs(
        _bytes(run._replace(history=None)), _bytes(run.history), working, table_bytes(2 * job.algorithm.pop_size)
    )


def check_genes(pop_size: int, genes: int) -> None:
    if pop_size * genes >= _MAX_GENES:
        raise ValueError(
            f"pop_size={pop_size:,} with {genes:,} variables makes {pop_size * genes:,} values, and the limit is "
            f"{_MAX_GENES:,}; use a smaller population, or several seeds"
        )


def check_fits(job: loop.Job, seeds: int) -> None:
    need, available = needs(job), _host_capacity()
    if _COPIES * seeds * (need.kept + need.history) + need.working <= available:
        return
    if need.history > need.kept:
        what = f"the history of {job.history_rows:,} generations and {seeds:,} seeds is {_gib(seeds * need.history)}"
        remedy = "record a summary such as an indicator, or use archive= to keep the best points"
    else:
        what = f"the populations and archives of {seeds:,} seeds are {_gib(seeds * need.kept)}"
        remedy = "use fewer seeds in a call, or a smaller pop_size or archive"
    raise ValueError(f"{what}, too much for {_gib(available)} of memory with the copies that a run makes; {remedy}")


def seeds_at_once(need: Needs, device: Device) -> int:
    """How many seeds may work side by side on a device, within a quarter of its memory."""
    if device.platform != "cpu":
        return seeds_on_accelerator(need, device)
    return int(max(1, min(_host_capacity() / 4 / need.working, 2**30)))


def seeds_on_accelerator(need: Needs, device: Device | None = None) -> int:
    return max(1, scratch_bytes(device) // (need.working + need.table))


def trim_heap() -> None:
    """Return freed memory to the system. glibc otherwise keeps up to 100 MiB from each compilation."""
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "malloc_trim"):
        libc.malloc_trim(0)


def _bytes(shapes: PyTree) -> int:
    return sum(math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in jax.tree.leaves(shapes))


def _gib(size: float) -> str:
    return f"{size / 2**30:,.1f} GiB"

"""What a run remembers of its designs: their results, if it has no journal, and whether any design is left."""

import hashlib
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate, pairwise

import jax
import numpy as np

from jaxmoo.core import Binary, Choice, Integer, Permutation, Space, Spaces, tree
from jaxmoo.core.spaces.conditions import active, conditions
from jaxmoo.core.spaces.restriction import Ones
from jaxmoo.core.types import Candidates
from jaxmoo.io.extras import Extra

_DIGEST = 16  # bytes
_BYTES = 2**28  # of results; beyond twice this, the older half is forgotten
_OVERHEAD = 150  # bytes that Python needs for each
_MOST_COUNTED = 10**6  # designs


def digests(x: Candidates) -> list[bytes]:
    """Equal for equal designs, in the host's types."""
    leaves = [leaf + 0 if leaf.dtype.kind == "f" else leaf for leaf in jax.tree.leaves(x)]  # -0.0 is 0.0
    if not (n := len(leaves[0])):
        return []
    table = np.hstack([np.ascontiguousarray(leaf).reshape(n, -1).view(np.uint8) for leaf in leaves])
    rows = table.view(f"V{table.shape[1]}").ravel().tolist()
    return [hashlib.blake2b(row, digest_size=_DIGEST).digest() for row in rows]


def _as_array(parts: Iterable[bytes]) -> np.ndarray:
    return np.frombuffer(b"".join(parts), np.uint8)


def _digests_in(array: np.ndarray) -> list[bytes]:
    return np.ascontiguousarray(array).view(f"V{_DIGEST}").tolist()


class Memo:
    """By a design's digest, its values as bytes, followed by its extras in JSON."""

    def __init__(self, width: int) -> None:
        self._width, self._size = 8 * width, 0
        self._newer: dict[bytes, bytes] = {}
        self._older: dict[bytes, bytes] = {}

    def __contains__(self, key: bytes) -> bool:
        return key in self._newer or key in self._older

    def __bool__(self) -> bool:
        return bool(self._newer or self._older)

    def put(self, keys: Sequence[bytes], values: np.ndarray, extra: Sequence[Extra | None] | None) -> None:
        rows = np.ascontiguousarray(values, "<f8").view(f"V{self._width}").ravel().tolist()
        if extra is not None:
            rows = [row + json.dumps(each).encode() if each else row for row, each in zip(rows, extra, strict=True)]
        self._add(keys, rows)

    def _add(self, keys: Sequence[bytes], rows: Sequence[bytes]) -> None:
        if self._size > _BYTES:
            self._older, self._newer, self._size = self._newer, {}, 0
        self._newer.update(zip(keys, rows, strict=True))
        self._size += sum(map(len, rows)) + _OVERHEAD * len(rows)

    def get(self, keys: Sequence[bytes]) -> tuple[np.ndarray, list[Extra | None]]:
        rows = [self._newer.get(key) or self._older[key] for key in keys]
        values = _as_array(row[: self._width] for row in rows).view("<f8").reshape(len(rows), -1)
        return values, [json.loads(row[self._width :]) if len(row) > self._width else None for row in rows]

    def forget(self, keys: Iterable[bytes]) -> None:
        for key in keys:
            self._newer.pop(key, None)
            self._older.pop(key, None)

    def stored(self) -> dict[str, np.ndarray]:
        every = self._older | self._newer
        sizes = np.fromiter(map(len, every.values()), np.int64, len(every))
        return {"designs": _as_array(every), "results": _as_array(every.values()), "sizes": sizes}

    def restore(self, stored: Mapping[str, np.ndarray]) -> None:
        """What this call's own table says stands."""
        data, ends, own = stored["results"].tobytes(), accumulate(stored["sizes"].tolist(), initial=0), self._newer
        self._newer = {}
        self._add(_digests_in(stored["designs"]), [data[start:end] for start, end in pairwise(ends)])
        self._newer |= own


class Coverage:
    """In a small space, the step at which each seed first met each design."""

    def __init__(self, space: Spaces) -> None:
        self.size, self._known = design_count(space), dict[bytes, int]()
        self._met: dict[int, dict[bytes, int]] = {}

    def know(self, keys: Iterable[bytes]) -> None:
        """Every seed has these from the start."""
        self._known |= dict.fromkeys(keys if self.size else (), 0)

    def meet(self, seed: int, step: int, x: Candidates) -> None:
        if seed not in self._met:
            self._met[seed] = dict(self._known)
        for key in digests(x):
            self._met[seed].setdefault(key, step)

    def is_complete(self, seed: int) -> bool:
        return 0 < self.size <= len(self._met.get(seed, ()))

    def stored(self, before: int) -> list[dict[str, np.ndarray]]:
        met = ((seed, [key for key, step in keys.items() if step < before]) for seed, keys in self._met.items())
        return [{"seed": np.array(seed), "designs": _as_array(keys)} for seed, keys in met]

    def restore(self, stored: Iterable[Mapping[str, np.ndarray]]) -> None:
        self._met = {int(each["seed"]): self._known | dict.fromkeys(_digests_in(each["designs"]), 0) for each in stored}


def design_count(space: Spaces) -> int:
    """0 if there are too many for a run to meet them all."""
    leaves, rules = tree.leaves(space), conditions(space)
    counts, parents = [*map(_values_of, leaves)], sorted({rule.parent for rule in rules})
    if math.prod(counts[i] for i in parents) > _MOST_COUNTED or math.inf in counts:
        return 0
    # Each setting of the parents that differs where they are active, times the values of what is active then.
    places = np.indices([int(counts[i]) for i in parents]).reshape(len(parents), -1 if parents else 1)
    masks = active(rules, {i: tree.value_at(leaves[i], own) for i, own in zip(parents, places, strict=True)})
    totals = np.ones(places.shape[1])
    for i, count in enumerate(counts):
        count = min(count, 2 * _MOST_COUNTED)
        totals = np.minimum(totals * np.where(masks.get(i, True), count, 1) / (count if i in parents else 1), 1e30)
    return round(totals.sum()) if totals.sum() <= _MOST_COUNTED else 0


def _values_of(leaf: Space) -> float:
    """Infinite if they are very many."""
    if isinstance(rule := tree.rule_of(leaf), Ones):
        sizes = range(rule.least, rule.most + 1)
        is_few = all(min(size, rule.n - size) < 20 for size in sizes)
        return min(sum(math.comb(rule.n, size) for size in sizes), 2 * _MOST_COUNTED) if is_few else math.inf
    leaf = leaf if isinstance(leaf, Integer) and leaf.log else tree.genome(leaf)
    if isinstance(leaf, Permutation):
        return math.factorial(min(leaf.n, 12))
    if isinstance(leaf, Binary | Choice):
        return min(2 if isinstance(leaf, Binary) else leaf.n, 2 * _MOST_COUNTED) ** min(tree.example(leaf).size, 21)
    if (bounds := tree.declared_bounds(leaf)) is None:
        return math.inf
    spans = (bounds[1].astype(float) - bounds[0]).ravel()
    return (
        math.inf
        if bounds[0].dtype.kind != "i" and spans.any()
        else float(np.exp(min(np.log1p(spans).sum(), 20)).round())
    )

"""A simulator's evaluations during one call, in NumPy's own types."""

import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple, TypeAlias

import jax
import numpy as np

from jaxmoo._typing import PyTree, UInt32
from jaxmoo.core import Evaluation, Space, Spaces, tree
from jaxmoo.core.evaluation import Names, check_numbers, filled, named, objective_names
from jaxmoo.core.live import calls
from jaxmoo.core.order import in_order, order_of
from jaxmoo.core.types import AnyArray, ArrayLike, Candidates
from jaxmoo.evaluation.dispatch import Dispatcher
from jaxmoo.evaluation.outputs import USE_EVALUATION, Objective, Repair, as_evaluation, bound_repair, call_objective
from jaxmoo.evaluation.parcel import NotThere, Outdated, Parcel
from jaxmoo.evaluation.worker import Failure

Counts: TypeAlias = tuple[int, int, int]
Call: TypeAlias = tuple[int, int | slice]  # a group of candidates, and the row or rows of it that one call gets
Words: TypeAlias = UInt32[AnyArray, "2"] | None  # of the key for noise
_COUNT_NAMES = ("n_obj", "n_ieq", "n_eq")
_FLOATS = {float, np.float64}


class Simulator(NamedTuple):
    """The side of a `HostProblem` that compiled code never sees."""

    fn: Objective
    repair: Repair | None
    args: object
    space: Spaces
    counts: Counts
    names: Names
    batched: bool
    executor: Executor | None
    timeout: float | None


class Session:
    """It owns any replacement pool, and shows only one failure."""

    def __init__(self, simulator: Simulator) -> None:
        self.simulator = simulator
        self.keys: Names = None  # of the dict of objectives, if the function returns one
        self._order = order_of(simulator.space)
        self._dispatcher = Dispatcher(simulator.executor, simulator.timeout)
        # An initializer may give the workers' globals values of their own.
        self._parcel = Parcel((simulator.fn, simulator.args), compare="code" if self._dispatcher.initialises else "all")
        self._warned = False

    def close(self) -> None:
        self._dispatcher.close()

    def rows(self, name: str, xs: PyTree[ArrayLike]) -> Candidates:
        """Candidates in 64 bits, checked for their shapes."""
        space = self.simulator.space
        xs = tree.each(_widened, space, tree.matching(name, space, xs))
        tree.check_rows(name, space, xs)
        return xs

    def repair(self, xs: Candidates) -> Candidates:
        simulator, xs = self.simulator, self.rows("xs", xs)
        if simulator.repair is None:
            return xs
        bound = bound_repair(simulator.repair, simulator.args)

        def fix(x: PyTree[np.ndarray]) -> Candidates:
            if (fixed := bound(x)) is None:
                raise ValueError("repair(x) returned None; it must return the repaired candidate")
            return fixed

        given = self._giver(xs)
        with calls.as_caller():
            if simulator.batched:
                return self.rows("repair(x)", fix(given(slice(None))))
            rows = [tree.matching("repair(x)", simulator.space, fix(given(i))) for i in range(tree.count(xs))]
        return self.rows("repair(x)", tree.each(lambda _, *values: np.array(values), simulator.space, *rows))

    def _giver(self, xs: Candidates) -> Callable[[int | slice], PyTree[np.ndarray]]:
        """It gives copies of rows, since the user may write to them."""
        leaves, structure = jax.tree.flatten(xs)
        return lambda rows: in_order(self._order, jax.tree.unflatten(structure, [leaf[rows].copy() for leaf in leaves]))

    def evaluate(self, groups: Sequence[Candidates], keys: Sequence[Words], first: bool = False) -> list[Evaluation]:
        """The values of each group of candidates. All groups share the executor at once.

        With `first`, a simulator that fails on every candidate has its error raised.
        """
        groups = [self.rows("xs", xs) for xs in groups]
        counts, batched = self.simulator.counts, self.simulator.batched
        tables = [np.full((tree.count(xs), sum(counts)), np.nan) for xs in groups]
        todo: list[Call] = [(g, slice(0, len(table))) for g, table in enumerate(tables)]
        with calls.as_caller():
            if batched:
                # A batch that fails runs again row by row, so that only the guilty rows are lost.
                todo = [call for call, _ in self._fill(tables, groups, keys, todo)]
            todo = [(g, slice(i, i + 1) if batched else i) for g, _ in todo for i in range(len(tables[g]))]
            failures = [failure for _, failure in self._fill(tables, groups, keys, todo)]
        if failures:
            self._report(failures, fatal=first and len(failures) == sum(map(len, tables)))
        return [named(Evaluation(*np.split(each, np.cumsum(counts[:2]), 1)), self.keys) for each in tables]

    def _fill(
        self, tables: list[np.ndarray], groups: Sequence[Candidates], keys: Sequence[Words], todo: list[Call]
    ) -> list[tuple[Call, Failure]]:
        simulate = partial(_simulate, self._parcel, self.simulator.counts, self.simulator.names)
        given = list(map(self._giver, groups))
        tasks = [partial(simulate, given[g](rows), _key(keys[g], rows), rows) for g, rows in todo]
        unsent: list[Call] = []
        failed, why = [], None
        for (g, rows), outcome in zip(todo, self._dispatcher.run(tasks), strict=True):
            if isinstance(outcome, (NotThere, Outdated)):
                unsent, why = [*unsent, (g, rows)], outcome
            elif isinstance(aligned := outcome if isinstance(outcome, Failure) else self._aligned(*outcome), Failure):
                failed.append(((g, rows), aligned))
            else:
                tables[g][rows] = aligned
        if why is not None:
            self._send_otherwise(why)
            failed += self._fill(tables, groups, keys, unsent)
        return failed

    def _send_otherwise(self, why: NotThere | Outdated) -> None:
        old, contents = self._parcel, self._parcel.open()
        if old.way == "name" and (old.compare == "all" or (old.compare == "code" and isinstance(why, NotThere))):
            self._parcel, self._first_refusal = Parcel(contents, "value", old.compare), why
        elif isinstance(why, Outdated) or (old.way == "value" and isinstance(self._first_refusal, Outdated)):
            name = why if isinstance(why, Outdated) else self._first_refusal
            calls.warn(
                f"the workers have another version of {name} than this process, and use theirs; start a new pool"
            )
            self._parcel = Parcel(contents, old.way if isinstance(why, Outdated) else "name", "nothing")
        else:
            raise RuntimeError(
                f"the executor's workers cannot load the simulator or its args ({why}); define it in a module that "
                "they can import, and open connections inside it or in the pool's initializer"
            )

    def _aligned(self, values: np.ndarray, keys: Names) -> np.ndarray | Failure:
        """Objectives by name come in the order in which they first came."""
        self.keys = self.keys or keys
        if keys is None or self.keys is None or keys == self.keys:
            return values
        if sorted(keys) != sorted(self.keys):
            return Failure.of(ValueError(f"fn returned the objectives {keys}, and earlier {self.keys}"))
        return values[..., [*map(keys.index, self.keys), *range(len(keys), values.shape[-1])]]

    def _report(self, failures: list[Failure], fatal: bool) -> None:
        """The commonest kind comes first, since a rare crash would hide a mistake that every call makes."""
        kinds = Counter(failure.kind for failure in failures).most_common(4)
        examples = {failure.kind: failure for failure in reversed(failures)}
        commonest = examples[kinds[0][0]]
        text = commonest.text + "".join(f"\nAlso, in {n}: {examples[kind].summary}" for kind, n in kinds[1:])
        if fatal:
            error = commonest.error()
            error.add_note(f"The simulator failed on the whole first population, in {kinds[0][1]} calls with:\n{text}")
            raise error
        if not self._warned:
            self._warned = True
            warnings.warn(
                f"an evaluation failed; the run goes on, and later failures are only counted.\n{text}", stacklevel=2
            )


def _widened(leaf: Space, value: ArrayLike) -> np.ndarray:
    given, kind = np.asarray(value), tree.example(leaf).dtype.kind
    array = given.astype({"f": np.float64, "i": np.int64, "b": bool}[kind])
    if given.dtype == np.float32 and kind == "f" and (bounds := tree.declared_bounds(leaf)):
        for bound in bounds if given.shape[1:] == bounds[0].shape else ():
            array = np.where(given == bound.astype(np.float32), bound, array)  # it may have been rounded outward
    return array


def _key(words: Words, rows: int | slice) -> np.ndarray | None:
    if words is None:
        return None
    row = rows.start if isinstance(rows, slice) else rows
    return np.random.SeedSequence(np.asarray(words).tolist(), spawn_key=(row,)).generate_state(2)


def _simulate(
    parcel: Parcel, counts: Counts, names: Names, x: PyTree, key: Words, rows: int | slice
) -> tuple[np.ndarray, Names] | NotThere | Outdated:
    """One call, as a row of f, g and h or a row for each of a batch's `rows`, with the objectives' keys."""
    try:
        fn, args = parcel.open()
    except (NotThere, Outdated) as refusal:
        return refusal
    out, n = call_objective(fn, x, args, key), rows.stop - rows.start if isinstance(rows, slice) else None
    if n is None and (row := _plain_row((out, None, None), counts)) is not None:
        return row, None
    told, blocks = as_evaluation(out, names), []
    keys = keys if (keys := objective_names(told)) and len(keys) == counts[0] else None
    if n is None and (row := _plain_row((told.f, told.g, told.h), counts)) is not None:
        return row, keys
    for name, value, count, count_name in zip("fgh", (told.f, told.g, told.h), counts, _COUNT_NAMES, strict=True):
        parts = value if isinstance(value, list | tuple) else () if value is None else [value]
        block = np.concatenate([np.empty((n or 1, 0)), *(_columns(name, part, n) for part in parts)], axis=1)
        if block.shape[1] != count:
            hint = f"; {USE_EVALUATION}" if name == "f" and block.shape[1] > count else ""
            raise ValueError(f"fn returned {block.shape[1]} values in {name}, but {count_name}={count}{hint}")
        blocks.append(block)
    table = np.concatenate(blocks, axis=1)
    return table[0] if n is None else table, keys


def _plain_row(parts: tuple[object, object, object], counts: Counts) -> np.ndarray | None:
    """The usual answer, of floats alone, read in less time than a cheap simulator takes."""
    row: list[float] = []
    for part, count in zip(parts, counts, strict=True):
        if type(part) is np.ndarray and part.dtype == np.float64 and part.ndim == 1:
            part = part.tolist()
        values: PyTree = () if part is None else part
        if type(values) not in (list, tuple) or len(values) != count or not _FLOATS.issuperset(map(type, values)):
            return None
        row += values
    return np.array(row)


def _columns(name: str, part: object, n: int | None) -> np.ndarray:
    if type(part) in _FLOATS and n is None:
        return np.full((1, 1), part)
    check_numbers(name, [np.asarray(leaf).dtype for leaf in jax.tree.leaves(part)])
    values = filled(part)
    if n is not None and values.shape[:1] != (n,):
        raise ValueError(f"{name} must have a row for each of the {n} candidates, got shape {values.shape}")
    return values.reshape(n or 1, -1)

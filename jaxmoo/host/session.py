"""A simulator's evaluations during one call, in NumPy's own types."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import jax
import numpy as np

from jaxmoo._typing import PyTree, UInt32
from jaxmoo.core import Evaluation, Space, Spaces, tree
from jaxmoo.core.columns import Counts, Labels, parts
from jaxmoo.core.evaluation import named
from jaxmoo.core.messages import warn
from jaxmoo.core.order import in_order, order_of
from jaxmoo.core.spaces.conditions import active, completed, conditions, without
from jaxmoo.core.spaces.options import shown
from jaxmoo.core.types import AnyArray, ArrayLike, Candidates
from jaxmoo.engine.outputs import Allowed, Objective, Repair, bound_repair
from jaxmoo.host import calls
from jaxmoo.host.dispatch import Dispatcher
from jaxmoo.host.payload import NotThere, Outdated, Payload
from jaxmoo.host.readings import External, Reading, simulate
from jaxmoo.host.worker import Failure, guarded
from jaxmoo.io.extras import Extra, stacked
from jaxmoo.io.status import verdict

K = TypeVar("K")
KeyData: TypeAlias = UInt32[AnyArray, " words"] | None  # of the key for noise
Rows: TypeAlias = int | np.ndarray  # what one call gets: a row, or a batch's rows
Giver: TypeAlias = Callable[[Rows | slice], PyTree[np.ndarray]]


class Simulator(NamedTuple):
    """The side of a `HostProblem` that compiled code never sees."""

    fn: Objective
    repair: Repair | None
    args: object
    space: Spaces
    counts: Counts
    labels: Labels
    batched: bool
    stochastic: bool
    executor: Executor | None
    timeout: float | None
    workers: int | None
    allowed: Allowed | None = None


class _Request(NamedTuple, Generic[K]):
    tag: K
    given: Giver
    rows: Rows
    words: KeyData
    payload: Payload


class Answer(NamedTuple, Generic[K]):
    tag: K
    rows: Rows
    values: np.ndarray | Failure
    extra: list[Extra] | None
    seconds: float


class Session(Generic[K]):
    """It owns any pool that is not the user's, and shows only one failure."""

    def __init__(self, simulator: Simulator, careful: bool = False) -> None:
        self.simulator = simulator
        self.seen = Labels()  # the keys of the dicts that the function returns
        self._order, self._options = order_of(simulator.space), tree.options(simulator.space)
        self._conditions = conditions(simulator.space)
        self.queue: Dispatcher[_Request[K], Reading | NotThere | Outdated]
        self.queue = Dispatcher(simulator.executor, simulator.timeout, simulator.workers, careful)
        # An initializer may give the workers' globals values of their own.
        self._payload = Payload((simulator.fn, simulator.args), compare="code" if self.queue.initialises else "all")
        self._warned = self._has_doubted = False

    @property
    def labels(self) -> Labels:
        return self.simulator.labels.over(self.seen)

    def close(self) -> list[Answer[K]]:
        """The calls that gave values, and were not collected. One that failed may have been interrupted."""
        return [
            self._answer(request, out, seconds) for request, out, seconds in self.queue.close() if type(out) is tuple
        ]

    def rows(self, name: str, xs: PyTree[ArrayLike]) -> Candidates:
        return wide_rows(name, self.simulator.space, xs)

    def repair(self, xs: Candidates) -> Candidates:
        simulator, xs = self.simulator, self.rows("xs", xs)
        if simulator.repair is None:
            return xs
        bound = bound_repair(simulator.repair, simulator.args)

        def fix(x: PyTree[np.ndarray]) -> Candidates:
            if (fixed := bound(x)) is None:
                raise ValueError("repair(x) returned None; it must return the repaired candidate")
            return fixed

        given = self.giver(xs, for_fn=False)
        with calls.as_caller():
            if simulator.batched:
                return self.rows("repair(x)", fix(given(slice(None))))
            whole = (completed(simulator.space, fix(given(i)), rows=False)[0] for i in range(tree.count(xs)))
            rows = [tree.matching("repair(x)", simulator.space, each) for each in whole]
        return self.rows("repair(x)", tree.each(_stacked, simulator.space, *rows))

    def allowed(self, xs: Candidates) -> np.ndarray:
        simulator, n = self.simulator, tree.count(xs := self.rows("xs", xs))
        if simulator.allowed is None or not n:
            return np.ones(n, bool)
        test, given = bound_repair(simulator.allowed, simulator.args), self.giver(xs, for_fn=False)
        with calls.as_caller():
            answers = test(given(slice(None))) if simulator.batched else [test(given(i)) for i in range(n)]
        if (passes := np.asarray(answers)).dtype != np.bool_ or passes.shape != (n,):
            raise ValueError(f"allowed must return one bool for each design, but for {n} it gave {answers!r:.80}")
        return passes

    def giver(self, xs: Candidates, for_fn: bool = True) -> Giver:
        """It gives copies of rows, since the user may write to them."""
        leaves, structure = jax.tree.flatten(xs)
        masks, marked = active(self._conditions, leaves), for_fn and isinstance(self.simulator.fn, External)
        paths = [path for path, _ in jax.tree.leaves_with_path(xs)] if masks else []

        def given(rows: Rows | slice) -> PyTree[np.ndarray]:
            x = in_order(self._order, jax.tree.unflatten(structure, [leaf[rows].copy() for leaf in leaves]))
            x = x if self._options is None else shown(self._options, x)
            if not masks or type(rows) is not int:
                return x
            return without(x, (paths[i] for i in masks if not masks[i][rows]), marked)

        return given

    def evaluate(self: "Session[None]", xs: Candidates, words: KeyData) -> Evaluation:
        xs, counts = self.rows("xs", xs), self.simulator.counts
        table, failures = np.full((tree.count(xs), sum(counts)), np.nan), []
        extras = np.full(len(table), None)
        with calls.as_caller():
            self.submit(None, self.giver(xs), np.flatnonzero(self.allowed(xs)), words)
            while self.queue:
                _, rows, values, extra, _ = self.collect()
                if isinstance(values, Failure):
                    failures.append(values)
                else:
                    table[rows], extras[np.atleast_1d(rows)] = values, extra
        self.report(failures)
        told = Evaluation(*parts(table, counts), extra=stacked(list(extras), self.seen.extra or ()))
        return named(told, self.seen)

    def submit(self, tag: K, given: Giver, rows: np.ndarray, words: KeyData, urgent: bool = False) -> None:
        """A call for each of `rows`, or one for them all. Like `collect`, it needs the caller's settings."""
        for each in [rows] if self.simulator.batched and len(rows) else rows.tolist():
            self._put(_Request(tag, given, each, words, self._payload), urgent)

    def sweep(
        self, tag: K, given: Giver, rows: np.ndarray, table: np.ndarray, words: KeyData
    ) -> tuple[int, Answer[K] | None]:
        """Fill these rows of `table` in turn, without the queue, which takes longer than a cheap simulator.

        It ends at the first call that gives more or less than finite numbers, with the count so far and that answer.
        """
        call = partial(simulate, self._payload, self.simulator.counts, self.simulator.labels)
        for count, row in enumerate(rows.tolist()):
            outcome = guarded(partial(call, given(row), _key(words, row), None), None)
            assert not isinstance(outcome, (NotThere, Outdated))
            if isinstance(outcome, Failure) or outcome[1] is not None or not math.isfinite(sum(outcome[0].tolist())):
                return count, self._answer(_Request(tag, given, row, words, self._payload), outcome, 0.0)
            table[row] = outcome[0]
        return len(rows), None

    def _put(self, request: _Request[K], urgent: bool = False) -> None:
        _, given, rows, words, payload = request
        size = None if isinstance(rows, int) else len(rows)
        task = partial(
            simulate, payload, self.simulator.counts, self.simulator.labels, given(rows), _key(words, rows), size
        )
        self.queue.put(request, task, urgent)

    def collect(self) -> Answer[K]:
        """The next call to end."""
        while True:
            request, outcome, seconds = self.queue.get()
            if isinstance(outcome, (NotThere, Outdated)):
                if request.payload is self._payload:
                    self._send_otherwise(outcome)
                self._put(request._replace(payload=self._payload))
                continue
            answer = self._answer(request, outcome, seconds)
            if isinstance(rows := request.rows, int) or len(rows) == 1 or not isinstance(answer.values, Failure):
                return answer
            for row in rows[:, None]:  # so that a batch loses only its guilty rows
                self._put(request._replace(rows=row))

    def _answer(self, request: _Request[K], outcome: Reading | Failure, seconds: float) -> Answer[K]:
        if isinstance(outcome, Failure):
            return Answer(request.tag, request.rows, outcome, None, seconds)
        values, keys, extra = outcome
        if extra and not self._has_doubted and np.isfinite(values).all():
            self._doubt(values, extra)
        return Answer(
            request.tag, request.rows, values if keys is None else self._aligned(values, keys), extra, seconds
        )

    def _doubt(self, values: np.ndarray, extras: list[Extra]) -> None:
        """A program's header may have other names than the problem, and a returned status makes no call fail."""
        names, others = self.simulator.labels.f, [*extras[0]][: values.size]
        if names and isinstance(self.simulator.fn, External) and [extras[0][n] for n in others] == values.tolist():
            self._has_doubted = True
            warn(f"the program calls its results {others}, which are taken for {[*names]} in that order")
        marks = ((name, value) for extra in extras for name, value in extra.items() if isinstance(value, str))
        for name, value in marks:
            if name.lower() in ("status", "error") and verdict(name.lower(), value) == "failed":
                self._has_doubted = True
                cure = "they count as good; to make a design fail, return NaN, raise an error or exit with a code"
                return warn(f"the simulator gave {name} = {value!r:.80} beside its results, and {cure}")

    def _send_otherwise(self, why: NotThere | Outdated) -> None:
        old, contents = self._payload, self._payload.open()
        if old.way == "name" and (old.compare == "all" or (old.compare == "code" and isinstance(why, NotThere))):
            self._payload, self._first_refusal = Payload(contents, "value", old.compare), why
        elif isinstance(why, Outdated) or (old.way == "value" and isinstance(self._first_refusal, Outdated)):
            name = why if isinstance(why, Outdated) else self._first_refusal
            warn(f"the workers have another version of {name} than this process, and use theirs; start a new pool")
            self._payload = Payload(contents, old.way if isinstance(why, Outdated) else "name", "nothing")
        else:
            raise RuntimeError(
                f"the executor's workers cannot load the simulator or its args ({why}); define it in a module that "
                "they can import, and open connections inside it or in the pool's initializer"
            )

    def _aligned(self, values: np.ndarray, keys: Labels) -> np.ndarray | Failure:
        """Values by name come in the declared order, or else in the order in which they first came."""
        extras = tuple(dict.fromkeys([*(self.seen.extra or ()), *(keys.extra or ())]))
        self.seen = self.seen.over(keys)._replace(extra=extras or None)
        wanted = self.labels._replace(f=self.seen.f)
        if keys[:3] == wanted[:3]:
            return values
        if keys.f and wanted.f and sorted(keys.f) != sorted(wanted.f):
            return Failure.of(ValueError(f"fn returned the objectives {keys.f}, and earlier {wanted.f}"))
        for given, earlier, declared in zip(keys[1:3], self.seen[1:3], self.simulator.labels[1:3], strict=True):
            if given and earlier and not declared and sorted(given) != sorted(earlier):
                warn(f"fn returned the constraints {given}, which are taken in their order for the earlier {earlier}")
        columns: list[int] = []
        for given, order, count in zip(keys, wanted, self.simulator.counts, strict=False):
            places = map(given.index, order) if given and order and sorted(given) == sorted(order) else range(count)
            columns += [len(columns) + place for place in places]
        return values[..., columns]

    def report(self, failures: Sequence[Failure], fatal: bool = False) -> None:
        """With `fatal` it raises, as for a simulator that has never worked."""
        if not failures:
            return
        commonest, count, text = explained(failures)
        if fatal:
            error = commonest.error()
            error.add_note(f"The simulator has failed on every design so far, in {count} calls with:\n{text}")
            raise error
        if not self._warned:
            self._warned = True
            warn(f"an evaluation failed; the run goes on, and later failures are only counted.\n{text}")


def explained(failures: Sequence[Failure]) -> tuple[Failure, int, str]:
    """The commonest kind comes first, since a rare crash would hide a mistake that every call makes."""
    kinds = Counter(failure.kind for failure in failures).most_common(4)
    examples = {failure.kind: failure for failure in reversed(failures)}
    commonest = examples[kinds[0][0]]
    others = "".join(f"\nAlso, in {n} of the calls: {examples[kind].summary}" for kind, n in kinds[1:])
    return commonest, kinds[0][1], commonest.text + others


def _stacked(leaf: Space, *values: object) -> object:
    """An inactive variable's fixed value is an index, which must not turn into text beside the options."""
    return [*values] if tree.is_conditional(leaf) and tree.options(leaf) else np.array(values)


def wide_rows(name: str, space: Spaces, xs: PyTree[ArrayLike]) -> Candidates:
    """Candidates in the host's types, checked for their shapes."""
    xs = tree.each(_widened, space, tree.indexed(name, space, xs))
    tree.check_rows(name, space, xs)
    return xs


def _widened(leaf: Space, value: ArrayLike) -> np.ndarray:
    given, dtype = np.asarray(value), tree.host_type(leaf)
    is_rough = given.dtype.kind == "f" and given.shape[1:] == tree.example(leaf).shape and given.ndim > 0
    array = (tree.exact(leaf, given.astype(np.float64)) if is_rough else given).astype(dtype)
    if given.dtype == np.float32 and dtype == np.float64 and (bounds := tree.declared_bounds(leaf)):
        for bound in bounds if given.shape[1:] == bounds[0].shape else ():
            array = np.where(given == bound.astype(np.float32), bound, array)  # it may have been rounded outward
    return array


def _key(words: KeyData, rows: Rows) -> np.ndarray | None:
    if words is None:
        return None
    row = rows if isinstance(rows, int) else int(rows[0])
    return np.random.SeedSequence(np.asarray(words).tolist(), spawn_key=(row,)).generate_state(2)

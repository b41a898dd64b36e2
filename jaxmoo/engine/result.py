"""What a run returns."""

import warnings
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoo._typing import Array, Bool, Float, Int, PyTree
from jaxmoo.core import Population, Record, Spaces, is_traced, option, ports, tree
from jaxmoo.core.columns import Columns, Labels, data_frame, distinct, extra_columns, variable_columns
from jaxmoo.core.evaluation import signs
from jaxmoo.core.front import Pair, remembered
from jaxmoo.core.order import Order, in_order, order_of, rows_of
from jaxmoo.core.population import Outputs, kept_outputs, with_outputs
from jaxmoo.core.random import is_key
from jaxmoo.core.spaces.conditions import Conditions, conditions, displayed
from jaxmoo.core.spaces.options import Named
from jaxmoo.core.types import AnyArray, Candidates, FilePath

if TYPE_CHECKING:
    from pandas import DataFrame

Index: TypeAlias = Any  # whatever indexes a NumPy array


class _Layout:
    """The order of the variables. All are equal, so that results stay alike as pytrees."""

    def __init__(self, order: Order) -> None:
        self.order = order

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Layout)

    def __hash__(self) -> int:
        return 0


class Result(Record):
    """The outcome of a run: its last population, and counts of the work done.

    You get one from `minimize`, `refine` or `load`. Most often you want its `front()` or its `to_pandas()`.

    A result of several seeds has a leading axis of runs in every array. Then `len(result)` is the number of runs,
    `result[i]` is one run, a slice gives several, and a loop goes through them. A result is a pytree.

    After a run with `reevaluate=`, the fields `f`, `g`, `h` and `extra` are means of fresh evaluations. Other
    evaluations have decided `violation`, `rank`, `optimal` and the archive. A point of the front may therefore look
    dominated or slightly infeasible.

    Attributes:
        x: The members' variables, shaped like the space, with a row for each member. An option that is not a number is
            an index here, while `front()` gives the option itself.
        f: The members' objectives, with the signs that your function returned.
        g, h: The members' inequality and equality constraints.
        extra: A dict of the members' other outputs.
        violation: Each member's total constraint violation. It is 0 if the member is feasible, and infinite if its
            evaluation failed.
        rank: The number of each member's non-dominated front, where 0 is the best.
        optimal: A bool for each member, which is true if it is feasible and no other member dominates it.
        generations: The number of generations after the first population.
        evaluations: The number of evaluations, including those that were read from a journal and so cost no call.
        failures: The number of evaluations that gave a NaN or infinite objective, a NaN constraint, or an error in a
            simulator.
        history: What `record` returned, with a row for each generation. It is None without `record=`.
        archive: The best points of the whole run, or None without `archive=`. It is a `Population`, whose mask
            `feasible` marks the rows that are in use.
        stop_code: A number for why the run ended, which is 0 if its budget did. Unlike `stop_reason`, it can be read
            under `jit`.
        names: The labels of the objectives, or None.
        maximize: A bool for each objective, which is true if it was maximised.
    """

    x: PyTree[Array]
    f: Float[Array, "*runs n m"]
    violation: Float[Array, "*runs n"]
    rank: Int[Array, "*runs n"]
    optimal: Bool[Array, "*runs n"]
    generations: Int[Array, "*runs"]
    evaluations: Int[Array, "*runs"]
    failures: Int[Array, "*runs"]
    history: PyTree[Array]
    archive: Population | None
    stop_code: Int[Array, "*runs"]
    names: tuple[str, ...] | None = option(static=True)
    maximize: tuple[bool, ...] = option(static=True)
    _reasons: tuple[str, ...] = option(static=True)
    _outputs: Outputs | None = option(default=None)
    _labels: Labels = option(default=Labels(), static=True)  # but for the objectives', which are `names`
    _options: Named = option(default=None, static=True)
    _conditions: Conditions = option(default=(), static=True)
    # After `reevaluate=`, the objectives that choose among the archive's points, or without one among the members.
    _chosen_by: Float[Array, "*runs places m"] | None = option(default=None)

    def _flatten(self) -> tuple[list[object], tuple[object, ...]]:
        children, structure = super()._flatten()
        return children, (*structure, _Layout(order_of(self.x)))

    @classmethod
    def _unflatten(cls, structure: tuple[Any, ...], children: Iterable[object]) -> Self:
        result, order = super()._unflatten(structure[:-1], children), structure[-1].order
        if order is not None:
            vars(result)["x"] = in_order(order, result.x)
            if isinstance(result.archive, Population):
                vars(result)["archive"] = result.archive._replace(x=in_order(order, result.archive.x))
        return result

    @property
    def g(self) -> Float[AnyArray, "*runs n inequalities"]:
        return _parts(self._outputs, self.f, self._labels)[0]

    @property
    def h(self) -> Float[AnyArray, "*runs n equalities"]:
        return _parts(self._outputs, self.f, self._labels)[1]

    @property
    def extra(self) -> dict[str, AnyArray]:
        return _parts(self._outputs, self.f, self._labels)[2]

    @property
    def stop_reason(self) -> str | list[str]:
        """Why the run ended: "budget", "wall time", "callback", "outage", "exhausted" or the name of a stop rule.

        A result of several runs gives a list.
        """
        return np.array(self._reasons)[np.asarray(self.stop_code)].tolist()

    def __len__(self) -> int:
        if self.f.ndim == 2:
            raise TypeError("this result is a single run; pass a sequence of seeds to get many")
        return len(self.f)

    def __bool__(self) -> bool:
        return True

    def __iter__(self) -> Iterator[Self]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, index: Index) -> Self:
        """One run, or several."""
        len(self)
        if not is_traced(index):
            # NumPy refuses an index out of range, where JAX would clamp it.
            runs = self.f.shape[:-2]
            axes = np.unravel_index(np.arange(np.prod(runs)).reshape(runs)[index], runs)
            index = tuple(axis if np.ndim(axis) else int(axis) for axis in axes)
        return jax.tree.map(lambda leaf: _select(leaf, index), self)

    def front(self) -> Pair:
        """Return the best designs and their objectives, as a pair `(x, f)` of NumPy arrays.

        These are the feasible designs that no other dominates. Each is there once, and they are sorted by the first
        objective. Several runs are pooled, so a design stays only if no run has one that dominates it. If the run had
        an archive, the designs come from there. If none is feasible, the arrays are empty and you get a warning. A
        `Conditional` variable that is inactive is NaN among floats, and otherwise None.

        Indicators, plots and `moo.choose` accept this pair, and know its `maximize` and `names`.
        """
        x, f, outputs, chosen_by = self._front()
        return remembered((x, f), self.maximize, self.names, outputs, chosen_by, self._labels)

    def _front(self) -> tuple[PyTree[np.ndarray], np.ndarray, Outputs | None, np.ndarray | None]:
        if is_traced(self):
            raise ValueError("front() has no fixed size, so it cannot be traced; use the mask `optimal` instead")
        from moocore import is_nondominated

        source, mask = (self, self.optimal) if self.archive is None else (self.archive, self.archive.feasible)
        outputs = self._outputs if self.archive is None else kept_outputs(self.archive)
        columns = source.x, source.f, outputs, self._chosen_by
        x, f, outputs, chosen_by = jax.tree.map(lambda leaf: np.asarray(leaf)[np.asarray(mask)], columns)
        x = in_order(order_of(self.x), x)
        if not len(f):
            warnings.warn(f"the front is empty: {why_empty(self)}", stacklevel=3)
            return designs_shown(self, x), f, outputs, chosen_by
        cost = (f if chosen_by is None else chosen_by).astype(np.float64) * signs(self.maximize)
        rows = np.flatnonzero(is_nondominated(np.tile(cost, 2) if f.shape[1] == 1 else cost, keep_weakly=True))
        designs = np.hstack([leaf[rows].reshape(len(rows), -1).copy().view(np.uint8) for leaf in jax.tree.leaves(x)])
        rows = rows[np.unique(designs, axis=0, return_index=True)[1]]
        rows = rows[np.lexsort(f[rows].T[::-1])]
        return designs_shown(self, rows_of(x, rows)), f[rows], rows_of(outputs, rows), rows_of(chosen_by, rows)

    def to_pandas(self) -> "DataFrame":
        """Return the front as a DataFrame, with named columns for the variables, objectives, constraints and extras."""
        return data_frame(front_table(self, repeats=False))

    def to_csv(self, path: FilePath) -> None:
        """Write the front as a CSV file, with the columns of `to_pandas()`. This does not need pandas.

        Args:
            path: The file to write.
        """
        ports.to_csv(self, path)

    def save(self, path: FilePath) -> None:
        """Write the whole result to one file, which `load` reads.

        Args:
            path: The file to write. Its format is NumPy's `.npz`, without pickle.
        """
        ports.save(self, path)

    def __repr__(self) -> str:
        if is_traced(self) or not isinstance(self.f, jax.Array | np.ndarray) or not self.f.size:
            return super().__repr__()
        *runs, size, n_obj = self.f.shape
        counts = {
            "generations": self.generations,
            "evaluations": self.evaluations,
            "optimal": np.asarray(self.optimal).sum(-1),
            "failures": self.failures,
        }
        parts = [f"{' x '.join(map(str, runs))} runs"] if runs else []
        spans = {"members": str(size), "objectives": str(n_obj)} | {name: _span(each) for name, each in counts.items()}
        parts += [f"{span} {name.removesuffix('s') if span == '1' else name}" for name, span in spans.items()]
        if self._chosen_by is not None:
            parts.append("reevaluated")
        if np.any(self.stop_code):
            parts.append(f"stopped by {' or '.join(np.unique(self.stop_reason))}")
        return f"Result({', '.join(parts)})"


def _parts(outputs: Outputs | None, f: AnyArray, labels: Labels) -> tuple[AnyArray, AnyArray, dict[str, AnyArray]]:
    g, h, extra = outputs or (None, None, None)
    none, kept = np.zeros((*f.shape[:-1], 0), f.dtype), extra or {}
    return (
        none if g is None else g,
        none if h is None else h,
        {name: kept[name] for name in (*(labels.extra or ()), *kept) if name in kept},
    )


def front_table(result: Result, repeats: bool) -> Columns:
    """With `repeats`, an objective keeps a name that a variable has too."""
    x, f, outputs, _ = result._front()
    variables, (g, h, extra) = variable_columns(x), _parts(outputs, f, result._labels)
    wanted = result._labels._replace(f=result.names).listed([each.shape[1] for each in (f, g, h)])
    extras = extra_columns({name: np.asarray(rows) for name, rows in extra.items()})
    names = distinct((name for name, _ in variables), [*wanted, *(("extra", name) for name, _ in extras)])
    names[: f.shape[1]] = labels(result) if repeats else names[: f.shape[1]]
    return [*variables, *zip(names, [*f.T, *g.T, *h.T, *(column for _, column in extras)], strict=True)]


def labelled(result: Result, labels: Labels, space: Spaces) -> Result:
    """With what its tables need to know of the space."""
    known = {"_options": tree.options(space), "_conditions": conditions(space)}
    return result._replace(names=labels.f, _labels=labels._replace(f=None), **known)


def conditions_of(result: Result) -> Conditions:
    return result._conditions


def designs_shown(result: Result, x: Candidates) -> Candidates:
    return displayed(result._options, result._conditions, x)


def details(result: Result) -> tuple[tuple[str, ...], Labels, Named, Outputs | None, AnyArray | None]:
    """What a file keeps besides the public fields."""
    return result._reasons, result._labels, result._options, result._outputs, result._chosen_by


def members_of(result: Result) -> Population:
    return with_outputs(Population(result.x, result.f, result.violation), result._outputs)


def with_members(result: Result, rows: Population, chosen_by: Float[Array, "*runs places m"] | None = None) -> Result:
    """With `chosen_by`, the rows' own values take no part in choosing among them."""
    return result._replace(
        x=rows.x, f=rows.f, violation=rows.violation, _outputs=kept_outputs(rows), _chosen_by=chosen_by
    )


def stopped_by(result: Result, reason: str) -> Result:
    """The second reason is that of the host, which is otherwise the clock."""
    return result._replace(_reasons=(result._reasons[0], reason, *result._reasons[2:]))


def stopped_for(result: Result, runs: np.ndarray, reason: str) -> Result:
    """A further reason, for some of the runs."""
    codes = np.where(runs, np.int32(len(result._reasons)), result.stop_code)
    return result._replace(stop_code=jax.device_put(codes), _reasons=(*result._reasons, reason))


def why_empty(result: Result) -> str:
    least = np.min(np.asarray(result.violation), initial=np.inf)
    if least == np.inf:
        return "every evaluation failed, with a NaN or infinite value (the least violation is inf)"
    return f"no feasible point was found; the least constraint violation is {least:.6g}"


def labels(result: Result) -> tuple[str, ...]:
    return result.names or tuple(f"f{i + 1}" for i in range(len(result.maximize)))


def _span(values: AnyArray) -> str:
    low, high = np.asarray(values).min(), np.asarray(values).max()
    return f"{low:,}" if low == high else f"{low:,} to {high:,}"


def _select(leaf: AnyArray, index: Index) -> AnyArray:
    if not isinstance(leaf, jax.Array):
        return jnp.asarray(leaf)[index] if is_traced(index) else leaf[index]
    if is_traced((leaf, index)) or is_key(leaf):
        return leaf[index]
    if jax.dtypes.canonicalize_dtype(leaf.dtype) != leaf.dtype:  # made under a `with` that has ended
        with jax.enable_x64(True):
            return _select(leaf, index)
    if not _on_host(leaf):
        return leaf[index]
    return jax.device_put(np.asarray(leaf)[index])  # indexing in JAX would compile for every shape


def _on_host(leaf: jax.Array) -> bool:
    return all(device.platform == "cpu" for device in leaf.devices())

"""The base class of the algorithms. Each adds how it breeds and who survives, and `steps` does the rest."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar, Generic, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoo._typing import Array, Bool, Int, PyTree
from jaxmoo.algorithms.base import refreshing, steps
from jaxmoo.algorithms.base.state import Memory, State, warn_if_left_space
from jaxmoo.algorithms.base.steps import Next
from jaxmoo.core import Population, Spaces, check_int, integer, per_objective, random, tree
from jaxmoo.core.allowed import Gate
from jaxmoo.core.checks import check_traceable
from jaxmoo.core.eager import without_nan_checks
from jaxmoo.core.evaluation import Evaluation, Table, Values, as_told, excess, is_from_inside, signed_excess
from jaxmoo.core.module import Record, Static, fields, option
from jaxmoo.core.order import in_order, order_of
from jaxmoo.core.population import constraint_count
from jaxmoo.core.precision import in_default_float
from jaxmoo.core.staging import has_user_code
from jaxmoo.core.types import Beats, Candidates, Genes, Indices, Key, KeyLike, Mask, Maximize
from jaxmoo.selection import survival
from jaxmoo.selection.constraints import Deb, Rule, as_rule
from jaxmoo.variation import breeding
from jaxmoo.variation.breeding import CrossoverFn, MutationFn

_MOST_PAIRWISE = 5000
_STATIC = "use jaxmoo.field(default, static=True)"
_CONTRACT = """must return ask_size indices from choose_parents, or (the genes of ask_size children, memory) from breed,
and (pop_size members, memory) from survive. The memory must keep the shapes that first_memory gave it."""


class Algorithm(Record, Generic[Memory]):
    """The base class of all algorithms, which you can subclass to write your own.

    An algorithm is an immutable pytree. `minimize` runs it for you. To run it yourself, call its three pure methods:
    `init` once, and then `ask` and `tell` for each generation.

    A subclass writes `survive`, and either `choose_parents` or `breed`. If it keeps anything besides its members, it
    also writes `first_memory`. Inside these methods every objective is minimised. The annotated fields of the subclass
    become options of its constructor. They are traced, unless you declare them with `field` as static.

    Args:
        pop_size: The population size. Unless the algorithm says otherwise, it is also the number of children in each
            generation.
        crossover: The operator that makes children from two parents, such as `SBX()`. It may also be a pytree like the
            space, with an operator for each part. None takes the default for each kind of variable.
        mutation: The operator that then changes each child, such as `PolynomialMutation()`, in the same forms.
        constraints: The rule by which infeasible candidates are compared, such as `constraints.Penalty()`, or its name.
            None means `constraints.Deb`.

    Attributes:
        compares_all_pairs: True by default, which limits `pop_size` to 5,000. Set it to false in a subclass whose use
            of memory does not grow with the square of the population size.
        selects_parents: True by default, which lets a constraint rule's tournament replace the parents given to `vary`.
            If it is false, such rules are refused.
        needs_each_violation: False by default. Set it to true in a subclass that reads `Population.violations`.
        survives_outsiders: False by default. Set it to true if `survive` takes any number of rows, so that it can also
            take in known solutions and migrants.
    """

    pop_size: int = option(default=100, check=integer(2), static=True, kw_only=False)
    crossover: "PyTree[CrossoverFn] | None" = option(default=None, check=breeding.checked)
    mutation: "PyTree[MutationFn] | None" = option(default=None, check=breeding.checked)
    constraints: Rule | str | None = option(default=None, check=as_rule)
    _gate: Gate | None = option(default=None, init=False)  # the problem's `allowed`, in a run
    _may_refresh: bool = option(default=True, static=True, init=False)  # a run never does, and is spared its cost

    compares_all_pairs: ClassVar[bool] = True  # so its memory is quadratic, and `pop_size` has a limit
    selects_parents: ClassVar[bool] = True  # by a step that a constraint rule's tournament can replace
    needs_each_violation: ClassVar[bool] = False  # it reads `Population.violations`
    survives_outsiders: ClassVar[bool] = False  # `survive` takes any rows, not only those that `breed` made

    def _check_options(self) -> None:
        name, rule = type(self).__name__, self.constraint_rule
        if rule.selects_parents and not self.selects_parents:
            raise ValueError(
                f"{type(rule).__name__} is a tournament for parents, and {name} holds none that it could replace; "
                "use Deb, FonsecaFleming or Penalty"
            )
        if is_quadratic(self) and self.pop_size > _MOST_PAIRWISE:
            cause = name if self.compares_all_pairs else f"{name} with the constraint rule {type(rule).__name__}"
            raise ValueError(
                f"{cause} compares all pairs, which takes {16 * self.pop_size**2 / 2**30:,.1f} GiB a table at "
                f"pop_size={self.pop_size:,}; the limit is {_MOST_PAIRWISE:,}. For more members, use NSGA2, NSGA3, "
                "RVEA, MOEAD or GDE3 with the rule Deb or Penalty"
            )

    def init(
        self, key: KeyLike, space: Spaces, n_obj: int = 2, n_constraints: int = 0, *, maximize: Maximize = False
    ) -> State[Memory]:
        """Return the state before the first generation, for an ask and tell loop.

        Args:
            key: A JAX random key or an integer.
            space: The space to search.
            n_obj: The number of objectives.
            n_constraints: The number of constraints. Only an algorithm or a rule that looks at each one needs it, such
                as `Surrogate`, `RayTaiSeow` or `constraints.FonsecaFleming`.
            maximize: Which objectives to maximise when `tell` gets a plain array, as one bool for all or a bool for
                each.
        """
        n_obj, n_constraints = check_int("n_obj", n_obj, 1), check_int("n_constraints", n_constraints, 0)
        flags = np.array(per_objective(maximize, n_obj))
        check_options_traceable(self)
        with without_nan_checks(), explain_mistakes(self):
            fixed = Static((n_constraints, order_of(tree.checked(space))))
            return steps.init(in_default_float(self), random.as_key(key), tree.in_precision(space), flags, fixed)

    def ask(self, state: State[Memory]) -> tuple[Candidates, State[Memory]]:
        """Return the candidates to evaluate next, with a row for each, and the new state.

        The first call gives the first population.

        Args:
            state: The state that `init` or `tell` returned.
        """
        with without_nan_checks(), explain_mistakes(self):
            x, after = steps.ask(in_default_float(self), state)
            if has_user_code(self):
                warn_if_left_space(after._left_space, state._left_space)
        return in_order(state._order, x), after

    def tell(self, state: State[Memory], x: Candidates, f: Evaluation | Values) -> State[Memory]:
        """Take in evaluated candidates, and return the new state.

        If there are as many rows as `ask` gives, they count as its answer, in the same order. Any other number of rows
        is taken in as known solutions. A row that lies outside the space counts as a failed evaluation.

        Args:
            state: The state that `ask` returned.
            x: The candidates, with a row for each.
            f: Their objectives, as an array with a row for each, or an `Evaluation`.
        """
        with without_nan_checks():
            x = tree.as_rows("x", state._space, x, cast=False)
            told = _fitting("f", state, as_told(f, tree.count(x)))
            self._check_told(told)
        with without_nan_checks(), explain_mistakes(self):
            after = steps.tell(in_default_float(self), state, x, told)
            warn_if_left_space(after._left_space, state._left_space)
        return after

    def remembered(self, state: State[Memory]) -> Candidates:
        """Return every design that a state holds, with a row for each, to be evaluated again for `refresh`.

        They are the members, followed by those of any other `Population` in the algorithm's memory.

        Args:
            state: The state that `tell` returned.
        """
        with without_nan_checks():
            return in_order(state._order, refreshing.held(state).x)

    def refresh(self, state: State[Memory], evaluation: Evaluation | Values) -> State[Memory]:
        """Return a state in which the remembered designs have new values, after the problem has changed.

        The members are chosen again by these values. All else that the algorithm has learnt begins anew, since it
        rests on the old ones. The next `ask` spreads the real variables out from the members, in steps of all lengths.

        Args:
            state: The state that `tell` returned.
            evaluation: The new values of what `remembered` gives, in its order and in the forms that `tell` takes.
        """
        with without_nan_checks():
            count = jax.eval_shape(refreshing.held, state).size
            told = _fitting("evaluation", state, for_remembered(evaluation, count))
        with without_nan_checks(), explain_mistakes(self):
            return steps.refresh(in_default_float(self), state, told)

    # What a subclass writes.

    def first_memory(self, key: Key, space: Spaces, members: Population) -> Memory:
        """Override this to keep something between generations. Return its first value, as any pytree of arrays.

        `breed` and `survive` pass the memory along, and must keep its shapes.

        Args:
            key: A JAX random key.
            space: The space that is searched.
            members: A `Population` of the right shapes, all of whose places are still empty.
        """
        return None  # type: ignore[return-value]

    def breed(self, key: Key, space: Spaces, members: Population, memory: Memory) -> tuple[Genes, Memory]:
        """Override this to make the children yourself. Return the genes of `ask_size` children, and the memory.

        Make the genes with `vary`, `vary_pairs` or `mutate`. The default passes what `choose_parents` returns to
        `vary`.

        Args:
            key: A JAX random key.
            space: The space that is searched.
            members: The current `Population`.
            memory: The algorithm's own data, which began as what `first_memory` returned.
        """
        choice, variation = random.split(key)
        return self.vary(variation, space, members, self.choose_parents(choice, space, members, memory)), memory

    def choose_parents(self, key: Key, space: Spaces, members: Population, memory: Memory) -> Indices:
        """Override this to choose who mates. Return `ask_size` indices of members, one for each child.

        Args:
            key, space, members, memory: These are as for `Algorithm.breed`.
        """
        raise NotImplementedError(f"{type(self).__name__} must define breed or choose_parents")

    def survive(
        self, key: Key, space: Spaces, members: Population, children: Population, memory: Memory
    ) -> Next[Memory]:
        """Override this to choose who survives. Return the next `pop_size` members, and the memory.

        Args:
            key, space, members, memory: These are as for `Algorithm.breed`.
            children: The `Population` that has just been evaluated.
        """
        raise NotImplementedError(f"{type(self).__name__} must define survive")

    def take_outsiders(
        self, key: Key, space: Spaces, members: Population, outsiders: Population, memory: Memory
    ) -> Next[Memory]:
        """Take in known solutions or migrants. Return the next members and the memory, as `survive` does.

        The default chooses as NSGA-II does, or calls `survive` if `survives_outsiders` is true.

        Args:
            key, space, members, memory: These are as for `Algorithm.breed`.
            outsiders: A `Population` of any size, which `breed` did not make.
        """
        if self.survives_outsiders:
            return self.survive(key, space, members, outsiders, memory)
        return crowded_best(self, space, outsiders, members), memory

    @property
    def ask_size(self) -> int:
        """The number of candidates in each generation. It is `pop_size`, unless a subclass says otherwise.

        More than `pop_size` means that the algorithm samples around its members, and needs each generation back whole.
        `breed` then makes the first candidates too, and a run with `initial=` replaces them all by the known solutions.
        """
        return self.pop_size

    def crossover_for_reals(self) -> CrossoverFn | None:
        """Override this to return another default crossover for `Real` variables. None keeps the space's own."""
        return None

    # What a subclass uses.

    @property
    def constraint_rule(self) -> Rule:
        """The constraint rule in use, which has the methods of `constraints.Deb`."""
        return self.constraints if isinstance(self.constraints, Rule) else Deb()

    def dominance(self, rows: Population, others: Population | None = None) -> Beats:
        """Return a matrix whose entry `[i, j]` is true if row i beats row j under the constraint rule.

        Args:
            rows: The `Population` that i counts through.
            others: The `Population` that j counts through. None means `rows` again.
        """
        return self.constraint_rule.dominance(rows, rows if others is None else others)

    def vary(self, key: Key, space: Spaces, pool: Population, parents: Indices) -> Genes:
        """Make children by crossover and mutation, and return their genes.

        Args:
            key: A JAX random key.
            space: The space that is searched.
            pool: The `Population` that holds the parents.
            parents: Indices into `pool`, one for each child. The first half mates with the second half.
        """
        if self.constraint_rule.selects_parents:
            choice, key = random.split(key)
            parents = self.constraint_rule.select_parents(choice, space, pool, len(parents))
        return breeding.breed(key, space, pool.genes, parents, self._operators(space))

    def vary_pairs(self, key: Key, space: Spaces, pool: Population, pairs: Int[Array, "2 n"]) -> Genes:
        """Make one child from each given pair of parents, and return the children's genes.

        Args:
            key, space, pool: These are as for `Algorithm.vary`.
            pairs: Two rows of indices into `pool`, with a column for each pair.
        """
        return jax.tree.map(lambda leaf: leaf[: pairs.shape[1]], self.vary(key, space, pool, pairs.ravel()))

    def mutate(self, key: Key, space: Spaces, parents: Population) -> Genes:
        """Make a mutant of each parent, without crossover, and return the mutants' genes.

        Args:
            key: A JAX random key.
            space: The space that is searched.
            parents: The `Population` to mutate.
        """
        return breeding.mutate(key, space, parents.genes, self._operators(space))

    def allowed(self, space: Spaces, genes: Genes) -> Mask:
        """Return a bool for each row, which is false if its design fails the `allowed` of the problem in this run.

        A child that fails is bred again anyway, so only a `breed` that searches among many designs needs this.

        Args:
            space: The space that is searched.
            genes: The genes of any number of designs.
        """
        return jnp.ones(tree.count(genes), bool) if self._gate is None else self._gate(tree.decode(space, genes))

    def merge(self, space: Spaces, children: Population, members: Population) -> Population:
        """Return one population with the children first and then the members.

        Args:
            space: The space that is searched. If it has discrete variables, copies of a candidate become empty places.
            children, members: The two populations.
        """
        merged = children.join(members)
        return survival.distinct(merged) if tree.is_discrete(space) else merged

    def _operators(self, space: Spaces) -> list[breeding.Operators]:
        return breeding.resolve(space, self.crossover, self.mutation, self.crossover_for_reals())

    @property
    def _models(self) -> bool:
        """It breeds from the first ask on, and its members keep their constraints' slack."""
        return False

    @property
    def _repeats(self) -> float:
        """The share of the children that are held designs, evaluated again."""
        return 0

    def _first_genes(self, key: Key, space: Spaces, genes: Genes) -> Genes:
        """The first population, given uniform draws."""
        return genes

    def _keeps_constraints(self) -> bool:
        return self.needs_each_violation or self.constraint_rule.by_constraint

    def _check_told(self, told: Evaluation) -> None:
        """Against the options."""

    def _constraint_table(self, told: Evaluation) -> Table:
        """What the members keep of each constraint."""
        return signed_excess(told) if steps.breeds_at_once(self) else excess(told)

    def _with_equalities(self, count: Callable[[], int]) -> Self:
        """As a run uses it. Counting them traces the problem."""
        return self

    def _under_noise(self) -> Self:
        """As a run of a stochastic problem uses it."""
        return self

    def _in_costs(self, maximize: Bool[Array, " m"]) -> Self:
        """As `survive` needs it: with any option that is in the user's signs turned into costs."""
        return self


def share_of_population(usual: Callable[[int], int], least: int = 1, spare: int = 0) -> Any:
    """An option that counts up to `pop_size - spare` members. Its default, None, is `usual(pop_size)`."""

    def resolve(self: Algorithm, name: str, count: int | None) -> int:
        return check_int(name, usual(self.pop_size) if count is None else count, least, self.pop_size - spare)

    return option(default=None, check=integer(least), resolve=resolve, static=True)


def crowded_best(algorithm: Algorithm, space: Spaces, outsiders: Population, members: Population) -> Population:
    """As many as there are members, by NSGA-II's survival."""
    merged = algorithm.merge(space, outsiders, members)
    return merged.take(survival.survivors(algorithm.constraint_rule, merged, members.size)[0])


def is_quadratic(algorithm: Algorithm) -> bool:
    rule = algorithm.constraint_rule
    return algorithm.compares_all_pairs or rule.by_constraint or rule.selects_parents


def check_options_traceable(algorithm: Record) -> None:
    check_traceable(type(algorithm).__name__, algorithm, _STATIC)


@contextmanager
def explain_mistakes(algorithm: Record) -> Iterator[None]:
    """JAX's errors about a user's algorithm name neither the method nor the option."""
    try:
        yield
    except (TypeError, ValueError, IndexError, AttributeError) as error:
        note = f"{type(algorithm).__name__} {_CONTRACT}"
        if traced := [name for name, each in fields(algorithm).items() if not each.static and each.check is None]:
            note += f" Its options {', '.join(traced)} are traced: {_STATIC} if one sets a size or decides an `if`."
        if not type(algorithm).__module__.startswith("jaxmoo.") and note not in getattr(error, "__notes__", ()):
            error.add_note(note)
        raise


def for_remembered(evaluation: Evaluation | Values, count: int) -> Evaluation:
    try:
        return as_told(evaluation, count)
    except ValueError as error:
        error.add_note(f"refresh needs the values of the {count} designs that remembered(state) gives")
        raise


def _fitting(name: str, state: State, told: Evaluation) -> Evaluation:
    n_obj, kept = len(state._maximize), constraint_count(state._members)
    if told.f.shape[1] != n_obj:
        raise ValueError(f"{name} has {told.f.shape[1]} objectives, but init was given n_obj={n_obj}")
    if kept is not None and (given := told.g.shape[1] + told.h.shape[1]) != kept and not is_from_inside(told):
        raise ValueError(f"{name} has {given} constraints, but init was given n_constraints={kept}")
    return told


def in_a_run(algorithm: Algorithm, gate: Gate | None, stochastic: bool, equalities: Callable[[], int]) -> Algorithm:
    algorithm = algorithm._with_equalities(equalities)
    return (algorithm._under_noise() if stochastic else algorithm)._replace(_gate=gate, _may_refresh=False)

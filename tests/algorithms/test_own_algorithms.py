"""Algorithms that users write: their options, and the interface that the built-in ones use too."""

import inspect
import pickle
import re
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BOX, ROOT, TRADEOFF, assert_same_bits, members

import jaxmoo as moo


class Steady(moo.Algorithm):
    children: int = moo.field(3, static=True)
    order: str = moo.field("sum", static=True)
    pressure: float = 1.5

    @property
    def ask_size(self):
        return self.children

    def cost(self, rows):
        return jnp.where(rows.evaluated, {"sum": jnp.sum, "max": jnp.max}[self.order](rows.f, axis=1), jnp.inf)

    def choose_parents(self, key, space, members, memory):
        return moo.parts.rank_based(key, self.cost(members), self.children, self.pressure)

    def survive(self, key, space, members, children, memory):
        merged = self.merge(space, children, members)
        return merged.take(jnp.argsort(self.cost(merged))[: self.pop_size]), memory


@pytest.mark.slow
def test_a_size_and_a_string_are_options_and_count_in_a_checkpoint(tmp_path):
    def run(**options):
        return moo.minimize(TRADEOFF, Steady(8, **options), 0, generations=400, checkpoint=tmp_path / "run.npz")

    result = run(children=4, order="max")
    assert result.evaluations == 4 * 401
    np.testing.assert_allclose(result.f.max(1).min(), 0.5, atol=0.02)  # the middle of the front
    with pytest.raises(ValueError, match=r"algorithm\.order was max, and is now sum"):
        run(children=4)


def test_only_static_options_compile_anew():
    structure = jax.tree.structure
    assert structure(Steady(pressure=1.1)) == structure(Steady()) != structure(Steady(order="max"))
    assert jax.tree.leaves(Steady()) == [1.5]
    assert_same_bits(pickle.loads(pickle.dumps(Steady(9, order="max"))), Steady(9, order="max"))


def test_signatures_show_every_option():
    shown = inspect.signature(Steady).parameters
    assert list(shown) == ["pop_size", "crossover", "mutation", "constraints", "children", "order", "pressure"]
    assert str(shown["order"]) == "order: str = 'sum'"
    assert str(inspect.signature(moo.PAES).parameters["depth"]) == "depth: int = 4"
    assert list(inspect.signature(moo.SBX()).parameters) == ["key", "a", "b", "space"]
    for name in moo.algorithms.names():
        parameters = inspect.signature(type(moo.algorithms.get(name))).parameters.values()
        assert all(each.default is not each.empty and each.annotation is not each.empty for each in parameters)


def test_a_subclass_changes_defaults_and_keeps_their_checks():
    class Small(moo.SPEA2):
        pop_size: int = moo.field(10)
        normalize = moo.field(False)

    assert (Small().pop_size, Small().normalize, Small(12).pop_size, jax.tree.leaves(Small())) == (10, False, 12, [])
    with pytest.raises(ValueError, match="pop_size must be at least 2"):
        Small(1)


def test_a_plain_attribute_for_a_built_in_option_warns_and_changes_nothing():
    with pytest.warns(UserWarning, match=r"Old.pop_size has no effect.*field\(20\)"):

        class Old(moo.NSGA2):
            pop_size = 20

    assert (Old().pop_size, Old(30).pop_size) == (100, 30)


def test_mixins_and_annotated_flags():
    class Mixin(moo.Algorithm):
        needs_each_violation: bool = True
        weight: float = 1.0

    class Both(Mixin, moo.NSGA3):
        weight = 2.0

    both = Both(directions=np.eye(3))
    assert (both.pop_size, both.weight, len(jax.tree.leaves(both))) == (3, 2.0, 2)


def test_classes_written_without_field_work_as_before():
    class Own(moo.SPEA2):
        rule: float
        batch_size: float
        later: float

        def __init__(self, rule=2.0, **options):
            super().__init__(20, rule=rule, batch_size=3.0, **options)
            object.__setattr__(self, "later", 4.0)

    own = Own(normalize=False)
    assert (jax.tree.leaves(own), own.pop_size, own.normalize) == ([2, 3, 4], 20, False)
    assert list(inspect.signature(Own).parameters) == ["rule", "options"]
    assert jax.eval_shape(lambda: own.ask(own.init(0, BOX))[0]).shape == (20, 3)


class Required(Steady):
    depth: int = moo.field(static=True)


class Worded(Steady):
    mode: str = "fast"


class Sized(Steady):
    slots: int = 4

    def first_memory(self, key, space, members):
        return jnp.zeros(self.slots)


class Growing(Steady):
    def survive(self, key, space, members, children, memory):
        return members.join(children), memory


class Prolific(Steady):
    def choose_parents(self, key, space, members, memory):
        return jnp.arange(self.pop_size)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Steady(childs=2), "no option 'childs'; it takes pop_size, .*children"),
        (lambda: Steady(10, 3), "takes only pop_size by position"),
        (lambda: Steady(10, pop_size=3), "pop_size twice"),
        (lambda: Required(), "needs depth="),
        (lambda: Steady(order=["sum"]), "order is static, so it must be a plain value"),
        (lambda: jax.vmap(lambda n: Steady(children=n).pressure)(jnp.arange(2)), "children is static"),
        (lambda: Worded().init(0, BOX), r"Worded\.mode is traced.*field\(default, static=True\)"),
        (lambda: moo.minimize(TRADEOFF, Worded(), 0, generations=1), r"Worded\.mode is traced"),
        (lambda: moo.minimize(TRADEOFF, Sized(), 0, generations=1), r"pressure, slots are traced.*static=True"),
        (lambda: moo.minimize(TRADEOFF, Growing(), 0, generations=1), r"\(pop_size members, memory\) from survive"),
        (lambda: moo.minimize(TRADEOFF, Prolific(), 0, generations=1), "Prolific must return ask_size indices"),
        (lambda: Steady(4, children=0).init(0, BOX), "ask_size must be at least 1"),
        (lambda: moo.minimize(TRADEOFF, moo.Algorithm(), 0, generations=1), "must define breed or choose_parents"),
        (lambda: moo.Population(None, jnp.zeros((1, 2)), jnp.zeros(1)).violations, "needs_each_violation"),
    ],
)
def test_a_mistake_names_its_cure(call, message):
    with pytest.raises((TypeError, ValueError, AttributeError, NotImplementedError), match=message):
        call()


def test_the_rule_and_the_population_answer_as_documented():
    rows = members([[1, 1], [2, 2], [0, 0], [0, 0], [np.nan, 0]], [[0, 0], [0, 0], [1, 0], [0, 3], [0, 0]])
    assert rows.evaluated.tolist() == [True] * 4 + [False]
    assert rows.violations[3].tolist() == [0, 3]
    assert rows.without_x().x is None
    a, b = rows.take(np.array([0, 1, 2, 3])), rows.take(np.array([1, 2, 3, 4]))
    assert moo.NSGA2().constraint_rule.beats(a, b).tolist() == [True] * 4
    assert moo.NSGA2(constraints="fonseca-fleming").constraint_rule.beats(a, b).tolist() == [True, True, False, True]
    assert moo.constraints.Deb().severity(a).tolist() == [0, 0, 1, 3]


USER_CODE = """
import jaxmoo as moo

class Mine(moo.Algorithm):
    size: int = moo.field(2, static=True)
    sigma: float = 0.1

problem = moo.Problem(lambda x: [x[0], -x[0]], {"a": moo.Real([0, 0], 1), "b": moo.Choice(3)}, maximize=[True, False])
for algorithm in (Mine(10, size=3), Mine(), moo.NSGA3(None), moo.PESA(offspring=None, crossover=moo.SBX(5, 1.0))):
    moo.minimize(problem, algorithm, range(3), generations=5, stop=[moo.stop.NoProgress(5)]).front()
count: int = moo.PESA().offspring + moo.NSGA3().pop_size
moo.SPEA(archive=5)  # wrong
moo.IBEA(kappa="small")  # wrong
moo.MOEAD(decomposition="sum")  # wrong
Mine(size="two")  # wrong
moo.minimize(problem, moo.NSGA2, 0)  # wrong
"""


@pytest.mark.slow
def test_a_type_checker_sees_the_true_signatures(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "user.py").write_text(USER_CODE)
    command = [sys.executable, "-m", "mypy", tmp_path / "user.py"]
    out = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    wrong = [str(i) for i, line in enumerate(USER_CODE.splitlines(), 1) if line.endswith("# wrong")]
    assert re.findall(r"\.py:(\d+): error", out) == wrong, out

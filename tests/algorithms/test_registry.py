"""The algorithms by name: their settings, and their defaults on ZDT1."""

import functools

import jax
import mixed_space
import moocore
import numpy as np
import pytest
from helpers import assert_same_bits, lowered_text
from tiers import sampled

import jaxmoo as moo
from jaxmoo.cli import main

NAMES = moo.algorithms.names()
ZDT1 = moo.problems.get("zdt1")


@functools.cache
def random_search():
    """The best IGD+ of ten random searches with 25,000 evaluations."""
    tables = (ZDT1.evaluate(np.random.default_rng(seed).random((25_000, 30))).f for seed in range(10))
    return min(moocore.igd_plus(moocore.filter_dominated(np.asarray(f)), ZDT1.pareto_front()) for f in tables)


def from_the_command_line(name, folder, *options):
    budget = "--evaluations 120" * (name == "surrogate")
    assert main([*f"run zdt1 --algorithm {name} --seeds 2 {budget} --out".split(), str(folder), *options]) == 0
    return moo.load(folder / "result.npz")


@pytest.mark.optimised("all")
@pytest.mark.parametrize("name", sampled(NAMES, full=["nsga2", "vega"]))
def test_its_defaults_beat_random_search_from_the_command_line(name, tmp_path):
    fronts = [run.front()[1] for run in from_the_command_line(name, tmp_path)]
    assert max(moocore.igd_plus(f, ZDT1.pareto_front()) for f in fronts) < random_search() / 2


@pytest.mark.optimised("all")
@pytest.mark.parametrize("name", sampled(NAMES, full=["nsga2"]))
def test_the_command_line_finishes_a_run_that_python_began(name, tmp_path):
    part, whole = (40, 120) if name == "surrogate" else (1000, 25_000)
    run = functools.partial(moo.minimize, ZDT1, moo.algorithms.get(name), range(2))
    run(evaluations=part, checkpoint=(file := str(tmp_path / "run.npz")))
    assert_same_bits(from_the_command_line(name, tmp_path, "--checkpoint", file), run(evaluations=whole))


@pytest.mark.parametrize("name", sampled(NAMES, full=["nsga2", "moead"]))
def test_outsiders_leave_the_smallest_state_in_shape_without_n_obj(name):
    algorithm = moo.algorithms.get(name, pop_size=2)

    def adopt():
        state = algorithm.init(0, ZDT1.space)
        return state, algorithm.ask(algorithm.tell(state, np.zeros((5, 30)), np.zeros((5, 2))))[1]

    before, after = jax.eval_shape(adopt)
    assert jax.tree.leaves(before) == jax.tree.leaves(after)


@pytest.mark.parametrize("name", sampled(NAMES, full=["nsga"]))
def test_it_lowers_for_a_gpu_with_every_kind_of_space_at_once(name):
    problem, algorithm = moo.Problem(mixed_space.design, mixed_space.SPACE), moo.algorithms.get(name, pop_size=11)
    assert lowered_text(lambda seed: moo.minimize(problem, algorithm, seed, generations=9).f, 0, platform="cuda")


@pytest.mark.parametrize("name", ["spea", "paes", "moead"])  # the three that take in outsiders in ways of their own
@pytest.mark.slow
def test_many_known_solutions_are_kept(name):
    known = np.column_stack([np.linspace(0, 1, 12), np.zeros((12, 29))])
    algorithm = moo.algorithms.get(name, pop_size=10)
    population = algorithm.tell(algorithm.init(0, ZDT1.space), known, ZDT1.evaluate(known)).population
    assert not population.x[:, 1:].any()
    assert len(np.unique(population.x[:, 0])) >= 8


@pytest.mark.parametrize("name", NAMES)
def test_it_is_exported_and_cites_its_source(name):
    kind = type(moo.algorithms.get(name))
    assert getattr(moo, kind.__name__) is kind
    assert any(str(year) in kind.__doc__ for year in range(1985, 2026))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: moo.SPEA2(10**5), "GiB.*limit is 5,000"),
        (lambda: moo.NSGA2(10**5, constraints="fonsecafleming"), "rule FonsecaFleming compares all pairs"),
        (lambda: moo.PAES(constraints="jimenez"), "PAES holds none"),
        (lambda: moo.NSGA2(constraints=lambda x: x), "must be a rule"),
        (lambda: moo.SPEA(archive=5), "no option 'archive'"),
        (lambda: moo.MOEAD(50, directions=np.eye(3)), "pop_size must be 3"),
        (lambda: moo.MOEAD(decomposition="sum"), "decomposition must be"),
        (lambda: moo.NSGA3(directions=np.eye(3)).init(0, ZDT1.space), "3 columns, but there are 2 objectives"),
        (lambda: moo.RVEA(directions=[[1, 0], [0, 0]]), r"directions\[1\] is all zeros"),
    ],
)
def test_bad_settings_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()

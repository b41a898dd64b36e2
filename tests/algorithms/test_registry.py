"""The algorithms by name: their settings, and their defaults on ZDT1."""

import functools

import mixed_space
import moocore
import numpy as np
import pytest
from helpers import lowered_text
from tiers import sampled

import jaxmoo as moo
from jaxmoo.cli import main

ZDT1 = moo.problems.get("zdt1")


@functools.cache
def random_search():
    """The best IGD+ of ten random searches with 25,000 evaluations."""
    tables = (ZDT1.evaluate(np.random.default_rng(seed).random((25_000, 30))).f for seed in range(10))
    return min(moocore.igd_plus(moocore.filter_dominated(np.asarray(f)), ZDT1.pareto_front()) for f in tables)


@pytest.mark.optimised("all")
@pytest.mark.parametrize("name", sampled(moo.algorithms.names(), ["nsga2"], ["vega"]))
@pytest.mark.slow
def test_its_defaults_beat_random_search_from_the_command_line(name, tmp_path):
    budget = "--evaluations 120" * (name == "surrogate")
    assert main(f"run zdt1 --algorithm {name} --seeds 2 --out {tmp_path} {budget}".split()) == 0
    fronts = [run.front()[1] for run in moo.load(tmp_path / "result.npz")]
    assert max(moocore.igd_plus(f, ZDT1.pareto_front()) for f in fronts) < random_search() / 2


@pytest.mark.parametrize("name", sampled(moo.algorithms.names(), full=["nsga"]))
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


@pytest.mark.parametrize("name", moo.algorithms.names())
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

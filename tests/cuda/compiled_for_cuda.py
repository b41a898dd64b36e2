"""XLA's CUDA compiler takes every kind of program. `scripts/test-cuda` installs it and runs this file."""

import re
import runpy
import sys
from unittest import mock

import jax
import numpy as np
import pytest
import ruled_space
from helpers import ROOT, SMALL, TRADEOFF
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from mixed_space import SPACE, design
from tiers import exhaustive, sampled

import jaxmoo as moo
from benchmarks import census, cuda
from jaxmoo.engine import loop
from jaxmoo.engine.scan import over_seeds
from jaxmoo.engine.stop import as_rules
from jaxmoo.runtime import plan, sizes
from jaxmoo.runtime.hardware import memory

pytestmark = [pytest.mark.optimised("quick"), pytest.mark.process]  # they share nothing, so any worker may take one
KEY, KEYS = np.zeros(2, np.uint32), np.zeros((8, 2), np.uint32)


def unrolled(module, fusion):
    """How many entries one block of a tiled kernel holds."""
    tile = np.prod([int(size) for size in re.findall(r"\d+", re.search(r'"sizes":\[(.*?)\]', fusion.details)[1])])
    largest = max(each.elements for each in module.bodies[fusion.callees("calls")[0]].values())
    return tile * largest / fusion.elements


def hazards(program):
    """What could lose digits to TF32, add floats in an order of the GPU's choosing, compile slowly or call the host."""
    module, found = cuda.Module(program.as_text()), []
    for each in module:
        floats = re.search(r"f(16|32|64)\[", each.shape)
        target = "".join(re.findall(r'custom_call_target="(.*?)"', each.details)).lower()
        is_product = each.kind in ("dot", "convolution") or "cublas" in target
        if is_product and floats and "highest" not in each.details.lower():
            found.append(each)
        if each.kind == "scatter" and floats:
            combiner = module.bodies[each.callees("to_apply")[0]].values()
            adds = any(part.kind in ("add", "multiply") for part in combiner)
            found += [each] if adds and "unique_indices=true" not in each.details else []
        if "__triton" in each.details and unrolled(module, each) > 2**15:
            found.append(each)
        if "callback" in target or (floats and "scan" in target):
            found.append(each)
    return found


def assert_sound(fn, *examples, on=None, card="H100"):
    program = cuda.compile_for_gpu(fn, *examples, on=on, card=card)
    assert hazards(program) == []
    assert program.memory_analysis().temp_size_in_bytes < 8 * 2**30
    return program


def job_of(problem, algorithm, rules=()):
    with plan.calling(plan.job(problem, algorithm, None, rules, None), own_devices=False) as job:
        return job


@pytest.mark.parametrize(
    "fn", [lambda a: a @ a, lambda a: jax.ops.segment_sum(a, a[0].astype(np.int32), 3)], ids=["product", "scatter"]
)
def test_hazards_are_seen(fn):
    assert hazards(cuda.compile_for_gpu(fn, np.zeros((256, 256), np.float32)))


def test_the_census_counts_a_program_whose_work_is_known():
    def program(x):
        x = jax.lax.fori_loop(0, 7, lambda _, x: jax.numpy.sin(x), x)
        return jax.lax.while_loop(lambda x: x[0] < 9, lambda x: x + 1, x)

    module = cuda.Module(cuda.compile_for_gpu(program, np.zeros(10**6, np.float32)).as_text())
    once, whole = module.work(module.loop_of(7)), module.work(list(module.bodies)[-1])
    assert (once.launches, once.polled) == (2, 0)  # the sine, and the counter
    assert (once.bytes, once.operations) == pytest.approx((8e6, 1e6), rel=1e-3)
    assert (whole.polled, whole.in_rounds) == (1, 2)  # the sum, and the condition
    assert 14 <= whole.launches <= 17


@pytest.mark.parametrize(
    "case", sampled(census.TARGETS, [census.Case("nsga2", 3, 100, 1024), census.Case("rvea", 3, 1024, 1, 500)]), ids=str
)
def test_a_generation_keeps_to_its_launches_and_its_memory(case):
    program, target = census.compiled(case)[1], census.TARGETS[case]
    work = census.generation(program)
    assert work.launches <= target.launches
    assert work.polled <= target.polled
    assert work.branches <= target.branches
    assert work.operations <= target.operations
    assert hazards(program) == []
    need = sizes.needs(job_of(*census.setting(case)))  # by which seeds are put in batches
    assert program.memory_analysis().temp_size_in_bytes <= min(case.seeds * (need.working + need.batched), 8 * 2**30)


@pytest.mark.parametrize("card", sampled(cuda.CARDS, ["A100"]))
@pytest.mark.parametrize("name", sampled(moo.algorithms.names(), ["moead"]))
def test_every_algorithm(name, card):
    problem = moo.problems.get("tnk")
    assert_sound(lambda keys: moo.minimize(problem, moo.algorithms.get(name), keys, generations=9), KEYS, card=card)


@pytest.mark.parametrize(("name", "size", "gib"), [("rvea", 32_640, 1), ("moead", 32_640, 1), ("nsga2", 10**6, 2)])
@pytest.mark.exhaustive
def test_large_populations_need_little_scratch(name, size, gib):
    assert hazards(program := census.compiled(census.Case(name, 3, size, 1))[1]) == []
    assert program.memory_analysis().temp_size_in_bytes < gib * 2**30


@pytest.mark.parametrize("leaves", [("real", "log", "coded", "integer", "bits", "choice", "order"), ("bits", "order")])
@pytest.mark.exhaustive
def test_every_space_with_an_archive_a_history_and_a_stop_rule(leaves):
    def objectives(x):
        return design(x if "real" in x else x | {"real": x["bits"][:2].astype(float)})

    problem = moo.Problem(objectives, {leaf: SPACE[leaf] for leaf in leaves})
    options = {"generations": 9, "archive": 30, "record": lambda p: p.f, "stop": moo.stop.NoProgress(3)}
    assert_sound(lambda key: moo.minimize(problem, moo.NSGA2(20, prune=True), key, **options), KEY)


@pytest.mark.exhaustive
def test_every_rule_over_seeds():
    problem = moo.Problem(ruled_space.objectives, ruled_space.SPACE, allowed=ruled_space.allowed)
    assert_sound(lambda keys: moo.minimize(problem, SMALL, keys, generations=9), KEYS)


@pytest.mark.parametrize("name", sampled(moo.indicators.__all__, ["hypervolume"]))
def test_every_indicator(name):
    def scores(f):
        others = [] if name == "spacing" else [np.ones(f.shape[-1])] if "hypervolume" in name else [np.eye(f.shape[-1])]
        return getattr(moo.indicators, name)(f, *others)

    shapes = [(3, 600, 2)] + [(3, 40, 3)] * (name != "spread")
    assert_sound(lambda tables: list(map(scores, tables)), [np.zeros(shape, np.float32) for shape in shapes])


@pytest.mark.parametrize(
    ("algorithm", "keys", "exchange"),
    [
        exhaustive(SMALL, KEYS, None),
        exhaustive(SMALL, KEY, "all-gather"),
        (moo.Islands(SMALL, 4, every=2), KEY, "collective-permute"),
    ],
    ids=["seeds", "evaluations", "islands"],
)
def test_four_devices(algorithm, keys, exchange, monkeypatch):
    monkeypatch.setattr(
        "jaxmoo.runtime.hardware.devices._for_this_process", list
    )  # it asks a backend that is not there
    four = cuda.devices(4)
    on = NamedSharding(Mesh(four, ("jaxmoo",)), PartitionSpec())
    program = assert_sound(lambda k: moo.minimize(TRADEOFF, algorithm, k, generations=99, devices=four).f, keys, on=on)
    module = cuda.Module(program.as_text())
    assert "num_partitions=4" in program.as_text()
    assert exchange is None or any(each.kind.startswith(exchange) for each in module)
    assert exchange or not any(
        re.match("all-|collective", each.kind) for each in module.bodies[module.loop_of(100)].values()
    )


@pytest.mark.parametrize("rules", [exhaustive(()), as_rules(lambda p: p.f.min() < 0)[0]], ids=["budget", "stop rule"])
@pytest.mark.exhaustive
def test_an_eager_call_asks_the_host_once_in_a_stride(rules):
    job = job_of(TRADEOFF, SMALL, rules)
    runs = jax.eval_shape(lambda keys: jax.vmap(lambda key: loop.start(job, key))(keys), KEYS)
    advance = over_seeds(loop.advance_in_strides, None)
    module = cuda.Module(assert_sound(lambda runs, steps: advance(job, runs, steps), runs, np.int32(0)).as_text())
    assert module.work(module.loop_of(loop.STRIDE)).polled == 1  # the fronts


@pytest.mark.parametrize("eager", [True, exhaustive(False)])
def test_a_stop_rule_does_not_copy_the_history(eager):
    options, keys = {"stop": lambda p: p.f.min() < 0, "record": lambda p: p.x}, np.zeros((2048, 2), np.uint32)
    with plan.calling(plan.job(TRADEOFF, SMALL, options["record"], as_rules(options["stop"])[0])) as job:
        job = job._replace(history_rows=1000)
        runs = jax.eval_shape(jax.vmap(lambda key: loop.start(job, key)), keys)
        advance = over_seeds(loop.advance_in_strides if eager else loop.advance, None)
        program = cuda.compile_for_gpu(lambda runs, steps: advance(job, runs, steps), runs, np.int32(0))
    assert program.memory_analysis().temp_size_in_bytes < memory.size_of(runs.history) / 10


MANUAL = [*sorted(ROOT.glob("examples/*.py")), *sorted(ROOT.glob("docs/tutorials/*.md")), ROOT / "README.md"]


@pytest.mark.parametrize("page", [each for each in MANUAL if each.name != "simulator.py"], ids=lambda page: page.name)
@pytest.mark.exhaustive
def test_every_search_of_an_example_or_a_tutorial(page, tmp_path, monkeypatch):
    """The page runs on the CPU, and each of its calls is compiled for every card. A simulator's search needs none."""
    import pages

    def compile_too(need, seeds):
        job = needs.call_args.args[0]
        if not isinstance(job.problem, moo.HostProblem):
            whole, keys = over_seeds(whole_run, None), np.zeros((seeds, 2), np.uint32)
            programs.extend(cuda.compile_for_gpu(whole, job, keys, np.int32(0), card=card) for card in cuda.CARDS)

    def whole_run(job, words, steps):
        return loop.finish(job, loop.advance_in_strides(job, loop.start(job, words), steps), steps)

    programs = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [page.name])
    monkeypatch.setattr(sizes, "needs", needs := mock.Mock(wraps=sizes.needs))
    monkeypatch.setattr(memory, "check_fits", compile_too)
    with pages.users_promotion():
        if page.suffix == ".py":
            runpy.run_path(str(page), run_name="__main__")
        else:
            reader = pages.Reader(page)
            for block in (each for each in pages.blocks(page) if each.info == "python"):
                reader.run(block)
    assert programs or not re.search(r"moo\.Problem\(", page.read_text("utf-8"))
    assert all(program.memory_analysis().temp_size_in_bytes < 8 * 2**30 for program in programs)

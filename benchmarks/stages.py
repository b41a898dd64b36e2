"""Where one core's time goes in a generation of NSGA-II with 100 members.

Each stage runs on the inputs of a real run's 250 generations, since repeating one input would
flatter it. Alone, a stage also pays for reading those and writing its output.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

import jaxmoo as moo
from benchmarks import measure
from jaxmoo.kernels import crowding, ranking, sorting
from jaxmoo.selection.mating import crowded_tournament

GENERATIONS = 250


def microseconds(stage: Callable[..., Any], *inputs: Any) -> tuple[float, Any]:
    over_generations = jax.jit(lambda inputs: jax.lax.map(lambda row: stage(*row), inputs))
    runs = [measure.timed(lambda: jax.block_until_ready(over_generations(inputs))) for _ in range(9)]
    return min(seconds for seconds, _ in runs) / GENERATIONS * 1e6, runs[0][1]


def profile(name: str) -> dict[str, float]:
    problem, algorithm = moo.problems.get(name), moo.NSGA2()
    space, times = problem.space, {}

    def stage(label: str, fn: Callable[..., Any], *inputs: Any) -> Any:
        times[label], outputs = microseconds(fn, *inputs)
        return outputs

    def generation(state: Any, _: None) -> tuple[Any, Any]:
        x, asked = algorithm.ask(state)
        return algorithm.tell(asked, x, problem.evaluate(x)), (state, x)

    start = algorithm.init(0, space, problem.n_obj)
    states, x = jax.tree.map(lambda rows: rows[1:], jax.lax.scan(generation, start, length=GENERATIONS + 1)[1])
    keys, members = states._key, states.population
    stage("tournament", lambda key, memory: crowded_tournament(key, *memory, 100), keys, states._memory)
    stage("crossover", lambda key, x: moo.SBX()(key, x[:50], x[50:], space), keys, members.x)
    stage("mutation", lambda key, x: moo.PolynomialMutation()(key, x, space), keys, x)
    f = stage("evaluation", lambda x: problem.evaluate(x).f, x)
    values = jnp.concatenate([f, members.f], axis=1).mT
    orders = stage("sorting by objective", lambda values: sorting.column_orders(sorting.sort_key(values)), values)
    rank = stage(
        "ranking",
        lambda values, orders: ranking.front_ranks(sorting.sort_key(values), orders, jnp.zeros(200, jnp.int32), 100),
        values,
        orders,
    )
    distance = stage("crowding", lambda *table: crowding.crowding(crowding.link_fronts(*table)), values, orders, rank)
    stage("choosing survivors", crowding.best_first, rank, distance)

    def whole() -> None:
        moo.minimize(problem, algorithm, 0, generations=GENERATIONS)

    measure.warm_up(whole)
    return times | {"a whole generation": min(measure.timed(whole)[0] for _ in range(9)) / GENERATIONS * 1e6}


def main() -> None:
    measure.describe_machine()
    columns = {name: profile(name) for name in ("zdt1", "dtlz2")}
    rows = ([stage, *(f"{times[stage]:.0f}" for times in columns.values())] for stage in columns["zdt1"])
    measure.table("Microseconds per generation", ["Stage", *map(str.upper, columns)], rows)


if __name__ == "__main__":
    main()

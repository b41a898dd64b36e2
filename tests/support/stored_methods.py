"""The calls behind data/methods.zip: the later algorithms' files, a result of version 3, and a journal of weights.

data/noise.zip has the files of the algorithms in `FOR_NOISE`, data/swarms.zip those in `SWARMS`, and data/adaptive.zip
those in `ADAPTIVE`. To store another archive, run this file without x64, with that archive's name and then the names of
the algorithms that it is for.
"""

import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import optax
from stored_calls import PROBLEM, SPACE
from stored_outputs import write_archive

import jaxmoo as moo

ALGORITHMS = {name: moo.algorithms.get(name, pop_size=6) for name in moo.algorithms.names()[27:33]}
ALGORITHMS["diagonal"] = moo.MOCMA(6, diagonal=True)
FOR_NOISE = {
    "moes": moo.MOES(6),
    "optax": moo.MOES(3, optimizer=optax.adam(0.01)),
    "resample": moo.CCMO(6, resample=0.25),
}
SWARMS = {name: moo.algorithms.get(name, pop_size=6) for name in ("smpso", "agemoea2")}
SWARMS["lmocso"] = moo.LMOCSO(6, normalize=True)
ADAPTIVE = {
    "adaptive": moo.Adaptive(6, chains=3),
    "balanced": moo.Adaptive(6, offspring=2, chains=3, modelled=4, equalities=1),
}
ALGORITHMS |= FOR_NOISE | SWARMS | ADAPTIVE
WEIGHTS = {"w": np.array([0.5, -0.25], jnp.bfloat16), "b": np.ones((), np.float32)}


def balanced(x):
    return moo.Evaluation(x["x"], g=[x["code"].sum() - 1], h=[x["x"].sum() - 1])


def problem_of(name):
    return moo.Problem(balanced, SPACE) if name == "balanced" else PROBLEM


def run(name, generations=3, **options):
    return moo.minimize(problem_of(name), ALGORITHMS[name], 0, generations=generations, **options)


def first_state(name):
    return ALGORITHMS[name].init(0, SPACE, n_obj=2, n_constraints=2)


def noisy(x, key):
    return jnp.stack([x[0], 1 - x[0]]) + 0.1 * jax.random.normal(key, (2,))


def network(params):
    return params["w"].astype(np.float64) * [1, -1] + params["b"]


def store_algorithms(chosen, folder):
    for name in chosen:
        algorithm = ALGORITHMS[name]
        run(name, checkpoint=folder / f"{name}-checkpoint.npz").save(folder / f"{name}-result.npz")
        x, state = algorithm.ask(first_state(name))
        moo.save_state(
            folder / f"{name}-state.npz", algorithm.ask(algorithm.tell(state, x, problem_of(name).evaluate(x)))[1]
        )


def store(folder):
    store_algorithms(ALGORITHMS, folder)
    problem = moo.Problem(noisy, moo.Real(0, 1, 1), stochastic=True)
    result = moo.minimize(problem, moo.NSGA2(12), [0, 1], generations=3, reevaluate=2)
    result.save(folder / "reevaluated.npz")
    np.save(folder / "reevaluated-front.npy", result.front()[1])
    problem = moo.HostProblem(network, moo.Real.around(WEIGHTS, 0.5), n_obj=2)
    moo.minimize(problem, moo.NSGA2(6), 0, generations=1, journal=folder / "weights.sqlite")


if __name__ == "__main__":
    write_archive(partial(store_algorithms, sys.argv[2:]) if sys.argv[2:] else store, sys.argv[1])

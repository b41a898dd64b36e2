"""Calls to compare across layouts. As a script, it is one of two processes that make them together."""

import sys

import jax

import jaxmoo as moo


def exact(x, key):
    """Whole numbers throughout, so that no layout can round differently."""
    ones = x.astype(int)
    noise = jax.random.randint(key, (), 0, 2)
    return moo.Evaluation([ones[:20].sum() + noise, 40 - ones[10:].sum()], g=ones[:3].sum() - 2)


PROBLEM = moo.Problem(exact, moo.Binary(40), stochastic=True)
CALLS = {
    "seeds": {"algorithm": moo.NSGA2(7), "seed": range(5), "stop": lambda p: p.f.sum(1).min() < 28},
    "evaluations": {"algorithm": moo.NSGA2(7), "seed": 0},
    "islands": {"algorithm": moo.Islands(moo.NSGA2(7), 6, every=3), "seed": 0, "record": lambda p: p.f.min(0)},
}


def call(name, generations=30, **options):
    return moo.minimize(PROBLEM, **CALLS[name], generations=generations, **options)


if __name__ == "__main__":
    address, index = sys.argv[1], int(sys.argv[2])
    jax.distributed.initialize(
        address, 2, index, coordinator_bind_address=address, cluster_detection_method="deactivate"
    )
    for name in sys.argv[3:] or CALLS:
        options = {"devices": "all", "checkpoint": f"{name}.npz", "checkpoint_every": 4}
        call(name, 10, **options)
        call(name, **options).save(f"{name}-{index}.npz")
        if name == "seeds":
            call(name, devices=1).save(f"left-out-{index}.npz")  # that device is the first process's

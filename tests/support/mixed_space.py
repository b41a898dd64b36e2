"""A space with a leaf of every kind, and a problem on any part of it that has the leaf "real"."""

import jax.numpy as jnp

import jaxmoo as moo

SPACE = {
    "real": moo.Real(0, 1, 2),
    "log": moo.Real(1e-3, 1, log=True),
    "coded": moo.BinaryCoded(0, 1, bits=4),
    "integer": moo.Integer(-2, 5),
    "bits": moo.Binary(3),
    "choice": moo.Choice(3),
    "order": moo.Permutation(4),
}


def design(x):
    extra = sum(leaf.astype(float).ravel()[0] for name, leaf in x.items() if name != "real")
    u, v = x["real"]
    return moo.Evaluation([u + extra, jnp.where(v > 0.9, jnp.nan, u - extra), v], g=[u - 0.6, 0.3 - v])

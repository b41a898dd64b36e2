"""Which values the surrogate's models take for failures."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmoo as moo
from jaxmoo.selection import promise
from jaxmoo.selection.placeholders import placeholders

U = np.random.default_rng(0).permutation(np.linspace(0.02, 1, 20))
BAD = np.arange(20) % 3 > 0
HONEST = np.stack([U + 0.1, (1 - U) ** 2 + 0.1, -1 - U], 1)  # two costs and a constraint
ONE = np.arange(20) == 4


def rows_of(table):
    return moo.Population(None, table[:, :2], jnp.where(jnp.isnan(table[:, 0]), jnp.inf, jnp.maximum(table[:, 2], 0)))


@jax.jit
def found(table):
    return placeholders(rows_of(table), table[:, 2:])


def replaced(value, columns=(0, 1), table=HONEST, rows=BAD):
    return np.where(rows[:, None] & np.isin(range(3), columns), np.reshape(value, (-1, 1)), table)


PLACEHOLDERS = {
    "1e10": replaced(1e10),
    "the largest float32": replaced(np.finfo(np.float32).max),
    "9999 beside hundreds": replaced(9999, table=500 * HONEST),
    "0 for gains": replaced(0, table=HONEST - 20),
    "-1e10 for gains": replaced(1e10, table=HONEST - 20),
    "1e30 in one objective": replaced(1e30, [1]),
    "9999 in one objective": replaced(9999, [1]),
    "9999 in a constraint": replaced(9999, [2]),
    "1e10 plus a violation": replaced(1e10 + 1e4 * U),
    "1e6 times a violation": replaced(1e6 * U),
}
HONEST_VALUES = {
    "smooth": HONEST,
    "twenty magnitudes": np.exp(46 * HONEST) * [1, 1, -1],
    "a plateau": np.minimum(HONEST, 0.5),
    "constant": np.tile([1e6, 1e6, -1], (20, 1)),
    "a price of 0 or 5000": replaced(5000 * BAD, [0], rows=U > 0),
    "a dear option that is better otherwise": replaced(5000, [0], replaced(-U, [1])),
    "rounded zeros in large units": replaced(1e-11, [0], 1e6 * HONEST),
    "the only feasible designs are the worst": replaced(-1, [2], replaced(1e4, table=np.abs(HONEST))),
}


@pytest.mark.parametrize("name", PLACEHOLDERS)
def test_a_placeholder_is_found(name):
    np.testing.assert_array_equal(found(PLACEHOLDERS[name]), BAD)


@pytest.mark.parametrize("name", HONEST_VALUES)
def test_honest_values_are_no_placeholders(name):
    assert not found(HONEST_VALUES[name]).any()


@pytest.mark.parametrize("rows", [ONE, ~ONE], ids=["one placeholder", "one honest row"])
def test_one_row_is_enough(rows):
    np.testing.assert_array_equal(found(replaced(1e10, rows=rows)), rows)


@jax.jit
def observed(table):
    return promise.observations(jnp.asarray(U[:, None]), rows_of(table), table[:, 2:])


def test_the_models_see_a_placeholder_as_they_see_nan():
    jax.tree.map(np.testing.assert_array_equal, observed(replaced(1e10)), observed(replaced(np.nan)))


def test_placeholders_alone_give_the_models_nothing_to_go_by():
    assert not promise.varies(observed(HONEST_VALUES["constant"]))

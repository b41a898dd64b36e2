"""A pandas table in traced `args` gives pandas' answer, or an error."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import BOX, FLOAT
from numpy.testing import assert_allclose

import jaxmoo as moo

X = np.array([0.5, 0.25, 1], FLOAT)
STOCK = pd.DataFrame({"cost": [2.0, 3, 5], "mass": [7.8, np.nan, 2.5]}, ["steel", "oak", "glass"])
TABLES = {
    "t": STOCK,
    "p": STOCK["cost"],
    "plain": STOCK["cost"].reset_index(drop=True),
    "ordered": pd.DataFrame({"c": [30.0, 10, 20]}).sort_values("c"),
    "days": pd.Series([1.0, 2, 4], pd.date_range("2020-01-30", periods=3)),
}


def traced(expression):
    problem = moo.Problem(lambda x, tables: eval(expression, tables | {"x": x, "np": jnp}), BOX, args=TABLES)
    return problem.evaluate(X[None]).f[0]


@pytest.mark.parametrize(
    "expression",
    [
        "[p['steel'], p.oak, p.iloc[2], p.values[1], plain[0], len(p), 'oak' in p, *p]",
        "[ordered['c'][0], ordered.c.iloc[0], ordered.loc[2, 'c'], days['2020-01'].sum(), days['2020-02-01']]",
        "[t.loc['glass', 'mass'], t['cost']['oak'], t.loc['steel'].sum(), t.at['oak', 'cost'], t.iloc[0, 1]]",
        "[t[['mass']].sum().mass, t[1:].cost.sum(), t.loc['oak':, 'cost'].sum(), t[t.index != 'oak'].mass.min()]",
        "[t.iloc[np.argmax(x)]['mass'], plain[np.argmax(x)], t.cost.iloc[np.argmin(x)]]",
        "[np.dot(p, x), (x * p).sum(), t.cost @ x, x @ p, p @ p, (p @ t).cost, (p * x).std(), (1 - p / 2)['oak']]",
        "[*t.mean(), *t.std(), *t.var(ddof=0), *t.sum(axis=1), *t.max(), t.mass.median(), t.mass.prod()]",
        "[(p == 3).sum(), (p > 2).sum(), (t - t.min()).mass.max(), (-p * t.mass).sum()]",
    ],
)
def test_what_it_offers_is_what_pandas_gives(expression):
    assert_allclose(traced(expression), eval(expression, TABLES | {"x": X, "np": np}), rtol=1e-6)


@pytest.mark.parametrize(
    ("expression", "error", "message"),
    [
        ("p * p[::-1]", ValueError, "same labels in the same order"),
        ("p[np.argmax(x)]", TypeError, r"iloc\[position\]"),
        ("ordered.c[np.argmax(x)]", TypeError, r"iloc\[position\]"),
        ("p[p > 2]", TypeError, "jnp.where"),
        ("plain[3]", KeyError, "3"),
        ("t['price']", KeyError, "price"),
        ("p.rolling(2)", AttributeError, "to_numpy"),
    ],
)
def test_the_rest_is_refused(expression, error, message):
    with pytest.raises(error, match=message):
        traced(expression)


def test_a_returned_table_is_put_in_the_order_of_the_names():
    problem = moo.Problem(lambda x, p: p * x, BOX, args=TABLES["p"], names=["glass", "oak", "steel"])
    assert_allclose(problem.evaluate(X[None]).f, [[5, 0.75, 1]])

"""Shares that keep their rules: a portfolio of a hundred made-up assets, with a cap and limits on five sectors."""

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import LinearConstraint

import jaxmoo as moo

rng = np.random.default_rng(1)
SECTORS = np.arange(5)[:, None] == np.arange(100) % 5  # a row for each sector, true for its assets
BETA, OWN_RISK = rng.uniform(0.4, 1.6, 100), rng.uniform(0.1, 0.4, 100)
GAIN = jnp.array(0.04 * BETA + 0.1 * OWN_RISK + rng.normal(0, 0.02, 100))
COVARIANCE = jnp.array(0.02 * np.outer(BETA, BETA) + 0.01 * SECTORS.T @ SECTORS + np.diag(OWN_RISK**2))


def risk_and_gain(weights):
    return [100 * jnp.sqrt(weights @ COVARIANCE @ weights), 100 * GAIN @ weights]


figure, (fronts, holdings) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for label, at_most in {"any number of assets": None, "at most eight assets": 8}.items():
    space = moo.Simplex(100, upper=0.15, at_most=at_most, linear=LinearConstraint(SECTORS, 0.1, 0.3))
    problem = moo.Problem(risk_and_gain, space, maximize=[False, True], names=["risk", "gain"])
    weights, f = moo.minimize(problem, moo.NSGA2(), seed=0, evaluations=50_000).front()
    print(f"With {label}, the safest portfolio has a risk of {f[0, 0]:.1f}% and holds {np.count_nonzero(weights[0])}")
    fronts.plot(f[:, 0], f[:, 1], "o", markersize=3, label=label)

fronts.set(xlabel="risk (%)", ylabel="expected gain (%)")
fronts.legend()
holdings.stackplot(f[:, 0], 100 * SECTORS @ weights.T)
holdings.set(xlabel="risk (%)", ylabel="share of each sector (%)", title="With at most eight assets")
holdings.margins(0)
figure.savefig("portfolio.png")

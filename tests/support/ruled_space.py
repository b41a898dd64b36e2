"""One space with every kind of rule, a test for `allowed`, and a check of designs that knows nothing of jaxmoo."""

import numpy as np
from scipy.optimize import LinearConstraint

import jaxmoo as moo

SECTORS = np.array([[1.0, 1, 1, 0, 0, 0], [0, 0, 1, 1, 0, -1]])
PIPES = np.array([[1.0, -1, -1], [0, 2, 1]])
SPACE = {
    "shares": moo.Simplex(6, upper=0.6, at_most=3, linear=LinearConstraint(SECTORS, [0.2, -np.inf], [0.7, 0.3])),
    "flows": moo.Real(0, 5, 3, linear=LinearConstraint(PIPES, [0.1, 1], [0.1, 6])),
    "features": moo.Binary(9, ones=(2, 4)),
    "width": moo.Integer(8, 1024, log=True),
    "optimiser": moo.Choice(["adam", "sgd"]),
    "momentum": moo.Conditional(moo.Real(0.1, 1), when={"optimiser": "sgd"}),
}


def objectives(x):
    """For JAX and for NumPy."""
    size = (
        x["width"] * np.ones((), x["flows"].dtype) if isinstance(x["width"], np.generic) else x["width"].astype(float)
    )
    rest = (x["flows"][1] - 1) ** 2 + x["features"][:4].astype(float).sum() + (x.get("momentum", 0.1) - 0.6) ** 2
    return [((x["shares"] - 0.3) ** 2).sum() + rest + 8 / size, size / 1024 - x["shares"][0] + rest]


def allowed(x):
    return (x["width"] % 3 != 0) & (x["flows"][2] < 3)


def assert_kept(x, rounding):
    """Of rows with options as indices or as text, and with a fixed or a blank momentum."""
    shares, flows, width = (np.asarray(x[name], float) for name in ("shares", "flows", "width"))
    assert len(shares) and (shares >= 0).all() and (shares <= 0.6 + rounding).all() and ((shares > 0).sum(1) <= 3).all()
    np.testing.assert_allclose(shares.sum(1), 1, rtol=0, atol=rounding)
    assert (
        (shares @ SECTORS.T > [0.2 - rounding, -np.inf]) & (shares @ SECTORS.T < np.add([0.7, 0.3], rounding))
    ).all()
    np.testing.assert_allclose(flows @ PIPES[0], 0.1, rtol=0, atol=10 * rounding)
    assert (flows >= 0).all() and (flows <= 5).all() and (np.abs(flows @ PIPES[1] - 3.5) < 2.5 + 10 * rounding).all()
    assert np.isin(np.sum(x["features"], 1), [2, 3, 4]).all()
    assert ((width >= 8) & (width <= 1024) & (width % 3 != 0) & (flows[:, 2] < 3)).all()
    idle = np.asarray(x["momentum"], float)[[each in (0, "adam") for each in np.asarray(x["optimiser"]).tolist()]]
    assert (np.isnan(idle) | np.isclose(idle, 0.1)).all()


def columns(table):
    return {
        name: table.filter(regex=f"^{name}").to_numpy().reshape(len(table), *[-1] * (name not in table))
        for name in SPACE
    }

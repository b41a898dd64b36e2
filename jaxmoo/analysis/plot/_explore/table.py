"""A front's columns, as the page reads them.

Each value is written here as its cell in a CSV file. The page only joins cells, so it cannot round a number or drop
the guard before a formula.
"""

from collections.abc import Sequence
from numbers import Real

import jax
import numpy as np

from jaxmoo.analysis.choose import from_pair
from jaxmoo.analysis.objectives import floats
from jaxmoo.analysis.plot import _inputs
from jaxmoo.analysis.plot._inputs import FrontLike
from jaxmoo.core.columns import Columns, Labels, distinct, extra_columns, variable_columns
from jaxmoo.core.front import Front
from jaxmoo.core.types import Maximize
from jaxmoo.engine.result import Result, front_table, labelled, why_empty
from jaxmoo.io import files


def described(source: FrontLike, names: Sequence[str] | None, maximize: Maximize | None) -> dict[str, object]:
    n_obj = len(source.maximize) if isinstance(source, Result) else _inputs.points(source).shape[1]
    flags = _inputs.objectives(source, n_obj, names, maximize).maximize
    columns, first = _of_result(source, names) if isinstance(source, Result) else _of_points(source, names, n_obj)
    count, ranks = len(columns[0][1]), [values for _, values in columns]
    if isinstance(source, Result) and count and any(values.dtype.kind in "OUb" for values in ranks[:first]):
        # A result without its options has their indices, which give the order in which the user listed them.
        ranks[:first] = [values for _, values in front_table(labelled(source, Labels(), None), True)[:first]]
    roles = ["variable"] * first + ["maximised" if up else "minimised" for up in flags]
    roles += ["output"] * (len(columns) - len(roles))
    why = why_empty(source) if isinstance(source, Result) else "it has no row of finite numbers"
    return {
        "count": count,
        "whyEmpty": "" if count else why,
        "header": _utf8(files.csv_text([(name, []) for name, _ in columns])),
        "columns": [
            {"name": str(name), "role": role, **_values(values, rank)}
            for (name, values), role, rank in zip(columns, roles, ranks, strict=True)
        ],
    }


def _of_result(result: Result, names: Sequence[str] | None) -> tuple[Columns, int]:
    """The columns, and how many of them are variables."""
    columns = front_table(result if names is None else result._replace(names=tuple(map(str, names))), repeats=True)
    axes = result.f.ndim - 1
    return columns, sum(int(np.prod(leaf.shape[axes:])) for leaf in jax.tree.leaves(result.x))


def _of_points(source: FrontLike, names: Sequence[str] | None, n_obj: int) -> tuple[Columns, int]:
    x, f = _inputs.split(source)
    f = np.asarray(f) if np.asarray(f).dtype.kind in "fiu" else floats("f", f)
    if f.ndim == 1:  # one chosen design
        x = jax.tree.map(lambda leaf: np.asarray(leaf)[None], x)
    x, f = from_pair((x, f.reshape(-1, n_obj)))
    g = h = extra = None
    labels = source.labels if isinstance(source, Front) else Labels()
    if isinstance(source, Front):
        names, (g, h, extra) = source.names if names is None else names, source.outputs or (None, None, None)
    variables, extras = variable_columns(x), extra_columns({k: np.asarray(v) for k, v in (extra or {}).items()})
    parts = [f, *(np.empty((len(f), 0)) if each is None else each for each in (g, h))]
    wanted = Labels.of([names]).over(labels).listed([part.shape[1] for part in parts]) + [
        ("extra", name) for name, _ in extras
    ]
    values = [*(column for part in parts for column in part.T), *(column for _, column in extras)]
    columns = [*variables, *zip(distinct((name for name, _ in variables), wanted), values, strict=True)]
    return [(name, column[np.isfinite(f).all(1)]) for name, column in columns], len(variables)


def _values(values: np.ndarray, ranks: np.ndarray) -> dict[str, object]:
    """Numbers as one text with commas. Anything else as its distinct options, and which of them each row has."""
    if values.dtype.kind in "fiu" or (values.dtype == object and all(map(_is_number, values))):
        return {"numbers": ",".join(files.csv_text([("n", values)]).split()[1:])}
    texts = list(map(str, values))
    order = np.argsort(ranks if ranks.dtype.kind in "iu" else texts, kind="stable")
    options = {texts[row]: values[row] for row in order}
    places = {text: i for i, text in enumerate(options)}
    return {"options": list(options), "cells": list(map(_cell, options.values())), "rows": [places[t] for t in texts]}


def _is_number(value: object) -> bool:
    return value is None or (isinstance(value, Real) and not isinstance(value, bool) and "/" not in str(value))


def _cell(value: object) -> str:
    """Beside an empty cell, since an empty text that is alone in its row would be quoted."""
    return _utf8(files.csv_text([("", [value]), ("", [""])]).removeprefix(",\r\n").removesuffix(",\r\n"))


def _utf8(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()

"""The picture of a front that the command line writes."""

import os

import numpy as np

from jaxmoo.analysis import plot
from jaxmoo.storage.files import replacing
from jaxmoo.storage.result import Result, labels


def save_front(path: str | os.PathLike[str], result: Result, truth: np.ndarray | None, title: str) -> None:
    from matplotlib.figure import Figure

    n_obj = len(result.maximize)
    figure = Figure(figsize=(6.4, 4.8), layout="constrained")
    axes = figure.add_subplot(projection="3d" if n_obj == 3 else None)
    axes.set_title(title, parse_math=False)
    if n_obj > 3:
        plot.parallel(result, ax=axes)
    elif n_obj > 1:
        plot.front(result, true_front=truth, ax=axes)
    else:
        _, f = result.front()
        text = f"best {labels(result)[0]}: {f[0, 0]:.6g}" if len(f) else "the front is empty"
        axes.text(0.5, 0.5, text, ha="center", parse_math=False)
        axes.set_axis_off()
    with replacing(path) as stream:
        figure.savefig(stream, format="png", dpi=130)

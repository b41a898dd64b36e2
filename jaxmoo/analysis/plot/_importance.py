"""Sobol indices as a shaded table, which stays legible with many variables and many outputs."""

from typing import TYPE_CHECKING

import numpy as np

from jaxmoo.analysis.plot import _canvas, _text
from jaxmoo.analysis.plot._canvas import LITERAL
from jaxmoo.analysis.plot._fronts import fit_names
from jaxmoo.analysis.sensitivity import importance as sobol
from jaxmoo.core import check_int
from jaxmoo.core.types import FilePath
from jaxmoo.engine.result import Result
from jaxmoo.host.journal.public import Journal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ALARM = "#B2182B"


def importance(
    source: sobol.Importance | Result | Journal | FilePath, *, ax: "Axes | None" = None, top: int = 15
) -> "Axes":
    """Draw how much each variable moves each objective and constraint, as a shaded table of total Sobol indices.

    The last row has each output's held-out fit. Where that is poor, it is red and the output's indices are grey.

    Args:
        source: What `moo.importance` returned, or a `Journal`, a `Result` or a path to pass to it.
        ax: The matplotlib axes to draw on. Without them, a new pyplot figure is opened.
        top: The largest number of variables to show. They are those that move some output most.

    Returns:
        The axes.
    """
    from matplotlib import colormaps

    top = check_int("top", top, 1)
    found = source if isinstance(source, sobol.Importance) else sobol.importance(source)
    (rows, rest), poor = sobol.leading(found, top), found.fit < sobol.POOR
    canvas, _ = _canvas.begin(ax, None)
    table = np.vstack([found.total[rows], found.fit])
    shades = np.nan_to_num(table)
    shades[-1] = 0
    colours = np.where(poor[:, None], colormaps["Greys"](0.6 * shades), colormaps["Blues"](shades))
    colours[-1] = 1
    canvas.imshow(colours, aspect="auto", interpolation="nearest")
    canvas.axhline(len(rows) - 0.5, color="black", linewidth=0.8)

    (width, height), size = _text.space(canvas), _text.points("medium")
    line = 0.7 * height / len(table)
    names, small = [found.variables[i] for i in rows], min(size, line / 1.25)
    if max(_text.extent(name, small)[0] for name in names) > 0.35 * width:
        small = min(small, line / 2.2)
        names = [_text.shortened(name, 0.35 * width, small) for name in names]
    names.append("held-out fit")
    canvas.set_yticks(range(len(table)), names, fontsize=small, **LITERAL)
    pitch = 0.95 * (width - max(_text.extent(name, small)[0] for name in names)) / len(found.outputs)
    canvas.set_xticks(range(len(found.outputs)), found.outputs, **LITERAL)
    fit_names(canvas, pitch, height, size)
    for (i, k), value in np.ndenumerate(table):
        is_alarm, is_dark = i == len(rows) and poor[k], shades[i, k] > 0.6 and not poor[k]
        text = canvas.text(k, i, f"{value:.2f}".replace("nan", "–"), ha="center", va="center_baseline")
        text.set(size=min(size, line, pitch / 2.6), color=_ALARM if is_alarm else "white" if is_dark else "black")
    canvas.tick_params(length=0)
    canvas.set_title("Total Sobol index", fontsize="medium")
    doubts = [rest, "Grey: the fit is poor." * bool(poor.any()), "Read the warnings too." * bool(found.warnings)]
    canvas.set_xlabel(_text.wrapped(" ".join(filter(None, doubts)), 0.6 * width, 0.85 * size), fontsize=0.85 * size)
    return canvas

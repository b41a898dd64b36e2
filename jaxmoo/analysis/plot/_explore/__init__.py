"""One HTML page on which a person narrows a front down to a few designs."""

import json
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from string import Template

from jaxmoo.analysis.objectives import reads_results
from jaxmoo.analysis.plot._explore import charts, table
from jaxmoo.analysis.plot._inputs import FrontLike
from jaxmoo.core.types import FilePath, Maximize
from jaxmoo.io import files

# They are joined into one module, since inline scripts cannot import each other.
_SCRIPTS = ("labels.js", "columns.js", "plots.js", "page.js")


@reads_results
def explore(
    result: FrontLike, path: FilePath, *, names: Sequence[str] | None = None, maximize: Maximize | None = None
) -> Path:
    """Write a web page for choosing among the designs of a front.

    The page has a scatter plot, parallel coordinates and a table. Dragging over either plot selects designs in all
    three. The table can be sorted, and its button saves the selected rows as `Result.to_csv` would write them, so
    the saved file also serves as `initial=`.

    The page is one file that holds all its data and scripts. It needs no server and makes no network request.
    Writing it needs Bokeh, which comes with the extra `explore`.

    Args:
        result: A `Result` of one run or many, a `Journal` or an ask/tell state, whose front is shown. It may also
            be `result.front()`, an `(x, f)` pair or an array `(..., objectives)`, whose finite rows are all shown.
            Any number of objectives will do.
        path: The file to write, such as "front.html". An existing file is replaced once the new one is complete.
        names: A name for each objective, in place of the result's.
        maximize: For an array or a pair, which objectives are maximised: one bool, or one for each.

    Returns:
        The path of the page.

    Raises:
        ImportError: If Bokeh is not installed.
        ValueError: If `path` cannot be written, or `names` or `maximize` do not fit the objectives.
    """
    charts.require()
    target = files.writable("the page", path)
    data = {**table.described(result, names, maximize), "title": target.stem, "charts": charts.described()}
    script = "\n".join(map(_read, _SCRIPTS))
    # All of the user's text is in this JSON. Without a "<", nothing in it can end its element.
    text = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", r"\u003c")
    page = Template(_read("page.html")).substitute(
        style=_read("page.css"), library=charts.library(), data=text, script=script
    )
    with files.replacing(target) as stream:
        stream.write(page.encode())
    return target


def _read(name: str) -> str:
    return resources.files(__name__).joinpath(name).read_text("utf-8")

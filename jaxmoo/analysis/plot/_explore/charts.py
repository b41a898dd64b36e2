"""The page's two Bokeh plots, still without data. `plots.js` finds their parts by name and fills them.

Bokeh draws on a plain canvas, so the page needs no WebGL, and its text glyph never reads markup.
"""

from typing import TYPE_CHECKING

from jaxmoo.analysis.plot._canvas import COLORS

if TYPE_CHECKING:
    from bokeh.models import ColumnDataSource
    from bokeh.plotting import figure

_ALL, _KEPT, _PICKED = "#c9ccd1", COLORS[0], COLORS[1]
_BRUSH = {"fill_color": COLORS[4], "fill_alpha": 0.2, "line_color": "#9a6a00"}
_FONT = "sans-serif"  # where Bokeh's Helvetica is missing, Firefox takes a font with serifs


def require() -> None:
    try:
        import bokeh.plotting  # noqa: F401
    except ImportError as error:
        message = "plot.explore needs Bokeh: run `pip install bokeh`, or install jaxmoo with its extra `explore`"
        raise ImportError(message) from error


def library() -> str:
    """BokehJS, from the installed package."""
    from bokeh.resources import Resources

    return "\n".join(Resources(mode="inline", components=["bokeh"], minified=True, log_level="warn").js_raw)


def described() -> dict[str, object]:
    from bokeh.embed import json_item

    return {"scatter": json_item(_scatter()), "parallel": json_item(_parallel())}


def _source(name: str, *fields: str) -> "ColumnDataSource":
    from bokeh.models import ColumnDataSource

    return ColumnDataSource(data={field: [] for field in fields}, name=name)


def _figure(name: str, **look: object) -> "figure":
    from bokeh.models import Range1d
    from bokeh.plotting import figure

    ranges = {"x_range": Range1d(), "y_range": Range1d()}
    return figure(name=name, tools="", toolbar_location=None, sizing_mode="stretch_both", **ranges, **look)


def _scatter() -> "figure":
    from bokeh.models import FixedTicker

    plot = _figure("scatter")
    for name, axis in (("scatter-x", plot.xaxis[0]), ("scatter-y", plot.yaxis[0])):
        axis.update(name=name, ticker=FixedTicker(), major_label_text_font=_FONT)
    plot.grid.grid_line_color = "#eef0f2"
    plot.quad(source=_source("scatter-brush", "left", "right", "bottom", "top"), **_BRUSH)
    for layer, color, size in (("all", _ALL, 6), ("kept", _KEPT, 7), ("picked", _PICKED, 13)):
        plot.scatter(source=_source(f"scatter-{layer}", "x", "y"), color=color, size=size, line_color=None)
    return plot


def _parallel() -> "figure":
    plot = _figure("parallel", x_axis_type=None, y_axis_type=None, min_border=0, outline_line_color=None)
    for layer, color, width in (("all", _ALL, 1), ("kept", _KEPT, 1.2), ("picked", _PICKED, 3)):
        source = _source(f"parallel-{layer}", "xs", "ys", "alpha")
        plot.multi_line(source=source, line_color=color, line_width=width, line_alpha="alpha")
    plot.segment(x0="x", x1="x", y0=0, y1=1, source=_source("parallel-axes", "x"), color="#30343a")
    plot.quad(source=_source("parallel-brush", "left", "right", "bottom", "top"), **_BRUSH | {"fill_alpha": 0.45})
    plot.text(
        source=_source("parallel-ticks", "x", "y", "text"),
        text_align="center",
        text_baseline="middle",
        text_font={"value": _FONT},
        text_font_size="11px",
        text_color="#1a1a1a",
        background_fill_color="white",
        background_fill_alpha=0.85,
        padding=1,
    )
    return plot

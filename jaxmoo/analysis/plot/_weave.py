"""Letting every series show where several lie on top of each other.

matplotlib draws one artist after another, so the last hides the rest. The artists here draw parts of all series once
more, in turns. They work in pixels, whenever the figure is drawn, and read each series' present data and colour.
This module imports matplotlib, so import it late.
"""

from collections.abc import Sequence
from typing import Generic, TypeVar, cast

import numpy as np
from matplotlib.artist import Artist, allow_rasterization
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.collections import Collection, LineCollection, PathCollection
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.markers import MarkerStyle
from matplotlib.path import Path
from matplotlib.transforms import IdentityTransform

A = TypeVar("A", bound=Artist)
_FEW = 12  # a series of no more points or lines is too small to take turns, so all of it goes on top
# In points: how near two marks are if they coincide, and how much wider the lower one is then drawn.
_SAME, _RIM = 2.5, 3.5
_LINES = 100  # the most of each series that are drawn again


class Weave(Generic[A], Artist):
    def __init__(self, sources: Sequence[A]) -> None:
        super().__init__()
        self.sources = list(sources)
        self.set(in_layout=False, zorder=max(source.get_zorder() for source in sources))

    @classmethod
    def add(cls, ax: Axes, source: A) -> None:
        """Weave one more series in. What the user draws afterwards still comes on top."""
        earlier = [artist for artist in ax.artists if type(artist) is cls]
        for artist in earlier:
            artist.remove()
        ax.add_artist(cls([*(each for artist in earlier for each in artist.sources), source]))

    def woven(self, sources: list[A], point: float) -> Collection | None:
        """What to draw, in pixels, of which `point` make a point."""
        raise NotImplementedError

    @allow_rasterization
    def draw(self, renderer: RendererBase) -> None:
        sources = [source for source in self.sources if source.axes is self.axes and source.get_visible()]
        marks = self.woven(sources, self.figure.dpi / 72) if sources and self.get_visible() else None
        if marks is not None:
            marks.set(figure=self.figure, clip_box=cast(Axes, self.axes).bbox, transform=IdentityTransform())
            marks.draw(renderer)


class Dots(Weave[PathCollection]):
    """Scattered points. Each small square has a point of every series in it, and the series take turns on top."""

    def woven(self, sources: list[PathCollection], point: float) -> Collection | None:
        sources = [each for each in sources if _is_plain(each)]
        if len(sources) < 2:
            return None
        centres = [_centres(each) for each in sources]
        widths = np.sqrt([each.get_sizes()[0] for each in sources])
        many = np.array([len(np.asarray(each.get_offsets())) > _FEW for each in sources])
        side = point * widths[many].max(initial=1)
        centres = [_one_per_square(each, side) if thin else each for each, thin in zip(centres, many, strict=True)]
        series, at = _pooled(centres)
        square = np.unique(at // side, axis=0, return_inverse=True)[1].ravel()
        turn = (square + many.cumsum()[series]) % max(many.sum(), 1)
        rims = _covers(at, series, ~many[series], point)
        order = np.argsort(np.where(many[series], turn - len(sources), len(sources) - rims), kind="stable")
        looks = [(each.get_paths()[0], _colour(each)) for each in sources]
        return _markers(at[order], widths[series[order]], [looks[i] for i in series[order]], rims[order])


class Veil(Weave[PathCollection]):
    """A true front in three dimensions. It is a surface, so only a thin sample of it may lie over the points."""

    def woven(self, sources: list[PathCollection], point: float) -> Collection | None:
        if not _is_plain(dots := sources[0]):
            return None
        at = _one_per_square(_centres(dots), 5 * point)
        look = dots.get_paths()[0], _colour(dots)
        return _markers(at, np.full(len(at), np.sqrt(dots.get_sizes()[0])), [look] * len(at), np.zeros(len(at)))


class Curves(Weave[Line2D]):
    """Curves from left to right. Each has its markers at other places, so curves that coincide all show."""

    def progress(self, corners: np.ndarray) -> np.ndarray:
        """A number that grows along a curve, and is the same for all curves through a place."""
        return corners[:, 0]

    def woven(self, sources: list[Line2D], point: float) -> Collection | None:
        step = point * max(45, 8 * len(sources))
        centres = [self._marks(line, step, i / len(sources)) for i, line in enumerate(sources)]
        series, at = _pooled(centres)
        rims = _covers(at, series, np.array([len(each) == 1 for each in centres])[series], point)
        order = np.argsort(-rims, kind="stable")
        markers = [MarkerStyle(line.get_marker()) for line in sources]
        looks = [
            (marker.get_path().transformed(marker.get_transform()), to_rgba(line.get_color(), line.get_alpha()))
            for marker, line in zip(markers, sources, strict=True)
        ]
        widths = np.array([line.get_markersize() for line in sources])[series]
        return _markers(at[order], widths[order], [looks[i] for i in series[order]], rims[order])

    def _marks(self, line: Line2D, step: float, phase: float) -> np.ndarray:
        corners = line.get_transform().transform(line.get_xydata())
        finite = np.flatnonzero(np.isfinite(corners).all(1))
        frame, marks = cast(Axes, self.axes).bbox, [np.empty((0, 2))]
        for rows in np.split(finite, np.flatnonzero(np.diff(finite) > 1) + 1) if len(finite) else ():
            piece = corners[rows]
            along = self.progress(piece)
            if along[0] > along[-1]:
                piece, along = piece[::-1], along[::-1]
            reach = np.abs(frame.extents).sum()  # a zoomed curve goes on far outside the axes
            first, last = np.clip(along[[0, -1]], -reach, reach)
            places = step * (np.arange(np.ceil(first / step - phase), last / step - phase) + phase)
            if not len(places) or (np.diff(along) < 0).any():  # too short for a turn, or it doubles back
                marks.append(piece[[int(phase * len(piece))]])
            else:
                marks.append(np.stack([np.interp(places, along, column) for column in piece.T], 1))
        return np.concatenate(marks)


class Stairs(Curves):
    """Attainment surfaces, whose upright parts need markers too."""

    def progress(self, corners: np.ndarray) -> np.ndarray:
        return corners @ np.where(corners[-1] < corners[0], -1, 1)


class Lines(Weave[LineCollection]):
    """Parallel coordinates, with as many lines of each series, shuffled. They are opaque, or colours would mix."""

    def woven(self, sources: list[LineCollection], point: float) -> Collection | None:
        sources = [each for each in sources if each.get_paths() and len(each.get_edgecolor()) == 1]
        small = [each for each in sources if len(each.get_paths()) <= _FEW]
        if len(sources) < 2:
            return None
        if len(sources) - len(small) == 1:  # a lone large series stays a faint background
            sources = small
        rng = np.random.default_rng(0)
        corners = [rng.permutation(np.array([path.vertices for path in each.get_paths()]))[:_LINES] for each in sources]
        series, lines = _pooled(corners)
        lines = sources[0].get_transform().transform(lines.reshape(-1, 2)).reshape(lines.shape)
        few = np.array([len(each) <= _FEW for each in corners])[series]
        rims = _covers(lines[..., 1], series, few, point)
        order = np.argsort(np.where(few, 1 + len(sources) - rims, rng.random(len(series))))
        series, widths = series[order], np.array([np.ravel(each.get_linewidth())[0] for each in sources])
        # A collection gives its dashes multiplied by its width, and takes them without.
        dashes = [
            (0, pattern and np.divide(pattern, width or 1).tolist())
            for each, width in zip(sources, widths, strict=True)
            for _, pattern in cast("list[tuple[float, list[float] | None]]", each.get_linestyle())[:1]
        ]
        return LineCollection(
            list(lines[order]),
            colors=np.concatenate([each.get_edgecolor() for each in sources])[series, :3],
            linewidths=widths[series] + 0.6 * _RIM * rims[order],
            linestyles=[(0, None) if rim else dashes[i] for i, rim in zip(series, rims[order], strict=True)],
        )


def _is_plain(dots: PathCollection) -> bool:
    """Whether it has points, and the user has not given each a colour or size of its own."""
    colours = np.unique(np.reshape(dots.get_facecolor(), (-1, 4))[:, :3], axis=0)
    return np.size(dots.get_offsets()) > 0 and len(colours) == 1 and len(np.unique(dots.get_sizes())) == 1


def _colour(dots: PathCollection) -> tuple[float, ...]:
    return to_rgba(np.asarray(dots.get_facecolor())[0], dots.get_alpha() or 1)


def _centres(dots: PathCollection) -> np.ndarray:
    centres = dots.get_offset_transform().transform(np.ma.filled(dots.get_offsets(), np.nan))
    return centres[np.isfinite(centres).all(1)]


def _one_per_square(centres: np.ndarray, side: float) -> np.ndarray:
    """Of each square's points, that nearest to its middle, so that neighbouring squares overlap little."""
    centres = centres[np.argsort(np.abs(centres % side - side / 2).sum(1))]
    return centres[np.unique(centres // side, axis=0, return_index=True)[1]]


def _pooled(parts: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Which part each row is from, and the rows."""
    return np.repeat(np.arange(len(parts)), list(map(len, parts))), np.concatenate(parts)


def _covers(at: np.ndarray, series: np.ndarray, among: np.ndarray, point: float) -> np.ndarray:
    """For the rows `among`, how many later series have such a row in the same place."""
    rows, counts = np.flatnonzero(among), np.zeros(len(at), int)
    for row in rows:
        near = series[rows[np.abs(at[rows] - at[[row]]).max(1) < _SAME * point]]
        counts[row] = len(set(near[near > series[row]]))
    return counts


def _markers(
    at: np.ndarray, widths: np.ndarray, looks: list[tuple[Path, tuple[float, ...]]], rims: np.ndarray
) -> Collection | None:
    """A mark under `rims` others becomes a disc, which shows around them as a ring."""
    if not looks:
        return None
    disc = Path.circle(radius=0.5)
    paths, colours = [disc if rim else path for (path, _), rim in zip(looks, rims, strict=True)], [c for _, c in looks]
    widths = widths + _RIM * rims
    return PathCollection(
        paths, widths**2, offsets=at, offset_transform=IdentityTransform(), facecolors=colours, linewidths=0
    )

"""What every plot shares: colours, style, time axes, and the way from a figure to a file."""

import io
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike
from PIL import Image, ImageColor

from sps_common.arrays import Floats
from sps_common.astro.earth import tt_minus_utc_s
from sps_common.astro.timescale import DAY_S
from sps_common.files.text import replacing
from sps_common.model.config import Config
from sps_common.model.programs import Program, programs_of

# Okabe and Ito's palette, which stays distinct under the common colour blindnesses.
BLUE, SKY, GREEN, YELLOW = "#0072B2", "#56B4E9", "#009E73", "#F0E442"
ORANGE, VERMILION, PURPLE = "#E69F00", "#D55E00", "#CC79A7"
MAGENTA = "#E6007E"  # for special observations
INK, MUTED, GREY, FAINT = "#1c2430", "#566171", "#b4bcc8", "#e6e9ee"
# By row of the table of programs. Added fields take darker colours, since the rest are in use.
DARK_COLOURS = "#882255", "#999933", "#7B4FD0", "#8C510A"
_PROGRAM_COLOURS = (SKY, BLUE, GREEN, *DARK_COLOURS, "#004D40", "#FF8FA3")
_LEGEND_LETTERS = 150  # that fit in one row, where a key counts as five

WIDTH_IN = 11.0
_J2000_DAYS = 10957.5  # since 1970, which is where matplotlib counts from
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "text.color": INK,
    "text.parse_math": False,  # a station's name may hold dollar signs
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # a fixed place spares the search for a free one
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": FAINT,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "legend.frameon": False,
    "path.simplify_threshold": 0.2,
    "svg.fonttype": "none",
    "svg.hashsalt": "sps",  # the same input gives the same page
}


@contextmanager
def house_style() -> Iterator[None]:
    """Draw and save inside this, so that a user's own matplotlibrc changes nothing."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser sets the text
        yield


def new_figure(height_in: float) -> Figure:
    return Figure(figsize=(WIDTH_IN, height_in))


def panel(figure: Figure, left: float, top: float, width: float, height: float) -> Axes:
    """Axes placed in inches from the top left. Automatic layout would draw everything twice."""
    across, down = figure.get_size_inches()
    box = (left / across, 1 - (top + height) / down, width / across, height / down)
    return figure.add_axes(box)


def program_colours(config: Config) -> dict[Program, str]:
    return dict(zip(programs_of(config), _PROGRAM_COLOURS, strict=False))


def swatch(colour: str, marker: str = "s") -> Line2D:
    return Line2D([], [], color=colour, marker=marker, linestyle="none", markersize=7)


def top_legend(figure: Figure, entries: Sequence[tuple[Line2D, str]]) -> None:
    handles, labels = zip(*entries, strict=True)
    crowded = sum(len(label) + 5 for label in labels) > _LEGEND_LETTERS
    columns, size = (math.ceil(len(labels) / 2), 7) if crowded else (len(labels), None)
    spacing: dict[str, Any] = {"columnspacing": 1.3, "handletextpad": 0.4}
    figure.legend(handles, labels, loc="upper center", ncols=columns, fontsize=size, **spacing)


def utc_days(times_s: ArrayLike) -> Floats:
    """Instants as matplotlib's date numbers. A leap second after the first is not drawn."""
    times = np.asarray(times_s, float)
    known = times[np.isfinite(times)][:1]
    return np.asarray((times - tt_minus_utc_s(known).sum()) / DAY_S + _J2000_DAYS)


def date_ticks(most: int) -> tuple[Any, Any]:
    """A locator and a formatter for UTC."""
    calendar: Any = dates
    locator = calendar.AutoDateLocator(tz=UTC, minticks=most // 3 + 1, maxticks=most)
    formats = ["%Y", "%b", "%b %d", "%H:%M", "%H:%M", "%H:%M:%S"]
    firsts = ["", "%Y", "%b %d", "%b %d", "%H:%M", "%H:%M:%S"]
    return locator, calendar.ConciseDateFormatter(
        locator, tz=UTC, formats=formats, zero_formats=firsts, show_offset=False
    )


def time_axis(axes: Axes, span_s: tuple[float, float], most_ticks: int) -> None:
    locator, formatter = date_ticks(most_ticks)
    axes.set_xlim(*utc_days(span_s))
    axes.xaxis.set(major_locator=locator, major_formatter=formatter)
    axes.grid(True)


def save(figure: Figure, path: Path) -> None:
    """In the format that the name ends with."""
    figure.savefig(data := io.BytesIO(), format=path.suffix[1:].lower(), dpi=130)
    with replacing(path) as file:
        file.buffer.write(data.getvalue())


def svg(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    return buffer.getvalue()


def warm_up() -> None:
    """Draw a small plot, so that matplotlib has loaded its font and the code for each part."""
    with house_style():
        axes = panel(figure := new_figure(1), 1, 0.2, 2, 0.6)
        axes.contour(np.eye(2), [0.5])
        axes.plot([0], [0], "o", rasterized=True)
        time_axis(axes, (0, DAY_S), 3)
        top_legend(figure, [(swatch(BLUE), "key")])
        svg(figure)


def png(figure: Figure, dpi: float) -> bytes:
    """In its 256 commonest colours, which makes a map half the size and leaves it exact."""
    figure.set_dpi(dpi)
    canvas: Any = FigureCanvasAgg(figure)
    canvas.draw()
    pixels, packed = np.asarray(canvas.buffer_rgba()).view(np.uint32)[..., 0], io.BytesIO()
    # Most pixels are like their neighbours, so runs of them are counted.
    starts = np.flatnonzero(np.append(True, pixels.ravel()[1:] != pixels.ravel()[:-1]))
    lengths = np.diff(starts, append=pixels.size)
    colours, runs = np.unique(pixels.ravel()[starts], return_inverse=True)
    counts = np.bincount(runs, lengths)
    rgb = colours.view(np.uint8).reshape(-1, 4)[:, :3].astype(np.int32)
    # Small text is made of rare greys, so some are kept whatever their count.
    greys = np.linspace(ImageColor.getrgb(INK), (255, 255, 255), 16).astype(np.int32)
    palette = np.concatenate([greys, rgb[np.argsort(-counts, kind="stable")[: 256 - len(greys)]]])
    nearest = ((palette**2).sum(axis=1) - 2 * rgb @ palette.T).argmin(axis=1).astype(np.uint8)
    picture = Image.fromarray(nearest[runs].repeat(lengths).reshape(pixels.shape))
    picture.putpalette(palette.astype(np.uint8).tobytes())
    picture.save(packed, "png")
    return packed.getvalue()

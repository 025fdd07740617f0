"""The look of every figure. It is set on the figure itself, never through pyplot or rcParams.

A narrow figure fills a phone's screen or half a page. A wide one fills a page, which also holds a narrow copy
of it for phones. Text is therefore never shown smaller than about 11 pixels.
"""

import copy
import functools
import io
import zlib
from collections.abc import Hashable, Iterable
from unicodedata import east_asian_width

from matplotlib import dates, font_manager, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.text import Text

from portopt.core.silence import silenced
from portopt.report.formats import formatted

INK = "#1c2733"
MUTED = "#5b6775"
GREY = "#a3adb8"
PALE_GREY = "#d3d9df"
RULE = "#e4e8ec"
BLUE = "#1f5c99"
PALE_BLUE = "#9dbbd9"
ORANGE = "#d9822b"
GREEN = "#2f8f74"
RED = "#b8352f"
PALETTE = (BLUE, ORANGE, GREEN, "#8564ad", "#5fb0d6", "#c9587c", "#b5a332", "#8a6248", "#22384f", "#8fc49a")
DIVERGING = LinearSegmentedColormap.from_list("portopt", [ORANGE, "#ffffff", BLUE])

NARROW, WIDE = 3.9, 8.2
"""The widths of figures, in inches."""
TEXT_SIZE, SMALL_SIZE = 9, 8.5

_DOTS_PER_INCH = 220
_LEGEND = "portopt legend"
_EAST_ASIAN_FONTS = ("Noto Sans CJK JP", "Hiragino Sans", "Microsoft YaHei", "Yu Gothic", "Malgun Gothic")


class _Figure(Figure):
    """A figure that a notebook shows even though pyplot never saw it."""

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return png(self), {"width": round(110 * self.get_figwidth())}


def new_figure(
    x: str = "", y: str = "", *, wide: bool = False, height: float = 2.9, grid: str = "y"
) -> tuple[Figure, Axes]:
    """A figure with one pair of axes, titled `x` and `y`. `grid` is "x", "y", "both" or ""."""
    figure = _Figure((WIDE if wide else NARROW, height), facecolor="white", layout="constrained")
    axes = figure.add_subplot(facecolor="white")
    axes.set_prop_cycle(color=PALETTE)
    axes.set_xlabel(x, fontsize=TEXT_SIZE, color=MUTED)
    axes.set_ylabel(y, fontsize=TEXT_SIZE, color=MUTED)
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.spines["bottom"].set_color(GREY)
    axes.tick_params(which="both", length=0, pad=4, labelsize=TEXT_SIZE, labelcolor=INK)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
        axis.get_offset_text().set(fontsize=SMALL_SIZE, color=MUTED)
    axes.set_axisbelow(True)
    axes.grid(False)
    if grid:
        axes.grid(True, axis=grid, color=RULE, linewidth=0.7)  # type: ignore[arg-type]
    return figure, axes


def label(name: Hashable, most: int = 20) -> str:
    """A name made safe for a figure: cut to `most` characters, and never read as mathematics or hidden."""
    text = "".join(character if character.isprintable() else " " for character in str(name))
    if len(text) > most:
        # Long names, such as those of share classes, tend to differ at the end.
        end = most // 3
        text = f"{text[: most - end - 1]}\N{HORIZONTAL ELLIPSIS}{text[-end:]}"
    shown_in_legends = "\N{ZERO WIDTH SPACE}" if text.startswith("_") else ""
    return shown_in_legends + text.replace("$", r"\$")


def text_width(text: str) -> float:
    """About how many inches a text takes."""
    broad = sum(letter in "MWmw…" or east_asian_width(letter) == "W" for letter in text)
    capitals = sum(letter.isupper() and letter not in "MW" for letter in text)
    return 0.069 * len(text) + 0.056 * broad + 0.017 * capitals


def percent_axis(axis: Axis) -> None:
    """Write an axis of fractions as percentages."""
    axis.set_major_formatter(lambda value, _: f"{formatted(round(100 * value, 8), ',g')}%")


def date_axis(axes: Axes) -> None:
    """Give the horizontal axis a few dates and no margin. Call it after plotting."""
    axes.margins(x=0)
    if axes.xaxis.have_units():
        locator = dates.AutoDateLocator(minticks=3, maxticks=7)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))


def name_axis(axis: Axis, names: Iterable[Hashable], most: int = 16) -> None:
    """Put names at 0, 1, 2... along an axis. A vertical one then reads from the top down."""
    labels = [label(name, most) for name in names]
    axis.set_ticks(range(len(labels)), labels)
    if axis is axis.axes.yaxis:
        axis.axes.set_ylim(max(len(labels), 1) - 0.5, -0.5)


def legend(figure: Figure) -> None:
    """Name the labelled artists above the axes, in as many columns as fit."""
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legends.clear()
    if not labels:
        return
    key = figure.legend(
        handles,
        labels,
        loc="outside upper left",
        ncols=_legend_columns(labels, figure.get_figwidth()),
        frameon=False,
        fontsize=TEXT_SIZE,
        labelcolor=INK,
        handlelength=1.3,
        handletextpad=0.5,
        columnspacing=1.2,
        borderaxespad=0,
    )
    key.set_gid(_LEGEND)
    for line in key.get_lines():
        line.set(
            linewidth=max(line.get_linewidth(), 1.6), markersize=max(line.get_markersize(), 4.5), alpha=1
        )


def _legend_columns(labels: list[str], width: float) -> int:
    inches = [0.38 + text_width(text) for text in labels]
    return len(labels) if sum(inches) <= width else max(int(width / max(inches)), 1)


def is_wide(figure: Figure) -> bool:
    """Whether a figure needs a whole row of a page."""
    return figure.get_figwidth() > 1.3 * NARROW


def narrowed(figure: Figure) -> Figure:
    """A copy of a figure at a phone's width."""
    narrow = copy.deepcopy(figure)
    narrow.set_figwidth(NARROW)
    if any(entry.get_gid() == _LEGEND for entry in narrow.legends):
        legend(narrow)
    return narrow


def png(figure: Figure) -> bytes:
    """A figure as PNG. Drawing changes a figure, so a copy is drawn."""
    return draw(copy.deepcopy(figure))


def draw(figure: Figure) -> bytes:
    """A figure as PNG. This sets its resolution and fonts, and moves its axes."""
    figure.set(dpi=_DOTS_PER_INCH, facecolor="white")
    for text in figure.findobj(Text):
        text.set_fontfamily(_fonts())
        text.set_usetex(False)
    buffer = io.BytesIO()
    # A character that no font has is drawn as a box, and the tables give the name in full.
    with silenced(message="Glyph .* missing from"):
        # `savefig` would draw the figure twice. Run-length coding is the quickest, and suits flat colours.
        FigureCanvasAgg(figure).print_png(
            buffer, metadata={"Software": None}, pil_kwargs={"compress_type": zlib.Z_RLE}
        )
    return buffer.getvalue()


@functools.cache
def _fonts() -> tuple[str, ...]:
    installed = font_manager.fontManager.get_font_names()
    return ("DejaVu Sans", *(name for name in _EAST_ASIAN_FONTS if name in installed))

"""The blocks that a report is made of, and their rendering as one self-contained HTML file.

Every string is plain text and is escaped. The file holds no script and refers to nothing outside itself.
"""

from __future__ import annotations

import base64
import functools
import html
import itertools
import numbers
import re
import struct
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from portopt import __version__
from portopt.core.files import write_atomically
from portopt.core.notes import distinct
from portopt.report.formats import MISSING, day, formatted, text

if TYPE_CHECKING:
    import jinja2
    from matplotlib.figure import Figure

Format = str | Callable[[Any], str]
"""A format such as ``".2%"``, or a function from a value to its text."""

_NUMBER_START = re.compile(r"[<>+\N{MINUS SIGN}-]*([$€£¥]|[A-Z]{3} )?\d")


@dataclass(frozen=True)
class KeyFigure:
    """A headline number, with a `note` that gives its unit or horizon."""

    label: str
    value: str
    note: str = ""


@dataclass(frozen=True, eq=False)
class Chart:
    """A matplotlib figure. Narrow charts that follow one another share a row."""

    figure: Figure
    title: str
    caption: str = ""


@dataclass(frozen=True, eq=False)
class Table:
    """A DataFrame, shown with its own column names. About nine columns fit on paper.

    Parameters
    ----------
    formats
        One format for every number, or a format by column.
    index
        Whether the index is shown, as the first columns.
    marked
        True where a cell needs attention, by the labels of `frame`; it may hold only some columns.
    most_rows, rest
        Later rows are left out, and the table says so, naming the file `rest` that holds them all.
    """

    frame: pd.DataFrame
    title: str = ""
    caption: str = ""
    formats: Format | Mapping[Any, Format] = field(default_factory=dict)
    index: bool = True
    marked: pd.DataFrame | None = None
    most_rows: int = 30
    rest: str = ""

    def columns(self) -> list[ShownColumn]:
        """The text of every cell that is shown, for a page or for the terminal."""
        frame = self.frame.head(self.most_rows)
        levels = map(frame.index.get_level_values, range(frame.index.nlevels if self.index else 0))
        labels = [ShownColumn(each.name or "", list(map(day, each)), [False] * len(each)) for each in levels]
        return labels + [self._column(name, values) for name, values in frame.items()]

    def _column(self, name: Hashable, values: pd.Series) -> ShownColumn:
        by_column = isinstance(self.formats, Mapping)
        chosen = self.formats.get(name, text) if isinstance(self.formats, Mapping) else self.formats

        def write(value: Any) -> str:
            if pd.api.types.is_scalar(value) and pd.isna(value):
                return MISSING
            is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
            if callable(chosen):
                return chosen(value) if is_number or by_column else text(value)
            return formatted(value, chosen) if is_number else text(value)

        cells, marks = list(map(write, values)), [False] * len(values)
        if self.marked is not None and name in self.marked:
            marks = self.marked[name].reindex(self.frame.index).eq(True).tolist()
        has_numbers = any(_NUMBER_START.match(cell) or cell == MISSING for cell in cells)
        has_prose = any(sum(map(str.isalpha, cell)) > 12 for cell in cells)
        return ShownColumn(day(name), cells, marks, has_numbers and not has_prose)


class ShownColumn(NamedTuple):
    """One column of a `Table` as text. A `numeric` one is aligned to the right."""

    name: str
    cells: list[str]
    marked: list[bool]
    numeric: bool = False


def named_table(
    frame: pd.DataFrame,
    columns: Mapping[str, tuple[str, Any]],
    title: str = "",
    caption: str = "",
    **rest: Any,
) -> Table:
    """A `Table` of the chosen `columns`, each with its heading and format. `marked` uses the old names."""
    headings = {name: heading for name, (heading, _) in columns.items()}
    if "marked" in rest:
        rest["marked"] = rest["marked"].rename(columns=headings)
    shown = frame[list(columns)].rename(columns=headings).rename_axis(None)
    return Table(shown, title, caption, dict(columns.values()), **rest)


@dataclass(frozen=True)
class Bullets:
    """A list of sentences."""

    items: Sequence[str]


@dataclass(frozen=True, eq=False)
class Details:
    """Blocks folded away on a screen until the reader opens them, and open on paper."""

    title: str
    blocks: Sequence[Block]
    open: bool = False


Block = str | Chart | Table | Bullets | Details | None
"""A string is a paragraph. None and empty blocks are skipped."""


@dataclass(frozen=True, eq=False)
class Section:
    """A heading and its blocks."""

    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True, eq=False)
class Page:
    """A report: the answer first, then any warnings, the evidence and the notes.

    Attributes
    ----------
    title, subtitle
        The heading, and the line under it.
    answer
        The finding, in a few sentences.
    warnings, notes
        What the reader should act on, and other remarks, which come last.
    key_figures, sections
        The evidence: headline numbers, then tables and charts.
    footer
        The user's own text for the foot of the page, such as a disclaimer.
    """

    title: str
    subtitle: str = ""
    answer: Sequence[str] = ()
    warnings: Sequence[str] = ()
    key_figures: Sequence[KeyFigure] = ()
    sections: Sequence[Section] = ()
    notes: Sequence[str] = ()
    footer: str = ""

    def html(self) -> str:
        """The whole page. The same page always gives the same text."""
        warnings = distinct(self.warnings)
        notes = [note for note in distinct(self.notes) if note not in warnings]
        sections = [*self.sections, Section("Notes", [Bullets(notes)])]
        shown = [section for section in sections if _runs(section.blocks)]
        return _template().render(page=self, warnings=warnings, sections=shown, version=__version__)

    def tables(self, *sections: str) -> list[Table]:
        """The tables with rows in the sections of these titles, except those that are folded away."""
        blocks = (block for each in self.sections if each.title in sections for block in each.blocks)
        return [block for block in blocks if isinstance(block, Table) and not _is_empty(block)]

    def save(self, path: str | Path) -> None:
        """Write the page to a file."""
        write_atomically({Path(path): self.html()})

    def _repr_html_(self) -> str:
        # In a frame, a link to a section would open the notebook's own page, so the links are hidden.
        framed = html.escape(self.html().replace("</style>", "nav { display: none }</style>", 1))
        return f'<iframe sandbox srcdoc="{framed}" style="width:100%;height:48rem;border:0"></iframe>'


def _is_empty(block: Block) -> bool:
    match block:
        case Table():
            return block.frame.empty
        case Bullets():
            return not block.items
        case Details():
            return not _runs(block.blocks)
    return not block


def _runs(blocks: Sequence[Block]) -> list[tuple[str, list[Block]]]:
    """The blocks that have content, in runs of one kind."""
    kept = (block for block in blocks if not _is_empty(block))
    return [(kind, list(run)) for kind, run in itertools.groupby(kept, lambda block: type(block).__name__)]


def _images(figure: Figure) -> list[tuple[Any, ...]]:
    """A figure as base64, width and height: at its own width and, if it is wide, at a phone's too."""
    from portopt.report.figures import style

    drawn = [style.png(figure), *([style.draw(style.narrowed(figure))] if style.is_wide(figure) else [])]
    return [(base64.b64encode(png).decode(), *struct.unpack(">II", png[16:24])) for png in drawn]


@functools.cache
def _template() -> jinja2.Template:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("portopt.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(runs=_runs, images=_images)
    return environment.get_template("page.html")

"""Results to stdout; progress, warnings and errors to stderr. Names from files never act as markup."""

import os
import sys
import time
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
import rich.table
from rich import box
from rich.console import Console
from rich.live import Live
from rich.spinner import Spinner
from rich.text import Text

from portopt.errors import DataError
from portopt.report.formats import MISSING
from portopt.report.page import Format, Table

Displayed = str | Table

_LOG_EVERY_SECONDS = 15
_PIPED_WIDTH = 200
_ASCII = str.maketrans({"\N{MINUS SIGN}": "-", MISSING: "-", "\N{INFINITY}": "inf"})


class Terminal:
    """The stdout and stderr of one run. In a log file, progress is a line every 15 seconds."""

    def __init__(self, quiet: bool) -> None:
        self.quiet = quiet
        self._messages = Console(stderr=True, highlight=False)
        self._status = Live(console=self._messages, transient=True, redirect_stdout=False)
        self._started: dict[str, float] = {}
        self._logged_at = 0.0
        self._warned: set[str] = set()

    def close(self) -> None:
        """Clear the line of progress."""
        self._status.stop()

    def progress(self, stage: str, done: int = 0, total: int | None = None) -> None:
        """Show the stage that is running, and the time remaining if it counts its steps."""
        if self.quiet:
            return
        now, is_new = time.monotonic(), stage not in self._started
        elapsed = now - self._started.setdefault(stage, now)
        line = f"{stage}: {done:,} of {total:,}" if total else f"{stage}..."
        if total and done and elapsed > 1:
            line += f", about {elapsed * (total - done) / done:.0f} s remaining"
        if self._messages.is_terminal:
            self._status.update(Spinner("dots", Text(line)))
            self._status.start()
        elif is_new or now - self._logged_at > _LOG_EVERY_SECONDS:
            self._logged_at = now
            self._say("", line)

    def warn(self, message: str) -> None:
        """Show a warning, once."""
        if message not in self._warned:
            self._warned.add(message)
            self._say("warning: ", message, "yellow")

    def error(self, message: str) -> None:
        self._say("error: ", message, "bold red")

    def show(self, items: Iterable[Displayed]) -> None:
        """Print paragraphs and tables. No figure is cut short to fit a narrow window."""
        if not self.quiet:
            self.write("\n".join(map(_rendered, items)))

    def write(self, text: str) -> None:
        """Print text, escaping characters that the encoding lacks. A closed pipe is not an error."""
        if sys.stdout is None:
            return
        encoding = sys.stdout.encoding or "utf-8"
        try:
            sys.stdout.write(text.encode(encoding, "backslashreplace").decode(encoding))
            sys.stdout.flush()
        except OSError as error:
            # Otherwise Python would meet the same error when it flushes on exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            if not isinstance(error, BrokenPipeError):
                raise DataError(f"the work is done, but stdout cannot be written: {error.strerror}") from None

    def _say(self, prefix: str, message: str, style: str = "") -> None:
        try:
            self._messages.print(Text.assemble((prefix, style), _printable(message)), soft_wrap=True)
        except OSError:  # A log on a full disk must not change how the run ends.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())


def _rendered(item: Displayed) -> str:
    if isinstance(item, str):
        return _printable(item) + "\n"
    columns = item.columns()
    shown = rich.table.Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, title_justify="left")
    if item.title:
        shown.title = Text(_printable(item.title), style="bold", no_wrap=True, overflow="ignore")
    for column in columns:
        shown.add_column(_cell(column.name), justify="right" if column.numeric else "left")
    for row in zip(*(column.cells for column in columns), strict=True):
        shown.add_row(*map(_cell, row))
    if len(item.frame) > item.most_rows:
        shown.add_row(f"({len(item.frame) - item.most_rows:,} more)")
    console = Console(highlight=False)
    needed = console.measure(shown, options=console.options.update_width(_PIPED_WIDTH)).maximum
    console = Console(highlight=False, width=max(console.width, needed))
    with console.capture() as captured:
        console.print(shown)
    return captured.get()


def _cell(text: str) -> Text:
    return Text(_printable(text, keep=""))


def _printable(value: Any, keep: str = "\n") -> str:
    """Text with its control characters spelled out, so that a name cannot send the terminal commands."""
    return "".join(
        c if c.isprintable() or c in keep else ascii(c)[1:-1] for c in str(value).translate(_ASCII)
    )


def table(frame: pd.DataFrame, title: str = "", formats: Format | Mapping[Any, Format] = ".2%") -> Table:
    """A `Table` with all its rows. A number that has no format keeps all its digits."""
    chosen = dict.fromkeys(frame, "") | dict(formats) if isinstance(formats, Mapping) else formats
    return Table(frame, title, formats=chosen, most_rows=len(frame))

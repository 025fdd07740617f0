"""Results to stdout; progress, warnings and errors to stderr. Names from files never act as markup."""

import numbers
import os
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Self

import pandas as pd
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from portopt.core.text import label_text
from portopt.errors import DataError

Displayed = str | Table
Format = str | Callable[[Any], str]

_LOG_EVERY_SECONDS = 15
_PIPED_WIDTH = 200


class Terminal:
    """The two streams of one run. In a log file, progress is a line now and then in place of a bar."""

    def __init__(self, quiet: bool) -> None:
        self.quiet = quiet
        self._messages = Console(stderr=True, highlight=False)
        self._bars = Progress(
            TextColumn("{task.description}"),
            BarColumn(),
            TimeRemainingColumn(),
            console=self._messages,
            transient=True,
            speed_estimate_period=300,
            redirect_stdout=False,
            disable=quiet or not self._messages.is_terminal,
        )
        self._stages: dict[str, TaskID] = {}
        self._logged_at = 0.0
        self._warned: set[str] = set()

    def __enter__(self) -> Self:
        self._bars.start()
        return self

    def __exit__(self, *error: object) -> None:
        if not self._bars.disable:
            self._bars.stop()

    def progress(self, stage: str, done: int = 0, total: int | None = None) -> None:
        """Show the stage that is running, and the time remaining if it counts its steps."""
        is_new = stage not in self._stages
        if is_new:
            for earlier in self._stages.values():
                self._bars.update(earlier, visible=False)
            self._stages[stage] = self._bars.add_task(stage, total=total)
        self._bars.update(self._stages[stage], completed=done, total=total)
        if self.quiet or not self._bars.disable:
            return
        if is_new or time.monotonic() - self._logged_at > _LOG_EVERY_SECONDS:
            self._logged_at = time.monotonic()
            left = self._bars.tasks[self._stages[stage]].time_remaining
            counted = f": {done:,} of {total:,}" if total else "..."
            self._say("", f"{stage}{counted}" + (f", about {left:.0f} s remaining" if left else ""))

    def warn(self, message: str) -> None:
        """Show a warning, once."""
        if message not in self._warned:
            self._warned.add(message)
            self._say("warning: ", message, "yellow")

    def error(self, message: str) -> None:
        """Show why the run failed."""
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
            self._messages.print(
                Text.assemble((prefix, style), printable(message, keep="\n")), soft_wrap=True
            )
        except OSError:  # A log on a full disk must not change how the run ends.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())


def _rendered(item: Displayed) -> str:
    if isinstance(item, str):
        return printable(item, keep="\n") + "\n"
    console = Console(highlight=False)
    needed = console.measure(item, options=console.options.update_width(_PIPED_WIDTH)).maximum
    console = Console(highlight=False, width=max(console.width, needed))
    with console.capture() as captured:
        console.print(item)
    return captured.get()


def printable(value: Any, keep: str = "") -> str:
    """Text with its control characters spelled out, so that a name cannot send the terminal commands."""
    return "".join(c if c.isprintable() or c in keep else ascii(c)[1:-1] for c in str(value))


def table(frame: pd.DataFrame, title: str = "", formats: Format | Mapping[Any, Format] = ".2%") -> Table:
    """A table with its index first. `formats` is one for all numbers, or one by column."""
    shown = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, title_justify="left")
    shown.title = Text(printable(title), style="bold", no_wrap=True, overflow="ignore") if title else None
    shown.add_column(Text(printable(frame.index.name or "")))
    for name, values in frame.items():
        is_words = any(isinstance(value, str) and value[:1].isalpha() for value in values)
        shown.add_column(Text(printable(name)), justify="left" if is_words else "right")
    chosen = [formats.get(name, "") if isinstance(formats, Mapping) else formats for name in frame]
    for label, *values in frame.itertuples():
        shown.add_row(Text(cell(label)), *(Text(cell(*pair)) for pair in zip(values, chosen, strict=True)))
    return shown


def cell(value: Any, form: Format = "") -> str:
    """One value as text."""
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return "-"
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return form(value) if callable(form) else format(value, f"z{form}" if form[:1] == "." else form)
    return printable(label_text(value))

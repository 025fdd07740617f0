"""The slow parts of a command that are no mathematics, each shared with the other cores."""

from typing import TYPE_CHECKING

from portopt.cli.process import map_forks

if TYPE_CHECKING:
    from portopt.report import Page


def html_of(page: "Page") -> str:
    """A page that is not needed again, as HTML."""
    from portopt.report.page import rendered

    return rendered(page, map_forks, reusable=False)

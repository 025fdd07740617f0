"""The record of what the reader did, and of what may be wrong with the data."""

import dataclasses
import logging
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from portopt.errors import PortoptWarning

logger = logging.getLogger(__name__)


class Finding(NamedTuple):
    """Something odd in the data. `last` is the date of the last return that it affects."""

    asset: str
    last: np.datetime64
    periods: int = 1
    detail: str = ""


@dataclasses.dataclass(frozen=True)
class Findings:
    """Findings of one kind. `wording` shortens them to sentences, so it runs after dates are chosen."""

    found: Sequence[Finding]
    wording: Callable[[list[Finding]], list[str]]


def sentences(entries: Iterable[str | Findings], since: np.datetime64 | None = None) -> tuple[str, ...]:
    """Warnings as sentences, without the findings that end before `since`. The latest come first."""
    result = []
    for entry in entries:
        if isinstance(entry, str):
            result.append(entry)
        elif found := [finding for finding in entry.found if since is None or finding.last >= since]:
            result += entry.wording(sorted(found, key=lambda finding: finding.last, reverse=True))
    return tuple(result)


def by_asset(found: list[Finding]) -> dict[str, list[Finding]]:
    """The findings of each asset, in the same order."""
    groups: dict[str, list[Finding]] = {}
    for finding in found:
        groups.setdefault(finding.asset, []).append(finding)
    return groups


@dataclasses.dataclass
class Remarks:
    """What was done to the data (`notes`), and what may be wrong with it (`warnings`)."""

    notes: list[str] = dataclasses.field(default_factory=list)
    warnings: list[str | Findings] = dataclasses.field(default_factory=list)

    def announce(self, depth: int = 1) -> None:
        """Log the notes, and issue the warnings from the line that is `depth` calls above the caller."""
        for note in self.notes:
            logger.info(note)
        for warning in sentences(self.warnings):
            warnings.warn(warning, PortoptWarning, stacklevel=depth + 2)

"""The record of what the reader did, and of what may be wrong with the data."""

import dataclasses
import logging
import warnings

import pandas as pd

from portopt.errors import PortoptWarning

logger = logging.getLogger(__name__)


@dataclasses.dataclass
class Remarks:
    """What was done to the data (`notes`), and what the user should do about it (`warnings`).

    `until` has the date of the last return that a warning concerns, unless it concerns them all.
    """

    notes: list[str] = dataclasses.field(default_factory=list)
    warnings: list[str] = dataclasses.field(default_factory=list)
    until: dict[str, pd.Timestamp] = dataclasses.field(default_factory=dict)

    def warn_until(self, date: pd.Timestamp, text: str) -> None:
        """Add a warning that concerns no return after a date."""
        self.warnings.append(text)
        self.until[text] = date

    def announce(self, depth: int = 1) -> None:
        """Log the notes, and issue the warnings from the line that is `depth` calls above the caller."""
        for note in self.notes:
            logger.info(note)
        for warning in self.warnings:
            warnings.warn(warning, PortoptWarning, stacklevel=depth + 2)

"""Options and bonds: what each is worth on a date of the history, and in a scenario."""

from portopt.instruments.base import Instrument, Levels
from portopt.instruments.bond import Bond
from portopt.instruments.option import Option

__all__ = ["Bond", "Instrument", "Levels", "Option"]

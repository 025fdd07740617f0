"""The options for reading a file, where it is ambiguous."""

import dataclasses
import datetime
import os
import re
from collections.abc import Iterable
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import BeforeValidator, Field

from portopt.core.labels import AssetNames
from portopt.core.limits import DEFAULT_LIMITS, Limits
from portopt.core.spec import Spec, carried
from portopt.data.frequency import as_date
from portopt.errors import ConfigError

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


def _period_bound(value: Any, side: str) -> Any:
    """Turn a year or a month into its first or last day. Any other date is unchanged."""
    if re.fullmatch(r"[12]\d{3}(-(0[1-9]|1[0-2]))?", str(value)):
        value = pd.Period(str(value)).to_timestamp(how=side)
    return None if value is None else as_date(value)


def _path_texts(value: Any) -> str | tuple[str, ...]:
    if isinstance(value, str | os.PathLike):
        return os.fspath(value)
    if isinstance(value, Iterable) and not hasattr(value, "read") and not hasattr(value, "items"):
        paths = tuple(value)
        if paths and all(isinstance(path, str | os.PathLike) for path in paths):
            return tuple(map(os.fspath, paths))
    raise ConfigError(f"should be a file, a folder, a glob or a list of them, got {type(value).__name__}")


Patterns = Annotated[Annotated[str, Field(min_length=1)] | tuple[str, ...], BeforeValidator(_path_texts)]


class FileOptions(Spec):
    """How to read any table. Each option is detected when it is left out.

    Parameters
    ----------
    column
        The heading of the column to read, such as ``"Close"``.
    unit
        Whether returns, rates or weights without a ``%`` sign are fractions or percent.
    decimal
        The decimal mark.
    delimiter
        The character between cells. A space stands for any run of spaces.
    encoding
        The encoding of a text file, such as ``"cp1250"``.
    sheet
        The name of a workbook's sheet.
    limits
        Ceilings on the size of the files. In YAML they are the top-level ``limits``.
    """

    _: dataclasses.KW_ONLY
    column: str | None = None
    unit: Literal["fraction", "percent"] | None = None
    decimal: Literal[".", ","] | None = None
    delimiter: Annotated[str, Field(pattern=r'^[^"\r\n]$')] | None = None
    encoding: str | None = None
    sheet: Annotated[str, Field(coerce_numbers_to_str=True)] | None = None
    limits: Limits = carried(DEFAULT_LIMITS)

    def _validate(self) -> None:
        try:
            "0".encode(self.encoding or "utf-8")
        except (LookupError, ValueError):
            raise ConfigError("unknown encoding; use a name such as cp1251", ("encoding",)) from None


class HistoryOptions(FileOptions):
    """How to read a table with dates, and which part of it.

    Parameters
    ----------
    assets
        The assets to keep, in this order.
    start, end
        The first and last dates to keep. A year or a month stands for the whole of it.
    dayfirst
        Whether 01/02/2024 is in February.
    date_format
        A `strptime` pattern for dates of a form that is not recognised, or ``%s`` for Unix time.
    layout
        ``"wide"`` takes every column for an asset, even one named like a field (``CLOSE``, ``NAV``).
        For a universe, ``"lists"`` has all the members on each date, and ``"changes"`` only joins and leaves.
    asset_column
        The heading of the column that names each row's asset, such as ``"PERMNO"``.
    """

    _: dataclasses.KW_ONLY
    assets: AssetNames | None = None
    start: Annotated[datetime.date | None, BeforeValidator(lambda value: _period_bound(value, "start"))] = (
        None
    )
    end: Annotated[datetime.date | None, BeforeValidator(lambda value: _period_bound(value, "end"))] = None
    dayfirst: bool | None = None
    date_format: str | None = None
    layout: Literal["wide", "lists", "changes"] | None = None
    asset_column: str | None = None

    def _validate(self) -> None:
        super()._validate()
        if self.start and self.end and self.start > self.end:
            raise ConfigError(f"{self.end} is before the start, {self.start}", ("end",))
        if self.assets is not None and not self.assets:
            raise ConfigError("name at least one asset, or leave this key out", ("assets",))

"""The options for reading a file of holdings, where it is ambiguous."""

import dataclasses
from collections.abc import Mapping
from typing import Annotated, Literal

from pydantic import Field

from portopt.core.spec import carried
from portopt.data.options import FileOptions

_Label = Annotated[str, Field(coerce_numbers_to_str=True, min_length=1)]


class HoldingsOptions(FileOptions):
    """How to read a file of holdings or weights.

    Parameters
    ----------
    account
        The number or name of the account to read. Several accounts in a list are added up.
    multipliers
        For bonds quoted per 100 and for contracts: ``apply`` gives the quantity times the multiplier, to go
        with prices as they are quoted, and ``ignore`` gives the quantity, to go with the value of one unit.
    money_funds
        Whether a money-market fund with a ticker and a price of 1 is ``cash`` or an ``asset``.
    duplicates
        Whether rows that repeat an asset are lots to ``add``, or exact copies to ``drop``.
    skip
        The labels of amounts that are neither positions nor cash, such as ``Buying power``.
    contracts, futures
        Set by the live job: the size of each asset that is held in contracts, and which are futures.
    """

    _: dataclasses.KW_ONLY
    account: _Label | Annotated[tuple[_Label, ...], Field(min_length=1)] | None = None
    multipliers: Literal["apply", "ignore"] | None = None
    money_funds: Literal["cash", "asset"] | None = None
    duplicates: Literal["add", "drop"] | None = None
    skip: _Label | tuple[_Label, ...] = ()
    contracts: Mapping[str, float] | None = carried(None)
    futures: tuple[str, ...] = carried(())

"""The broker's own prices and exchange rates, in the units of the data."""

import collections
import math
import statistics

from portopt.data.currencies import SIGNS, major_unit
from portopt.rebalancing.checks.valuation import Inputs, rate_name


def broker_prices(inputs: Inputs) -> dict[str, float]:
    """The export's price of each position, in the asset's currency, and its exchange rates by `rate_name`."""
    export, prices, rates = inputs.export, {}, collections.defaultdict(list)
    for asset, shares in inputs.held.items():
        price, value = export.prices.get(asset), None if asset in inputs.futures else export.values.get(asset)
        shown, valued_in = export.price_currencies.get(asset), export.value_currencies.get(asset)
        if price and price > 0:
            prices[asset] = _in_asset_currency(inputs, asset, price, shown)
        elif value and value / shares > 0:
            prices[asset] = _in_asset_currency(inputs, asset, value / shares, valued_in)
        own, base = inputs.currency(asset), inputs.market.base_currency
        is_converted = shown and valued_in and not _may_be(shown, base) and _may_be(valued_in, base)
        if own and rate_name(own) in inputs.series and is_converted and price and value:
            implied = abs(value / shares / price)
            rates[major_unit(own)].append(_nearest([implied], inputs.rate(major_unit(own)), inputs, asset))
    return prices | {rate_name(code): statistics.median(each) for code, each in rates.items()}


def _in_asset_currency(inputs: Inputs, asset: str, price: float, shown: str | None) -> float:
    """Convert a broker's price to the asset's currency. With no currency shown, take the best fit."""
    own = inputs.currency(asset)
    codes = [
        code for code in (own, own and major_unit(own), inputs.market.base_currency) if _may_be(shown, code)
    ]
    readings = [price * inputs.rate(code) / inputs.rate(own) for code in codes] or [price]
    return _nearest(readings, inputs.by_name(inputs.own_prices)[asset], inputs, asset)


def _nearest(readings: list[float], ours: float, inputs: Inputs, asset: str) -> float:
    """The reading nearest to our price. A broker may quote a contract per point or for its whole size."""
    readings = [*readings, *(each / inputs.contract_size(asset) for each in readings)]
    return min(readings, key=lambda each: abs(math.log(each / ours)))


def _may_be(shown: str | None, code: str | None) -> bool:
    return shown is None or code in SIGNS.get(shown, (shown,))

"""The report of one run of the live job."""

import pandas as pd

from portopt.core.text import level_text
from portopt.data import MarketData
from portopt.errors import listing
from portopt.rebalancing import Rebalance
from portopt.rebalancing.result import DRY_RUN, NO_ORDERS
from portopt.report.figures.portfolio import largest_first, plot_weights
from portopt.report.formats import counted, number, percent, span
from portopt.report.page import Block, Chart, KeyFigure, Page, Section, Table
from portopt.report.pages.factors import factor_section

_PORTFOLIOS = {"before": "Current", "target": "Target", "after": "After orders"}
_MOST_ROWS = 200


def rebalance_report(result: Rebalance, market: MarketData | None = None) -> Page:
    """The report of a run of the live job.

    Parameters
    ----------
    result
        What `rebalance` gave.
    market
        The data. With it, the report says "day" or "month" in place of "period".
    """
    periods = market.periods_per_year if market else None
    traded = result.outcome == "rebalanced"
    facts = [f"As of {result.as_of}", f"prices of {result.date}", f"run {result.run}" if result.run else ""]
    return Page(
        "Rebalance: dry run" if result.dry_run else "Rebalance",
        " · ".join(filter(None, facts)),
        answer=[
            *[DRY_RUN] * result.dry_run,
            result.message,
            *(_outcome(result, periods) if traded else ["There are no orders."]),
        ],
        warnings=result.cautions,
        key_figures=_key_figures(result, periods) if result.value else (),
        sections=[
            Section("Orders", [_orders(result), _conversions(result)]),
            Section("Account", _account(result)),
            Section("Portfolio", _portfolio(result, list(_PORTFOLIOS) if traded else ["before"])),
            Section("Risk", _risk(result, periods)),
            factor_section(_factors(result), "These are after the orders. " if traded else ""),
        ],
        notes=result.notes,
    )


def _outcome(result: Rebalance, periods: float | None) -> list[str]:
    if result.orders.empty:
        return [NO_ORDERS]
    sides = result.base_values.groupby(result.orders["side"], sort=False)
    trades = " and ".join(
        f"{side} {counted(len(values), 'asset')} for {number(values.sum())}" for side, values in sides
    )
    before, after = (result.risk.loc[name] for name in ("before", "after"))
    return [
        f"The orders {trades}, with {number(result.fees)} in fees.",
        f"They take the {level_text(after['confidence'])} CVaR over {span(int(after['horizon']), periods)} "
        f"from {percent(before['cvar'])} to {percent(after['cvar'])} of the portfolio.",
    ]


def _key_figures(result: Rebalance, periods: float | None) -> list[KeyFigure]:
    traded = result.outcome == "rebalanced"
    moment = "after the orders" if traded else "as held"
    figures = [
        KeyFigure("Value", number(result.value, 0), "before the orders" if traded else moment),
        KeyFigure("Cash", number(result.cash_after, 0), moment),
    ]
    if traded:
        figures.append(KeyFigure("Turnover", percent(result.turnover, 1), "one-way"))
    for each in result.forecasts.query("portfolio in ('after', 'held')").head(1).itertuples():
        note = f"over {span(each.horizon, periods)}, {moment}"
        figures.append(KeyFigure(f"CVaR {level_text(each.confidence)}", percent(each.cvar), note))
    return figures


def _orders(result: Rebalance) -> Table:
    shown = result.orders.set_index("asset")[
        ["side", "shares", "price", "currency", "limit_price", "value", "fee", "id"]
    ]
    caption = f"Sales come first, as they pay for the purchases. Prices are those of {result.date}."
    if futures := listing(result.positions.query("market_value == 0 and asset in @shown.index")["asset"]):
        caption += f" The value of an order for {futures} is its exposure: a future costs only the fee."
    return Table(
        _headed(shown.dropna(axis=1, how="all")),
        caption=caption,
        formats={"Shares": ",.12g", "Price": _price, "Limit price": _price, "Value": ",.2f", "Fee": ",.2f"},
        most_rows=_MOST_ROWS,
        rest="orders.csv",
    )


def _conversions(result: Rebalance) -> Table:
    caption = "Amounts are at the latest exchange rates. Convert them, or the orders overdraw a currency."
    return Table(_headed(result.conversions), "Currencies to convert", caption, ",.2f", index=False)


def _account(result: Rebalance) -> list[Block]:
    orders = result.earlier_orders.set_index("id")[
        ["date", "asset", "side", "shares", "filled", "remaining", "status"]
    ]
    changes = result.changes.assign(kind=result.changes["kind"].str.replace("_", " "))
    return [
        Table(
            _headed(orders.assign(status=orders["status"].str.replace("_", " "))),
            "Earlier orders",
            "Do not place the open orders again. Cancel the orders that are marked as replaced.",
            ",.12g",
            most_rows=_MOST_ROWS,
            rest="summary.json",
        ),
        Table(
            _headed(changes),
            "Changes since the account was last known",
            "The cash of a trade is an estimate, as the prices of the fills are not known.",
            {"Shares": "+,.12g", "Amount": "+,.2f"},
            index=False,
            most_rows=_MOST_ROWS,
            rest="summary.json",
        ),
    ]


def _headed(table: pd.DataFrame) -> pd.DataFrame:
    headed = table.rename(columns=lambda name: name.replace("_", " ").capitalize())
    return headed.rename_axis(table.index.name and table.index.name.capitalize())


def _portfolio(result: Rebalance, names: list[str]) -> list[Block]:
    weights = result.weights[names].dropna()
    held = largest_first(weights).rename(columns=_PORTFOLIOS)
    cash = result.cash_weights[names].rename(_PORTFOLIOS).to_frame("Cash").T
    moves = (result.weights["after"] - result.weights["before"])[result.orders["asset"]]
    caption = "Fractions of the portfolio's value."
    if (result.positions["market_value"] == 0).any():
        caption += " The weight of a future is its exposure, and takes no cash."
    if "target" in names:
        buffer = result.config["rebalance"]["cash_buffer"]
        if buffer:
            caption += f" The target applies to the value less the cash buffer of {level_text(buffer)}."
        caption += " Orders come in lots and have a minimum size, so they can miss the target a little."
    table = pd.concat([cash, held]).rename_axis("Asset")
    return [
        Chart(plot_weights(held), "Weights") if len(held) else None,
        Chart(plot_weights(moves, x="Change in weight"), "What the orders change") if len(moves) else None,
        Table(table, "Weights by asset", caption, ".2%", most_rows=_MOST_ROWS, rest="summary.json"),
    ]


def _factors(result: Rebalance) -> pd.DataFrame | None:
    rows = (result.model or {}).get("risk_by_factor")
    return pd.DataFrame(rows).set_index("factor").astype(float) if rows else None


def _risk(result: Rebalance, periods: float | None) -> list[Block]:
    forecasts = result.forecasts
    held = _PORTFOLIOS["after" if result.outcome == "rebalanced" else "before"]
    table = pd.DataFrame(
        {
            "Portfolio": forecasts["portfolio"].map(_PORTFOLIOS | {"held": held}),
            "Horizon": forecasts["horizon"].map(lambda horizon: span(horizon, periods)),
            "Level": forecasts["confidence"].map(level_text),
            "VaR": forecasts["var"],
            "CVaR": forecasts["cvar"],
        }
    )
    is_forecast = forecasts["portfolio"] == "held"
    meaning = "Losses as fractions of the portfolio's value."
    return [
        Table(
            table[~is_forecast],
            "On the scenarios of the decision",
            f"{meaning} The target was chosen on these scenarios, so they understate its risk.",
            ".2%",
            index=False,
        ),
        Table(
            table[is_forecast],
            "Forecast for the next period",
            f"{meaning} The ledger keeps these forecasts, to compare them with the realised returns.",
            ".2%",
            index=False,
        ),
    ]


def _price(price: float) -> str:
    return number(price) if price >= 1 else f"{price:.4g}"

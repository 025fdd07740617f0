"""The report of a backtest."""

import pandas as pd

from portopt.backtesting import Backtest
from portopt.backtesting.runs import CASH, MAIN, SELECTED
from portopt.backtesting.wording import (
    FORECAST_TESTS,
    METRICS,
    SIGNIFICANCE,
    cost_rows,
    heading,
    in_prose,
    title,
)
from portopt.data import MarketData
from portopt.report.figures.backtest import (
    plot_breaches,
    plot_drawdown,
    plot_exposure,
    plot_wealth,
    plot_weight_history,
)
from portopt.report.formats import counted, day, formatted, number, p_value, percent, period_name
from portopt.report.page import Block, Chart, Details, KeyFigure, Page, Section, Table
from portopt.report.pages.backtest_research import attribution_section, sweep_findings, sweep_section
from portopt.report.pages.factors import factor_section
from portopt.stats.wording import in_words
from portopt.strategy.decision import Strategy
from portopt.strategy.options import costs_in_words, schedule_in_words

_TESTS = {key: f"{name} p" for key, name in FORECAST_TESTS.items()}
_LEAST_SHORT_BOOK = 0.01
_LARGEST = 10


def backtest_report(
    result: Backtest, strategy: Strategy | None = None, market: MarketData | None = None
) -> Page:
    """The report of a backtest.

    Parameters
    ----------
    result
        What `backtest` gave.
    strategy
        The strategy that was tested, whose schedule and costs the page then names.
    market
        The data, whose warnings and notes the page then shows.
    """
    period = period_name(result.periods_per_year)
    first, last = result.returns.index[[0, -1]]
    facts = [f"{day(first)} to {day(last)}", counted(result.holdings.shape[1], "asset")]
    facts += [f"rebalanced {schedule_in_words(strategy)}"] if strategy else []
    waits = {0: "at the close of each decision", 1: "at the next close"}
    facts += [f"traded {waits.get(result.lag, f'{result.lag} closes after each decision')}"]
    return Page(
        "Backtest",
        " · ".join([*facts, f"after {costs_in_words(strategy) if strategy else 'costs'}"]),
        answer=[
            *_outcome(result, period),
            *_against_comparisons(result),
            *_against_cash(result),
            *_forecast_record(result, period),
            *sweep_findings(result),
        ],
        warnings=[*(market.warnings if market else ()), *result.warnings],
        key_figures=_key_figures(result, period),
        sections=[
            _performance(result, period),
            _differences(result, period),
            sweep_section(result, period),
            attribution_section(result, period),
            _holdings(result),
            factor_section(result.mean_factors, "The figures are forecasts, averaged over the decisions. "),
            _forecasts(result, period),
            _events(result),
        ],
        notes=[*result.notes, *(market.notes if market else ())],
    )


def _outcome(result: Backtest, period: str) -> list[str]:
    own = result.metrics.loc[MAIN]
    verb = "earned" if own["annual_return"] >= 0 else "lost"
    return [
        f"The strategy {verb} {percent(abs(own['annual_return']), 1)} a year after costs, and its worst fall "
        f"from a peak was {percent(own['max_drawdown'], 1)}.",
        f"In the worst 5% of {period}s it lost {percent(own['cvar_95'])} on average.",
    ]


def _against_comparisons(result: Backtest) -> list[str]:
    if result.differences.empty:
        return []
    gaps = result.differences.query("metric == 'cvar_95'").dropna(subset="difference")
    gaps = gaps[~gaps["versus"].isin([CASH, SELECTED])]
    groups = {
        "lower than for": gaps["significant"] & (gaps["difference"] < 0),
        "higher than for": gaps["significant"] & (gaps["difference"] > 0),
        "within noise of": ~gaps["significant"],
    }
    clauses = [
        f"{relation} {in_words(map(in_prose, gaps['versus'][chosen]))}"
        for relation, chosen in groups.items()
        if chosen.any()
    ]
    return [f"That CVaR is {', and '.join(clauses)}."] if clauses else []


def _against_cash(result: Backtest) -> list[str]:
    gaps = result.differences
    return [
        f"Its return was {percent(abs(gap.difference), 1)} a year "
        f"{'above' if gap.difference > 0 else 'below'} that of cash, "
        f"which is {'more than luck explains' if gap.significant else 'within noise'}."
        for gap in gaps[(gaps["versus"] == CASH) & (gaps["metric"] == "annual_return")].itertuples()
    ]


def _forecast_record(result: Backtest, period: str) -> list[str]:
    own = result.forecast_tests[result.forecast_tests["strategy"] == MAIN]
    rates = [f"{percent(row.breach_rate)} of {period}s at {row.confidence:.0%}" for row in own.itertuples()]
    return [f"Its VaR forecast was breached in {' and '.join(rates)}."] if rates else []


def _key_figures(result: Backtest, period: str) -> list[KeyFigure]:
    own = result.metrics.loc[MAIN]
    return [
        KeyFigure("Return", percent(own["annual_return"], 1), "a year"),
        KeyFigure("Volatility", percent(own["annual_volatility"], 1), "a year"),
        KeyFigure("Sharpe ratio", number(own["annual_sharpe"]), "a year"),
        KeyFigure("CVaR 95%", percent(own["cvar_95"]), f"realised, 1 {period}"),
        KeyFigure("Worst drawdown", percent(own["max_drawdown"], 1), "peak to trough"),
        KeyFigure("Turnover", percent(own["annual_turnover"], 0), "a year, one way"),
    ]


def _performance(result: Backtest, period: str) -> Section:
    # Cash comes last, so that the others have the same colours in the chart that lacks it.
    returns = result.returns[sorted(result.compared, key=lambda name: name == CASH)].rename(columns=title)
    meaning = (
        "VaR and CVaR are realised figures. Turnover is one-way and leaves out the first purchase. "
        "Effective assets is the number of equal positions that would be as concentrated."
    )
    return Section(
        "Performance",
        [
            Chart(plot_wealth(returns), "Wealth"),
            Chart(plot_drawdown(returns.drop(columns=title(CASH), errors="ignore")), "Drawdown"),
            Table(_metrics(result, period), "The whole period", meaning),
            *(Table(_metrics(part, period), dates) for dates, part in result.periods.items()),
        ],
    )


def _metrics(result: Backtest, period: str) -> pd.DataFrame:
    names = [name for name in result.compared if name != CASH]
    metrics = result.metrics.loc[names]
    rows = {
        heading(name, period): [formatted(x, form) for x in metrics[name]]
        for name, (_, form) in METRICS.items()
    }
    table = pd.DataFrame(rows, metrics.index.map(title)).T
    for level, tests in result.forecast_tests.groupby("confidence"):
        rates = tests.set_index("strategy")["breach_rate"].reindex(names)
        table.loc[f"VaR {level:.0%} breached"] = [percent(rate) for rate in rates]
    for name, paid in cost_rows(result.costs_by_kind).items():
        table.loc[name] = [formatted(cost, ".3%") for cost in paid[names]]
    return table


def _differences(result: Backtest, period: str) -> Section:
    blocks: list[Block] = []
    for rival, gaps in result.differences.groupby("versus", sort=False):
        rows = {}
        # Cash has no risk to compare with.
        for gap in (gaps[gaps["metric"] == "annual_return"] if rival == CASH else gaps).itertuples():
            form = "+" + METRICS[gap.metric][1]
            size, lower, upper = (formatted(value, form) for value in (gap.difference, gap.lower, gap.upper))
            verdict = ("higher" if gap.difference > 0 else "lower") if gap.significant else "within noise"
            rows[heading(gap.metric, period)] = (verdict, size, f"{lower} to {upper}")
        table = pd.DataFrame.from_dict(rows, "index", columns=["Strategy is", "Difference", "95% interval"])
        blocks.append(Table(table, f"Against {in_prose(rival)}"))
    lead = (
        "Each difference is the strategy's figure minus the comparison's. Its interval comes from a block "
        "bootstrap of both on the same dates. If the interval includes zero, the difference may be luck."
    )
    return Section("Skill or noise", [lead, *blocks] if blocks else [])


def _holdings(result: Backtest) -> Section:
    if result.exposure["short"].min() > -_LEAST_SHORT_BOOK:
        caption = "The weights held after each close. Whatever is missing from 100% is cash."
        return Section(
            "Holdings", [Chart(plot_weight_history(result.holdings), "Weights over time", caption)]
        )
    held = result.holdings.dropna()
    caption = "Gross exposure is the long book plus the short book. Net exposure is long minus short."
    weights = pd.DataFrame({f"On {day(held.index[-1])}": held.iloc[-1], "Mean": held.mean()}).rename_axis(
        None
    )
    last = held.iloc[-1]
    return Section(
        "Holdings",
        [
            Chart(plot_exposure(result.exposure), "Exposure over time", caption),
            Table(weights.loc[last[last > 0].nlargest(_LARGEST).index], "Largest longs", formats=".2%"),
            Table(weights.loc[last[last < 0].nsmallest(_LARGEST).index], "Largest shorts", formats=".2%"),
        ],
    )


def _forecasts(result: Backtest, period: str) -> Section:
    own = result.forecasts[result.forecasts["strategy"] == MAIN].dropna().set_index("date")
    blocks: list[Block] = []
    tests = result.forecast_tests
    tested = own["confidence"].isin(tests["confidence"][tests["strategy"] == MAIN])
    for level, rows in own[tested].groupby("confidence"):
        figure = plot_breaches(rows["realised_return"], rows["var"], confidence=level, period=period)
        blocks += [Chart(figure, f"Returns against the {level:.0%} VaR forecast"), _tests(result, level)]
    lead = (
        f"Each {period}'s VaR and CVaR were forecast at the previous close, for the portfolio then held. The "
        "Kupiec test checks the number of breaches, Christoffersen whether they cluster, and Acerbi-Szekely "
        "whether the CVaR understated their size. A marked cell is a failed test."
    )
    return Section("Risk forecasts", [lead, *blocks] if blocks else [])


def _tests(result: Backtest, level: float) -> Table:
    tests = result.forecast_tests
    tests = tests[(tests["confidence"] == level) & tests["strategy"].isin(result.compared)]
    tests = tests.set_index("strategy").reindex(result.compared).dropna(how="all").rename(title)
    headings = {"breach_rate": "Breach rate", **_TESTS, "traffic_light": "Basel zone"}
    headings["fissler_ziegel"] = "Fissler-Ziegel loss"
    failed = (tests[list(_TESTS)] < SIGNIFICANCE).assign(traffic_light=tests["traffic_light"] != "green")
    return Table(
        tests[list(headings)].rename(columns=headings).rename_axis(None),
        f"Tests of the {level:.0%} forecasts",
        f"The breach (exceedance) rate should be near {1 - level:.0%}. "
        "The Basel zone is that of the last 250 periods. "
        "A lower Fissler-Ziegel loss is better, though a less risky portfolio also lowers it.",
        {"Breach rate": percent, "Fissler-Ziegel loss": ".3f", **dict.fromkeys(_TESTS.values(), p_value)},
        marked=failed.rename(columns=headings),
    )


def _events(result: Backtest) -> Section:
    def listed(events: pd.DataFrame, name: str = "") -> Table:
        table = events.assign(
            strategy=events["strategy"].map(title), event=events["event"].str.replace("_", " ")
        )
        return Table(table.rename(columns=str.capitalize), name, index=False, most_rows=20, rest="events.csv")

    kinds = result.events["event"]
    notes = result.events[kinds == "note"].drop_duplicates("message")
    return Section(
        "Events",
        [
            listed(result.failed_rebalances, "Failed rebalances, in which the holdings were kept"),
            listed(
                result.events[~kinds.isin(["note", "failed_rebalance"])], "Halts, delistings and other events"
            ),
            Details("Notes on the models and assets", [listed(notes)]),
        ],
    )

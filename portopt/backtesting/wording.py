"""A backtest's strategies, metrics and events in plain words."""

from collections.abc import Hashable, Iterable, Iterator, Mapping

import pandas as pd

from portopt.backtesting.overfitting import Overfitting
from portopt.backtesting.runs import BENCHMARK, CASH, MAIN, SELECTED
from portopt.stats.wording import in_words
from portopt.strategy.decision import LEFT_OUT

METRICS = {
    "annual_return": ("Return a year", ".2%"),
    "annual_volatility": ("Volatility a year", ".2%"),
    "annual_sharpe": ("Sharpe ratio a year", ".2f"),
    "annual_sortino": ("Sortino ratio a year", ".2f"),
    "max_drawdown": ("Worst drawdown", ".1%"),
    "var_95": ("VaR 95%, 1 {period}", ".3%"),
    "cvar_95": ("CVaR 95%, 1 {period}", ".3%"),
    "var_99": ("VaR 99%, 1 {period}", ".3%"),
    "cvar_99": ("CVaR 99%, 1 {period}", ".3%"),
    "annual_turnover": ("Turnover a year", ",.0%"),
    "annual_costs": ("Costs a year", ".3%"),
    "effective_assets": ("Effective assets", ".1f"),
    "rebalances": ("Rebalances", ",.0f"),
    "failed_rebalances": ("Failed rebalances", ",.0f"),
}
"""The heading and the format of each metric that is shown."""

SWEPT = ("annual_return", "annual_volatility", "annual_sharpe", "cvar_95", "annual_turnover")

_NAMES: dict[Hashable, str] = {
    MAIN: "Strategy",
    SELECTED: "Selected",
    CASH: "Cash",
    BENCHMARK: "Benchmark",
    "equal_weight": "Equal weight",
    "min_variance": "Minimum variance",
    "historical_cvar": "Historical CVaR",
    "ewma_min_variance": "Minimum variance (EWMA)",
}
_FAILURES = {
    "ruin": "{who} lost everything {when}; no returns are counted after that.",
    "failed_rebalance": "{who} could not rebalance {when}, and made no trade then. The first cause: {cause}",
    "no_forecast": "{who} had no risk forecast for some periods, starting {when}. The first cause: {cause}",
}
_INCIDENTS = {
    "delisting": "{who} held an asset that stopped trading, and closed the position {when}. {message}",
    "halt": "{who} had to postpone part of a trade {when}. {message}",
    "capped": "{who} could not trade all that it wanted {when}. {message}",
}
FORECAST_TESTS = {
    "kupiec_p": "Kupiec",
    "christoffersen_p": "Christoffersen",
    "acerbi_szekely_p": "Acerbi-Szekely",
}
SIGNIFICANCE = 0.05
_MOST_NOTES = 3


def cost_rows(by_kind: pd.DataFrame) -> dict[str, pd.Series]:
    """A table row for the annual cost of each kind, if there are several kinds."""
    rows = {f"Costs a year: {str(kind).replace('_', ' ')}": paid for kind, paid in by_kind.items()}
    return rows if len(rows) > 1 else {}


def heading(metric: str, period: str) -> str:
    """A metric's name for a table, where a period is a ``day``, a ``month``..."""
    return METRICS[metric][0].format(period=period)


def title(strategy: Hashable) -> str:
    """A strategy's name for a table."""
    return _NAMES.get(strategy, str(strategy))


def in_prose(strategy: Hashable) -> str:
    """A strategy's name within a sentence."""
    if strategy in (SELECTED, BENCHMARK):
        return "the selected strategy" if strategy == SELECTED else "the benchmark"
    name = title(strategy)
    return name[0].lower() + name[1:] if strategy in _NAMES else name


def tell_idle(idle: list[str], concentration: pd.Series, failures: pd.DataFrame) -> Iterator[str]:
    """A sentence on the strategies that never invested, and one if failures delayed the first purchase."""
    if idle:
        yield f"{_who(idle)} never invested, so the figures are those of cash."
    waited = int((concentration == 0).cummin().sum())
    if 0 < waited < len(concentration):
        own = failures[failures["strategy"] == MAIN]
        if (own["date"] < concentration.index[0]).any():
            yield f"The strategy was in cash for its first {waited:,} periods, which count in its figures."


def tell_failures(events: pd.DataFrame) -> Iterator[str]:
    """A sentence for each kind of failure: first the strategy's, then those of the other runs."""
    own = events["strategy"] == MAIN
    yield from _tell_events(events[own], _FAILURES)
    yield from _tell_events(events[~own], _FAILURES)


def tell_incidents(events: pd.DataFrame) -> Iterator[str]:
    return _tell_events(events, _INCIDENTS)


def tell_forecasts(tests: pd.DataFrame) -> Iterator[str]:
    """One sentence for all the tests that a strategy's risk forecasts fail, as they share their causes."""
    failed = [
        name for key, name in FORECAST_TESTS.items() if key in tests and (tests[key] < SIGNIFICANCE).any()
    ]
    if failed:
        rates = (f"{row.breach_rate:.2%} of periods at {row.confidence:.0%}" for row in tests.itertuples())
        yield (
            f"The risk forecasts fail the {in_words(failed)} test{'s' * (len(failed) > 1)} at 5%: "
            f"the VaR was breached in {in_words(rates)}."
        )


def tell_overfitting(found: Overfitting, settings: int) -> str:
    """The overfitting tests of a sweep's best setting, in words."""
    verdict = "is more than luck explains" if found.deflated_sharpe > 1 - SIGNIFICANCE else "may be luck"
    others = len(found.confidence_set) - 1
    close = f"{others} of the others cannot" if others else "Every other setting can"
    return (
        f"In hindsight, the best Sharpe ratio of the {settings:,} settings {verdict}. Its deflated Sharpe "
        f"ratio is {found.deflated_sharpe:.2f} (above 0.95 is significant), and the probability of "
        f"overfitting is {found.probability:.0%}. {close} be statistically distinguished from it."
    )


def _tell_events(events: pd.DataFrame, sentences: Mapping[str, str]) -> Iterator[str]:
    for kind, sentence in sentences.items():
        found = events[events["event"] == kind]
        if len(found):
            message = found["message"].iloc[0]
            cause = found["cause"].iloc[0].rstrip(".") + "."
            who = _who(found["strategy"].unique())
            yield sentence.format(who=who, when=_when(found), message=message, cause=cause)


def tell_notes(events: pd.DataFrame) -> Iterator[str]:
    """The strategy's notes in a few sentences, with one for all the assets that were left out."""
    notes = events[events["event"] == "note"]
    excluding = notes["topic"] == LEFT_OUT
    if excluding.any():
        assets = notes["asset"][excluding].unique()
        yield (
            f"The strategy had fewer assets to choose from {_when(notes[excluding])}, for lack of "
            f"history or of a recent price for {in_words(assets)}."
        )
    notes = notes[~excluding]
    alike = [found for _, found in notes.groupby(["topic", "asset"], sort=False)]
    for found in alike[:_MOST_NOTES]:
        yield f"{found['message'].iloc[0]} This applied to the strategy {_when(found)}."
    if len(alike) > _MOST_NOTES:
        yield f"The table of events has more notes on the model: {len(alike):,} in all."


def _who(strategies: Iterable[str]) -> str:
    names = list(strategies)
    others = [
        in_prose(name).removeprefix("the ") if name in _NAMES else f"'{name}'"
        for name in names
        if name != MAIN
    ]
    words = ["the strategy"] * (MAIN in names)
    words += [f"the comparison{'s' * (len(others) > 1)} {in_words(others)}"] if others else []
    return "T" + " and ".join(words)[1:]


def _when(events: pd.DataFrame) -> str:
    dates = events["date"].drop_duplicates()
    if len(dates) == 1:
        return f"on {dates.iloc[0]:%Y-%m-%d}"
    return f"on {len(dates):,} dates from {dates.iloc[0]:%Y-%m-%d} to {dates.iloc[-1]:%Y-%m-%d}"

"""A risk review in a portfolio manager's words, for the terminal and the report alike."""

import math
from typing import NamedTuple

import pandas as pd

from portopt.core.spec import parts
from portopt.core.text import level_text
from portopt.diagnostics.review.review import RiskReview
from portopt.diagnostics.review.stress import YEARS_BETWEEN_SHOCKS
from portopt.report.formats import MISSING, counted, day, formatted, percent, period_name, span
from portopt.risk import Semivariance, Variance

_MOST_MOVES_SHOWN = 20
_METHODS = {
    "model": "This model",
    "model_without_views": "This model, no views",
    "normal": "Normal distribution",
    "history": "History",
    "stable": "Stable distribution",
}
_SEEN = {
    "today": "Today",
    "good": "After a good first half (1 in 10)",
    "typical": "After a typical first half",
    "bad": "After a bad first half (1 in 10)",
    "nested": "Today, nested",
}


class Worded(NamedTuple):
    """A table of text, with its title and what a reader must know about it."""

    title: str
    frame: pd.DataFrame
    caption: str


def horizon_of(review: RiskReview) -> str:
    """The horizon, such as ``21 days``."""
    return span(review.scenarios.horizon, review.periods_per_year)


def between(lower: float, upper: float, digits: int = 2) -> str:
    """An interval of percentages."""
    if math.isnan(lower):
        return MISSING
    if math.isinf(upper):
        return "too few scenarios" if math.isinf(lower) else f"{percent(lower, digits)} or more"
    return f"{percent(lower, digits)} to {percent(upper, digits)}"


def answer(
    review: RiskReview, in_sample: float | None = None, cross_validated: float | None = None
) -> list[str]:
    """The review in a few sentences. `in_sample` is the CVaR on the scenarios that chose the weights."""
    portfolio, headline = review.portfolio, review.measures.loc[review.portfolio.measure.label]
    source = "simulation" if review.simulated else "sampling"
    sentences = [
        f"Over the next {horizon_of(review).removeprefix('1 ')}, "
        f"the worst {level_text(1 - portfolio.confidence)} "
        f"of outcomes lose {percent(portfolio.cvar)} on average (CVaR), and {percent(portfolio.var)} or more "
        f"(VaR). Allowing for {source} error alone, the CVaR is "
        f"{between(headline['lower'], headline['upper']).replace('too few scenarios', 'unknown')}."
    ]
    if in_sample is not None and review.simulated:
        sentences[0] += f" On the scenarios that chose the weights it was {percent(in_sample)}."
    if portfolio.var < 0:
        sentences[0] += " A negative loss is a gain."
    if cross_validated is not None:
        sentences[0] = (
            f"The cross-validated CVaR over the next {horizon_of(review).removeprefix('1 ')} is "
            f"{percent(cross_validated)}: that of weights chosen on four fifths of the history, on the other "
            f"fifth. On the rows that chose the weights it is {percent(portfolio.cvar)}. The other "
            "figures come from those rows too, and are too low."
        )
    return [*sentences, _model_error(review), *_worst_stress(review), *_deep_fall(review)]


def _model_error(review: RiskReview) -> str:
    checks, known = review.cross_checks["cvar"], span(review.observations, review.periods_per_year)
    drift = f"moves with the expected return, which {known} of history fix only to within "
    drift += f"{percent(review.expected_return_error)}."
    if len(checks) == 1:
        return f"The CVaR {drift}"
    spread = between(checks.min(), checks.max())
    others = f"Other models give different figures: {len(checks)} methods put the CVaR at {spread}."
    return f"{others} It also {drift}"


def _worst_stress(review: RiskReview) -> list[str]:
    sentences = []
    if len(review.shocks):
        shock = review.shocks.iloc[review.shocks["expected_loss"].argmax()]
        period = period_name(review.periods_per_year)
        sentences.append(f"The worst shock ({shock.name}) {_would(shock['expected_loss'])} in a {period}.")
    if len(review.replays):
        replay = review.replays.iloc[review.replays["loss"].argmax()]
        sentences.append(f"A repeat of {replay.name} {_would(replay['loss'])}.")
    return [" ".join(sentences)] if sentences else []


def _would(loss: float) -> str:
    return f"would {'lose' if loss >= 0 else 'gain'} {percent(abs(loss), 1)}"


def _deep_fall(review: RiskReview) -> list[str]:
    probabilities = review.falls["probability"].dropna()
    if probabilities.empty:
        return []
    telling = probabilities.iloc[: 2 if probabilities.iloc[0] > 0 else 1]
    told = [f"{level_text(fall)} is {_probability(share, review)}" for fall, share in telling.items()]
    within = span(review.fall_horizon, review.periods_per_year)
    return [f"Within {within}, the model's chance of being down {', and of '.join(told)}."]


def _probability(probability: float, review: RiskReview) -> str:
    if probability == 0:
        return f"too small to show in {review.paths:,} paths"
    return percent(probability, 1) if probability >= 0.001 else "below 0.1%"


def measures(review: RiskReview) -> Worded:
    """VaR, CVaR and the other measures, with their intervals."""
    table, options = review.measures, review.options
    squared = {
        measure.label
        for measure in options.measures
        if any(
            isinstance(part, Variance | Semivariance) or getattr(part, "order", 1) > 1
            for part in parts(measure)
        )
    }
    columns = {
        "Risk": [
            formatted(value, ".3g") if name in squared else percent(value)
            for name, value in table["estimate"].items()
        ],
        f"{level_text(options.coverage)} interval": list(map(between, table["lower"], table["upper"])),
    }
    if table["scenarios_needed"].notna().any():
        needed = table["scenarios_needed"].astype(float)
        rounded = [formatted(float(f"{count:.2g}"), ",.0f") for count in needed]
        columns[f"Scenarios for \N{PLUS-MINUS SIGN}{level_text(options.precision)}"] = rounded
    count = len(review.scenarios)
    caption = (
        f"From {count:,} fresh scenarios. The intervals cover simulation error only: they say nothing of "
        "whether the model is right."
        if review.simulated
        else f"From {count:,} past periods. The intervals cover sampling error only, and are too narrow."
    )
    return Worded(f"Risk over {horizon_of(review)}", pd.DataFrame(columns, list(table.index)), caption)


def cross_checks(review: RiskReview) -> Worded:
    """The headline figures by other methods."""
    confidence, past = level_text(review.portfolio.confidence), review.past_returns.index
    table = review.cross_checks.map(percent).rename(index=_METHODS).rename_axis(None)
    table.columns = [f"VaR {confidence}", f"CVaR {confidence}"]
    meanings = {
        "normal": "The normal distribution has the model's mean and volatility, and thin tails.",
        "history": f"History is these weights since {day(past[0])}, in calm and crisis alike.",
        "stable": "The stable distribution is fitted to that history, and allows for very heavy tails.",
    }
    caption = " ".join(words for method, words in meanings.items() if method in review.cross_checks.index)
    return Worded("The same figures by other methods", table, caption)


def contributions(review: RiskReview) -> Worded:
    """Each asset's part of the headline CVaR."""
    table = review.contributions
    columns = {
        "Weight": table["weight"].map(percent),
        "Part of CVaR": table["contribution"].map(percent),
        "Share of CVaR": [percent(share, 1) for share in table["share"]],
    }
    caption = "The parts add up to the CVaR. A negative part is a position that gains when the rest loses."
    return Worded("Where the risk comes from", pd.DataFrame(columns).rename_axis(None), caption)


def shocks(review: RiskReview) -> Worded:
    """The losses given each shock."""
    period, confidence = period_name(review.periods_per_year), level_text(review.portfolio.confidence)
    tail = f"CVaR {confidence}, {horizon_of(review)}"
    names = {"direct_loss": "Direct loss", "expected_loss": f"Loss that {period}", "cvar": tail}
    caption = (
        f"The direct loss is on the named assets alone. The loss that {period} adds the expected response of "
        "the other assets, and the CVaR includes the shock and the volatility that follows it."
    )
    if review.options.stresses is None:
        caption += (
            " Each is a move against one of the largest sources of risk that, at today's volatility, comes "
            f"about once in {YEARS_BETWEEN_SHOCKS} years."
        )
    table = review.shocks[list(names)].map(percent).rename(columns=names).rename_axis(None)
    return Worded(f"If the next {period} brings a shock", table, caption)


def shock_moves(review: RiskReview) -> Worded:
    """The mean move of each asset under each shock, with the largest positions first."""
    moves = review.shock_moves["move"].groupby(["asset", "shock"], sort=False).first().unstack()
    largest = review.portfolio.weights.abs().nlargest(_MOST_MOVES_SHOWN).index
    table = moves.reindex(index=largest, columns=review.shocks.index.unique()).map(percent)
    caption = f"Mean returns that {period_name(review.periods_per_year)}, largest positions first. "
    table = table.rename_axis(index=None, columns=None)
    return Worded("How each asset moves", table, caption + "shock_moves.csv has every asset.")


def replays(review: RiskReview) -> Worded:
    """The losses in each replayed period."""
    period = period_name(review.periods_per_year)
    names = {"loss": "Loss", "buy_and_hold_loss": "If not traded", "worst_period_loss": f"Worst {period}"}
    table = review.replays[list(names)].map(lambda loss: percent(loss, 1)).rename(columns=names)
    caption = (
        f"Today's weights through past returns, restored every {period} at no cost, or not traded at all."
    )
    if review.options.stresses is None:
        caption += " These are the deepest drawdowns that they would have had."
    return Worded("If history repeats", table.rename_axis(None), caption)


def falls(review: RiskReview) -> Worded:
    """The probability of each fall within the longer horizon."""
    table, columns = review.falls, {}
    caption = (
        "The chance of closing that far below today's value at some point (first passage), at fixed weights."
    )
    if review.paths:
        columns["Model"] = [percent(probability, 1) for probability in table["probability"]]
        intervals = [
            between(*limits, digits=1) for limits in zip(table["lower"], table["upper"], strict=True)
        ]
        columns[f"{level_text(review.options.coverage)} interval"] = intervals
        caption += (
            f" The interval, from {counted(review.paths, 'path')}, covers simulation error only. The chance "
            "depends heavily on the model's expected return, which is the least certain of its figures."
        )
    if table["historical"].notna().any():
        columns["History"] = [percent(probability, 1) for probability in table["historical"]]
        caption += " History is the share of past starting dates from which it happened."
    within = span(review.fall_horizon, review.periods_per_year)
    return Worded(f"The chance of a fall within {within}", pd.DataFrame(columns, _downs(table)), caption)


def ever(review: RiskReview) -> Worded:
    """Lundberg's limits on the probability of each fall, with and without the error of estimation."""
    table = review.falls.dropna(subset="ever_upper")
    columns = {
        "History as exact": list(map(_rounded_up, table["ever_plug_in"])),
        "History as an estimate": list(map(_rounded_up, table["ever_upper"])),
    }
    past = span(len(review.past_returns), review.periods_per_year)
    caption = (
        f"Lundberg's upper limit on ruin, from {past} of history. The second column allows for the error "
        "in estimating the returns, above all their mean. Both assume independent periods and no loss "
        "worse than the worst seen. Markets break these assumptions, so the true chance can be higher."
    )
    return Worded("The chance of ever being down", pd.DataFrame(columns, _downs(table)), caption)


def _rounded_up(limit: float) -> str:
    return percent(max(math.ceil(1000 * limit), 1) / 1000, 1)


def _downs(table: pd.DataFrame) -> list[str]:
    return [f"Down {level_text(fall)}" for fall in table.index]


def ahead(review: RiskReview) -> Worded:
    """How the CVaR over two horizons may stand after the first."""
    table = review.ahead.map(percent).rename(_SEEN).rename_axis(None).to_frame(review.portfolio.measure.label)
    branches = " x ".join(map(str, review.options.branches or ()))
    caption = (
        f"The loss from today's value, judged today and again after {horizon_of(review)}. The nested figure "
        "is the CVaR of those later CVaRs. It is time-consistent, and usually stricter. "
        f"From a tree of {branches} branches, so the figures are rough."
    )
    both = span(2 * review.scenarios.horizon, review.periods_per_year)
    return Worded(f"Risk over {both}, as it may look halfway", table, caption)

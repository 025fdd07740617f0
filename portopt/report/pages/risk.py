"""The report of a risk review."""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import pandas as pd

from portopt.core.spec import parts
from portopt.core.text import level_text
from portopt.diagnostics.review.review import RiskReview
from portopt.diagnostics.review.stress import YEARS_BETWEEN_SHOCKS
from portopt.report.figures.portfolio import plot_losses, plot_weights
from portopt.report.formats import counted, day, formatted, percent, period_name, span
from portopt.report.page import Block, Chart, Details, KeyFigure, Page, Section, Table, named_table
from portopt.report.pages.factors import factor_section
from portopt.report.pages.risk_words import amount, answer, between, horizon_of
from portopt.risk import Semivariance, Variance

_MOST_POSITIONS_SHOWN = 20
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


def risk_report(
    review: RiskReview,
    *,
    name: str = "",
    in_sample: float | None = None,
    cross_validated: float | None = None,
    warnings: Sequence[str] = (),
    notes: Sequence[str] = (),
) -> Page:
    """The report of a risk review.

    Parameters
    ----------
    review
        What `review_risk` gave.
    name
        The portfolio's name, for the subtitle.
    in_sample
        Its CVaR on the scenarios that chose the weights.
    cross_validated
        Its cross-validated CVaR, if it was optimised on the history itself. That is then the headline.
    warnings, notes
        Further warnings and notes, such as those about the data.
    """
    facts = [name and f"Of {name}", f"at the close of {day(review.date)}"]
    facts += [counted(len(review.contributions), "position")]
    facts += [f"worth {review.options.value:,.0f}"] if review.options.value else []
    sections = {
        "How bad it can get": _tail,
        "How much the model matters": _cross_checks,
        "Where the risk comes from": _sources,
        "Stress tests": _stresses,
        "What would remove the most risk": _trades,
        "Deep falls": _falls,
        "How the risk may change": _nested_risk,
    }
    shown = [Section(title, list(blocks(review))) for title, blocks in sections.items()]
    return Page(
        "Risk review",
        " · ".join(filter(None, facts)),
        answer=answer(review, in_sample, cross_validated),
        warnings=[*warnings, *review.warnings],
        key_figures=list(_key_figures(review, cross_validated)),
        sections=[*shown[:3], factor_section(review.portfolio.factors), *shown[3:]],
        notes=[*notes, *review.notes],
    )


def _key_figures(review: RiskReview, cross_validated: float | None) -> Iterator[KeyFigure]:
    portfolio, over = review.portfolio, f"over {horizon_of(review)}"
    confidence = level_text(portfolio.confidence)
    if cross_validated is not None:
        yield KeyFigure(f"Cross-validated CVaR {confidence}", percent(cross_validated), over)
        over += ", in sample"
    yield KeyFigure(f"CVaR {confidence}", percent(portfolio.cvar), over)
    yield KeyFigure(f"VaR {confidence}", percent(portfolio.var), over)
    for label, figure, yearly in (
        ("Volatility", portfolio.volatility, review.annual_volatility),
        ("Expected return", portfolio.expected_return, review.annual_expected_return),
    ):
        yield KeyFigure(label, percent(figure), f"{over}; {percent(yearly, 1)} a year")


def _var_and_cvar(review: RiskReview) -> dict[str, tuple[str, partial[str]]]:
    level, written = level_text(review.portfolio.confidence), partial(amount, review)
    return {"var": (f"VaR {level}", written), "cvar": (f"CVaR {level}", written)}


def _tail(review: RiskReview) -> Iterator[Block]:
    scenarios, portfolio = review.scenarios, review.portfolio
    returns, level = scenarios.returns @ portfolio.weights, portfolio.confidence
    figure = plot_losses(returns, scenarios.probabilities, confidence=level, horizon=horizon_of(review))
    yield Chart(figure, "The range of outcomes", f"Red is the worst {level_text(1 - level)}.")
    yield _measures(review)
    if len(review.horizons) > 1:
        table = review.horizons.rename(lambda periods: span(periods, review.periods_per_year))
        columns = {**_var_and_cvar(review), "expected_return": ("Expected return", percent)}
        yield named_table(table, columns, "Risk by horizon", "The positions are not rebalanced.")


def _measures(review: RiskReview) -> Table:
    table, options = review.measures, review.options
    squared = {
        measure.label
        for measure in options.measures
        if any(isinstance(p, Variance | Semivariance) or getattr(p, "order", 1) > 1 for p in parts(measure))
    }
    risks = [
        formatted(x, ".3g") if name in squared else amount(review, x) for name, x in table["estimate"].items()
    ]
    intervals = list(map(between, table["lower"], table["upper"]))
    shown = pd.DataFrame(
        {"Risk": risks, f"{level_text(options.coverage)} interval": intervals}, list(table.index)
    )
    if table["scenarios_needed"].notna().any():
        needed = [float(f"{count:.2g}") for count in table["scenarios_needed"].astype(float)]
        shown[f"Scenarios for \N{PLUS-MINUS SIGN}{level_text(options.precision)}"] = needed
    caption = (
        "fresh scenarios. The intervals cover simulation error only, not whether the model is right."
        if review.simulated
        else "past periods. The intervals cover sampling error only, and are too narrow."
    )
    return Table(
        shown, f"Risk over {horizon_of(review)}", f"From {len(review.scenarios):,} {caption}", ",.0f"
    )


def _cross_checks(review: RiskReview) -> Iterator[Block]:
    meanings = {
        "normal": "The normal distribution has the model's mean and volatility, and thin tails.",
        "history": f"History applies these weights to all returns since {day(review.past_returns.index[0])}.",
        "stable": "The stable distribution is fitted to that history, and allows for very heavy tails.",
    }
    caption = " ".join(words for method, words in meanings.items() if method in review.cross_checks.index)
    table = review.cross_checks.rename(index=_METHODS)
    yield named_table(table, _var_and_cvar(review), "The same figures by other methods", caption)


def _sources(review: RiskReview) -> Iterator[Block]:
    shares = review.contributions[["share", "weight"]].set_axis(["Share of CVaR", "Weight"], axis=1)
    yield Chart(plot_weights(shares, x="Share of the total"), "Risk against weight")
    written = partial(amount, review)
    columns = {"weight": ("Weight", written), "contribution": ("Part of CVaR", written)}
    caption = "The parts add up to the CVaR. A negative part is a position that gains when the rest loses."
    yield named_table(
        review.contributions,
        {**columns, "share": ("Share of CVaR", ".1%")},
        "By asset",
        caption,
        rest="contributions.csv",
    )
    greeks = {
        "price": ("Price", ",.2f"),
        "delta": ("Delta", ".3f"),
        "delta_exposure": ("Exposure", written),
        "vega_gain": ("Vega", partial(amount, review, digits=3)),
        "duration": ("Duration", ".2f"),
        "yield_gain": ("Yield +1 point", written),
    }
    caption = (
        "Exposure is the position in the underlying that has the same delta. Vega is the gain if the implied "
        "volatility rises by one point. Duration is modified duration, in years."
    )
    table = review.sensitivities.dropna(axis=1, how="all")
    known = {name: column for name, column in greeks.items() if name in table}
    yield named_table(table, known, "Options and bonds", caption, rest="sensitivities.csv")


def _stresses(review: RiskReview) -> Iterator[Block]:
    period, is_default = period_name(review.periods_per_year), review.options.stresses is None
    written, rough = partial(amount, review), partial(amount, review, digits=1)
    columns = {
        "direct_loss": ("Direct loss", written),
        "expected_loss": (f"Loss that {period}", written),
        "cvar": (f"{review.portfolio.measure.label}, {horizon_of(review)}", written),
    }
    caption = (
        f"The direct loss is on the named assets alone. The loss that {period} adds the expected response of "
        "the other positions. The CVaR includes the shock and the volatility that follows it."
    ) + is_default * (
        " Each shock goes against one of the largest sources of risk. At today's volatility, such a shock "
        f"occurs about once in {YEARS_BETWEEN_SHOCKS} years."
    )
    yield named_table(review.shocks, columns, f"If the next {period} brings a shock", caption)
    headings = {"loss": "Loss", "buy_and_hold_loss": "If not traded", "worst_period_loss": f"Worst {period}"}
    caption = (
        f"Past returns are applied to today's weights. The loss assumes rebalancing every {period} at no "
        "cost, and 'If not traded' assumes buy and hold."
    )
    caption += is_default * " The dates are those of the portfolio's deepest past drawdowns."
    yield named_table(
        review.replays, {n: (h, rough) for n, h in headings.items()}, "If history repeats", caption
    )
    if len(review.stress_parts):
        caption = "The stresses are numbered in the order of the tables above. A negative loss is a gain."
        yield _by_position(review, "loss", "Each position's part of the loss", caption)
        caption = f"A shock shows the mean return in its {period}. A replay shows the cumulative return."
        yield Details("Each asset's move", [_by_position(review, "move", "How each asset moves", caption)])


def _by_position(review: RiskReview, figure: str, title: str, caption: str) -> Table:
    """A column for each stress, with the positions that matter most first."""
    numbered = {
        label: f"{kind} {number}"
        for kind, stresses in (("Shock", review.shocks), ("Replay", review.replays))
        for number, label in enumerate(stresses.index, 1)
    }
    by_asset = review.stress_parts[figure].unstack("stress").reindex(review.contributions.index)
    order = (
        review.stress_parts["loss"].abs().groupby("asset").max()[by_asset.index].sort_values(ascending=False)
    )
    columns = {label: (heading, ".2%") for label, heading in numbered.items()}
    return named_table(
        by_asset.loc[order.index],
        columns,
        title,
        caption,
        most_rows=_MOST_POSITIONS_SHOWN,
        rest="stress_parts.csv",
    )


def _trades(review: RiskReview) -> Iterator[Block]:
    written = partial(amount, review)
    columns = {
        "trade": ("Buy or sell", written),
        "cost": ("Cost", ".3%"),
        "risk_after": (f"{review.portfolio.measure.label} after", written),
        "risk_removed": ("Risk removed", written),
    }
    caption = "Each trade is made alone, against cash, and at its best size. Its cost counts as a loss."
    yield named_table(review.trades, columns, "The best single trades", caption)


def _falls(review: RiskReview) -> Iterator[Block]:
    table = review.falls.rename(lambda fall: f"Down {level_text(fall)}")
    table["interval"] = list(map(partial(between, digits=1), table["lower"], table["upper"]))
    caption = "The chance of closing that far below today's value at some point, at fixed weights."
    columns = {}
    if review.paths:
        columns["probability"] = "Model", ".1%"
        columns["interval"] = f"{level_text(review.options.coverage)} interval", ""
        caption += (
            f" The interval, from {counted(review.paths, 'path')}, covers simulation error only. The chance "
            "depends heavily on the model's expected return, which is the least certain of its figures."
        )
    if table["historical"].notna().any():
        columns["historical"] = "History", ".1%"
        caption += " History is the share of past starting dates that were followed by such a fall."
    within = span(review.fall_horizon, review.periods_per_year)
    yield named_table(table, columns, f"The chance of a fall within {within}", caption)
    caption = (
        "These are Lundberg's upper bounds on the probability of ruin, from "
        f"{span(len(review.past_returns), review.periods_per_year)} of history. The second column allows for "
        "the error in estimating the returns, above all their mean. Both assume independent periods and no "
        "loss worse than the worst seen. Markets break these assumptions, so the true chance can be higher."
    )
    limits = {
        "ever_plug_in": ("History as exact", _rounded_up),
        "ever_upper": ("History as an estimate", _rounded_up),
    }
    ever = named_table(table.dropna(subset="ever_upper"), limits, "The chance of ever being down", caption)
    yield Details("Over an unlimited horizon", [ever])


def _rounded_up(limit: float) -> str:
    return percent(max(math.ceil(1000 * limit), 1) / 1000, 1)


def _nested_risk(review: RiskReview) -> Iterator[Block]:
    table = review.ahead.rename(_SEEN).rename_axis(None).to_frame(review.portfolio.measure.label)
    caption = (
        f"Each CVaR is of the loss from today's value, as seen today or after {horizon_of(review)}. The "
        "nested figure is the CVaR of those later CVaRs. It is time-consistent, and usually stricter. The "
        f"tree has {' x '.join(map(str, review.options.branches or ()))} branches, so the figures are rough."
    )
    both = span(2 * review.scenarios.horizon, review.periods_per_year)
    yield Table(table, f"Risk over {both}, as it may look halfway", caption, ".2%")

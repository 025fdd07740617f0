"""The answer of a risk review, in a portfolio manager's words."""

import math
from collections.abc import Iterator

from portopt.core.text import level_text
from portopt.diagnostics.review.review import RiskReview
from portopt.report.formats import MISSING, formatted, percent, period_name, span


def horizon_of(review: RiskReview) -> str:
    """The horizon, such as ``21 days``."""
    return span(review.scenarios.horizon, review.periods_per_year)


def amount(review: RiskReview, share: float, digits: int = 2) -> str:
    """A share of the portfolio, with the sum of money if the value is known."""
    value = review.options.value
    return percent(share, digits) + (f" ({formatted(share * value, ',.0f')})" if value else "")


def between(lower: float, upper: float, digits: int = 2) -> str:
    if math.isnan(lower):
        return MISSING
    if math.isinf(upper):
        return "too few scenarios" if math.isinf(lower) else f"{percent(lower, digits)} or more"
    return f"{percent(lower, digits)} to {percent(upper, digits)}"


def answer(review: RiskReview, in_sample: float | None, cross_validated: float | None) -> list[str]:
    """The review in a few paragraphs. `in_sample` is the CVaR on the scenarios that chose the weights."""
    paragraphs = _headline(review, in_sample, cross_validated), _model_error(review), _worst(review)
    return list(filter(None, map(" ".join, paragraphs)))


def _headline(review: RiskReview, in_sample: float | None, cross_validated: float | None) -> Iterator[str]:
    portfolio, horizon = review.portfolio, horizon_of(review).removeprefix("1 ")
    if cross_validated is not None:
        yield (
            f"The cross-validated CVaR over the next {horizon} is {amount(review, cross_validated)}. For it, "
            "weights were chosen on four fifths of the history and evaluated on the other fifth. In sample, "
            f"the CVaR is {percent(portfolio.cvar)}. The other figures are in sample too, so they understate "
            "the risk."
        )
        return
    interval = between(*review.measures.loc[portfolio.measure.label, ["lower", "upper"]])
    yield (
        f"Over the next {horizon}, the worst {level_text(1 - portfolio.confidence)} of outcomes lose "
        f"{amount(review, portfolio.cvar)} on average (CVaR), and {amount(review, portfolio.var)} or more "
        f"(VaR). Allowing for {'simulation' if review.simulated else 'sampling'} error alone, the CVaR is "
        f"{interval.replace('too few scenarios', 'unknown')}."
    )
    if in_sample is not None and review.simulated:
        yield f"On the scenarios that chose the weights, the CVaR was {percent(in_sample)}."
    if portfolio.var < 0:
        yield "A negative loss is a gain."


def _model_error(review: RiskReview) -> Iterator[str]:
    checks, known = review.cross_checks["cvar"], span(review.observations, review.periods_per_year)
    if len(checks) > 1:
        spread = between(checks.min(), checks.max())
        yield f"Other models give different figures: {len(checks)} methods put the CVaR at {spread}."
    yield (
        f"The CVaR also depends on the expected return. With {known} of history, that is known only to "
        f"within {percent(review.expected_return_error)}."
    )


def _worst(review: RiskReview) -> Iterator[str]:
    def would(loss: float) -> str:
        return f"would {'lose' if loss >= 0 else 'gain'} {amount(review, abs(loss), 1)}"

    def chance(probability: float) -> str:
        if probability == 0:
            return f"too small to show in {review.paths:,} paths"
        return percent(probability, 1) if probability >= 0.001 else "below 0.1%"

    if len(losses := review.shocks["expected_loss"]):
        period = period_name(review.periods_per_year)
        yield f"The worst shock ({losses.idxmax()}) {would(losses.max())} in a {period}."
    if len(losses := review.replays["loss"]):
        yield f"A repeat of {losses.idxmax()} {would(losses.max())}."
    if len(chances := review.falls["probability"].dropna()):
        shown = chances.iloc[: 2 if chances.iloc[0] > 0 else 1]
        told = ", and of ".join(f"{level_text(fall)} is {chance(share)}" for fall, share in shown.items())
        within = span(review.fall_horizon, review.periods_per_year)
        yield f"Within {within}, the model's chance of being down {told}."

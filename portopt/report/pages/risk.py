"""The report of a risk review."""

from collections.abc import Sequence

from portopt.core.text import level_text
from portopt.diagnostics.review.review import RiskReview
from portopt.report.figures.portfolio import plot_losses, plot_weights
from portopt.report.formats import counted, day, percent
from portopt.report.page import Chart, Details, KeyFigure, Page, Section, Table
from portopt.report.pages import risk_words as words
from portopt.report.pages.factors import factor_section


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
        Which portfolio it is.
    in_sample
        Its CVaR on the scenarios that chose the weights.
    cross_validated
        Its cross-validated CVaR, if it was optimised on the history itself. That is then the headline.
    warnings, notes
        Any further ones, such as those on the data.
    """
    facts = [
        name and f"Of {name}",
        f"at the close of {day(review.date)}",
        counted(len(review.contributions), "position"),
    ]
    stresses = [
        _table(words.shocks(review)),
        _table(words.shock_moves(review)),
        _table(words.replays(review)),
    ]
    ever = Details("With no limit of time", [_table(words.ever(review))])
    return Page(
        "Risk review",
        " · ".join(filter(None, facts)),
        answer=words.answer(review, in_sample, cross_validated),
        warnings=[*warnings, *review.warnings],
        key_figures=_key_figures(review, cross_validated),
        sections=[
            Section("How bad it can get", [_loss_chart(review), _table(words.measures(review))]),
            Section("How much the model matters", [_table(words.cross_checks(review))]),
            _sources(review),
            factor_section(review.portfolio.factors),
            Section("Stress tests", stresses),
            Section("Deep falls", [_table(words.falls(review)), ever]),
            Section("How the risk may change", [_table(words.ahead(review))]),
        ],
        notes=[*notes, *review.notes],
    )


def _table(worded: words.Worded, rest: str = "") -> Table:
    return Table(worded.frame, worded.title, worded.caption, rest=rest)


def _key_figures(review: RiskReview, cross_validated: float | None) -> list[KeyFigure]:
    portfolio, over = review.portfolio, f"over {words.horizon_of(review)}"
    confidence = level_text(portfolio.confidence)
    yearly_return, yearly_volatility = review.annual_expected_return, review.annual_volatility
    label = f"Cross-validated CVaR {confidence}"
    validated = [] if cross_validated is None else [KeyFigure(label, percent(cross_validated), over)]
    over += ", in sample" if validated else ""
    return [
        *validated,
        KeyFigure(f"CVaR {confidence}", percent(portfolio.cvar), over),
        KeyFigure(f"VaR {confidence}", percent(portfolio.var), over),
        KeyFigure(
            "Volatility", percent(portfolio.volatility), f"{over}; {percent(yearly_volatility, 1)} a year"
        ),
        KeyFigure(
            "Expected return",
            percent(portfolio.expected_return),
            f"{over}; {percent(yearly_return, 1)} a year",
        ),
    ]


def _loss_chart(review: RiskReview) -> Chart:
    scenarios, portfolio = review.scenarios, review.portfolio
    figure = plot_losses(
        scenarios.returns @ portfolio.weights,
        scenarios.probabilities,
        confidence=portfolio.confidence,
        horizon=words.horizon_of(review),
    )
    return Chart(figure, "The range of outcomes", f"Red is the worst {level_text(1 - portfolio.confidence)}.")


def _sources(review: RiskReview) -> Section:
    worded = words.contributions(review)
    shares = review.contributions[["share", "weight"]].set_axis(["Share of CVaR", "Weight"], axis=1)
    chart = Chart(plot_weights(shares, x="Share of the total"), "Risk against weight")
    return Section(worded.title, [chart, _table(worded._replace(title="By asset"), "contributions.csv")])

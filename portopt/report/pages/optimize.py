"""The report of one optimisation."""

import pandas as pd

from portopt.core.notes import as_note
from portopt.core.text import level_text
from portopt.data import MarketData
from portopt.diagnostics.comparison import Comparison
from portopt.optimizer import Portfolio
from portopt.report.figures.portfolio import (
    NEGLIGIBLE_WEIGHT,
    largest_first,
    plot_allocation,
    plot_frontiers,
    plot_losses,
    plot_weights,
)
from portopt.report.figures.style import BLUE, RED
from portopt.report.formats import counted, day, formatted, number, percent, span
from portopt.report.page import Block, Chart, Details, KeyFigure, Page, Section, Table, named_table
from portopt.report.pages.factors import factor_section
from portopt.risk import CVaR, VaR
from portopt.risk.measures.base import as_losses
from portopt.stats.wording import in_words
from portopt.strategy.options import costs_in_words

_OWN, _MARKOWITZ = "This portfolio", "Markowitz"
_LARGEST = 3
_ROUTINE_TOPICS = ("backfilled", "filled_replay", "room_under_caps", "costs_ignored", "contract")
_AIMS: dict[str | None, str] = {
    "min_risk": "least {}",
    "max_return": "most return under a cap on {}",
    "max_ratio": "best ratio of return to {}",
    "max_utility": "best trade-off of return and {}",
    "risk_parity": "risk parity in {}",
    "equal_weight": "equal weights",
}


def optimize_report(result: Comparison, market: MarketData) -> Page:
    """The report of a decision, beside Markowitz's portfolio and both frontiers.

    Parameters
    ----------
    result
        What `compare` gave.
    market
        The data of the decision, for its frequency, warnings and notes.
    """
    best, outlook = result.decision.portfolio, result.decision.outlook
    per_year = outlook.sample.periods_per_year(market)
    horizon, horizons = span(outlook.scenarios.horizon, per_year), per_year / outlook.scenarios.horizon
    aim = _AIMS.get(result.decision.problem.objective.kind, "by {}").format(best.measure.label)
    facts = [f"At the close of {day(outlook.date)}", aim]
    # Only the decision's own notes can be warnings. Notes on the comparisons need no action.
    warnings = [note for note in result.decision.notes if as_note(note).topic not in _ROUTINE_TOPICS]
    return Page(
        "Optimal portfolio" if best.optimal else "Best portfolio found",
        " · ".join([*facts, f"{counted(len(outlook.scenarios), 'scenario')} of {horizon}"]),
        answer=[_holdings(best), *_outlook(result, horizon), *_against_markowitz(result)],
        warnings=[*outlook.data_warnings(market), *warnings],
        key_figures=_key_figures(result, horizon, horizons),
        sections=[
            _weights(result, horizon),
            _risk(result, horizon, horizons),
            factor_section(best.factors),
            _frontiers(result, horizon),
            _constraints(best, horizon),
        ],
        notes=[
            _basis(result, per_year),
            f"The strategy has {costs_in_words(outlook.strategy)}.",
            *(note for note in result.notes if note not in warnings),
            *market.notes,
            "`portopt diagnose` tests how well the model fits.",
        ],
    )


def _held(portfolio: Portfolio) -> pd.Series:
    weights = portfolio.weights.round(8)
    return weights[weights.abs() >= NEGLIGIBLE_WEIGHT].sort_values(key=abs, ascending=False, kind="stable")


def _portfolios(result: Comparison) -> dict[str, Portfolio]:
    return {_OWN: result.decision.portfolio} | ({_MARKOWITZ: result.markowitz} if result.markowitz else {})


def _holdings(best: Portfolio) -> str:
    held = _held(best)
    if held.empty:
        return "The portfolio is all in cash."
    leaders = in_words(f"{asset} ({percent(weight, 1)})" for asset, weight in held.head(_LARGEST).items())
    cash = f", with {percent(best.cash, 1)} in cash" if abs(best.cash) >= NEGLIGIBLE_WEIGHT else ""
    if len(held) <= _LARGEST:
        return f"The portfolio holds {leaders}{cash}."
    some = "all" if len(held) == len(best.weights) else f"{len(held):,} of the"
    return f"The portfolio holds {some} {len(best.weights):,} assets, led by {leaders}{cash}."


def _outlook(result: Comparison, horizon: str) -> list[str]:
    best, held_out = result.decision.portfolio, result.cross_validated_cvar
    tail, cvar = level_text(1 - best.confidence), best.cvar if held_out is None else held_out
    source = f" That CVaR is cross-validated; in sample it is {percent(best.cvar)}."
    return [
        f"Over {horizon} the portfolio is expected to {'earn' if best.expected_return >= 0 else 'lose'} "
        f"{percent(abs(best.expected_return))}, and in the worst {tail} of scenarios it "
        f"{'loses' if cvar >= 0 else 'still gains'} {percent(abs(cvar))} on average."
        + ("" if held_out is None else source),
        *history_in_words(result, horizon),
    ]


def history_in_words(result: Comparison, horizon: str) -> list[str]:
    """A sentence on the weights' historical return and risk, if the horizon is longer than a month."""
    if (past := result.history_figures) is None:
        return []
    return [
        f"In the whole history, over every span of {horizon} that ended from {day(past['first'])} to "
        f"{day(past['last'])}, the same weights returned {percent(past['expected_return'])} on average, with "
        f"a CVaR of {percent(past['cvar'])} and a worst loss of {percent(past['worst_loss'])}."
    ]


def _against_markowitz(result: Comparison) -> list[str]:
    best, rival = result.decision.portfolio, result.markowitz
    if rival is None:
        return []
    if (rival.weights - best.weights).abs().max() < NEGLIGIBLE_WEIGHT:
        return ["Markowitz's portfolio of the same expected return is identical."]
    return [
        f"Markowitz's portfolio of the same expected return has a CVaR of {percent(rival.cvar)} against this "
        f"one's {percent(best.cvar)}, and a volatility of {percent(rival.volatility)} against "
        f"{percent(best.volatility)}."
    ]


def _basis(result: Comparison, periods_per_year: float) -> str:
    request = result.decision.outlook.sample.request
    dates, today = request.history.index, result.decision.date
    updated = f", and carried forward to {day(today)}" if dates[-1] < today else ""
    return (
        f"The scenarios come from the {request.model.kind} model, fitted to "
        f"{span(len(dates), periods_per_year)} from {day(dates[0])} to {day(dates[-1])}{updated}."
    )


def _capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def _key_figures(result: Comparison, horizon: str, horizons: float) -> list[KeyFigure]:
    best, over = result.decision.portfolio, f"over {horizon}"
    risk = percent(best.risk) if result._risk_is_a_return else formatted(best.risk, ".3g")
    usual = best.measure in (CVaR(best.confidence), VaR(best.confidence))
    annual_return, annual_volatility = best.annualised(horizons)
    held_out, label = result.cross_validated_cvar, f"Cross-validated CVaR {level_text(best.confidence)}"
    validated = [] if held_out is None else [KeyFigure(label, percent(held_out), over)]
    over += ", in sample" if validated else ""
    return [
        *validated,
        *([] if usual else [KeyFigure(_capitalised(best.measure.label), risk, "the measure optimised")]),
        KeyFigure(
            "Expected return", percent(best.expected_return), f"{over}; {percent(annual_return, 1)} a year"
        ),
        KeyFigure(f"CVaR {level_text(best.confidence)}", percent(best.cvar), over),
        KeyFigure(f"VaR {level_text(best.confidence)}", percent(best.var), over),
        KeyFigure("Volatility", percent(best.volatility), f"{over}; {percent(annual_volatility, 1)} a year"),
    ]


def _weights(result: Comparison, horizon: str) -> Section:
    best = result.decision.portfolio
    weights = pd.DataFrame({name: portfolio.weights for name, portfolio in _portfolios(result).items()})
    blocks: list[Block] = [Chart(plot_weights(weights), "Weights")]
    table = largest_first(weights)
    if best.risk > 0:
        shares = pd.DataFrame({"Weight": best.weights, "Share of risk": best.contributions / best.risk})
        title = f"Contributions to {best.measure.label} over {horizon}"
        blocks.append(Chart(plot_weights(shares, x="Share of the total", colours=(BLUE, RED)), title))
        table.insert(1, "Share of risk", shares["Share of risk"].reindex(table.index))
    table = table.rename_axis(None)
    return Section(
        "What it holds", [*blocks, Table(table, formats=percent, most_rows=25, rest="summary.json")]
    )


def _risk(result: Comparison, horizon: str, horizons: float) -> Section:
    best, scenarios = result.decision.portfolio, result.decision.outlook.scenarios
    gross = scenarios.returns @ best.weights
    # Costs and interest shift every scenario equally. The shift is the gap between gross and net VaR.
    net = gross + VaR(best.confidence).of_losses(*as_losses(gross, scenarios.probabilities)) - best.var
    figure = plot_losses(net, scenarios.probabilities, confidence=best.confidence, horizon=horizon)
    caption = (
        "The red bars lie beyond the VaR, and the CVaR (expected shortfall) is their mean. "
        "The first and last bars include all the scenarios beyond them."
    )
    figures = {name: _figures(each, best, horizon, horizons) for name, each in _portfolios(result).items()}
    same = "Both portfolios are measured on the same scenarios. " if result.markowitz else ""
    meaning = "Effective assets is the squared gross exposure over the sum of the squared weights."
    return Section(
        "What it could lose",
        [
            Chart(figure, "The distribution of the loss", caption),
            _out_of_sample(result),
            Table(pd.DataFrame(figures), "Return and risk", same + meaning),
        ],
    )


def _figures(portfolio: Portfolio, best: Portfolio, horizon: str, horizons: float) -> dict[str, str]:
    annual_return, annual_volatility = portfolio.annualised(horizons)
    squares, gross = (portfolio.weights**2).sum(), portfolio.weights.abs().sum()
    figures = {
        f"Expected return, {horizon}": percent(portfolio.expected_return, 3),
        f"CVaR {level_text(best.confidence)}, {horizon}": percent(portfolio.cvar, 3),
        f"VaR {level_text(best.confidence)}, {horizon}": percent(portfolio.var, 3),
        f"Volatility, {horizon}": percent(portfolio.volatility, 3),
        "Expected return a year": percent(annual_return),
        "Volatility a year": percent(annual_volatility),
        "Return over volatility, a year": number(
            annual_return / annual_volatility if annual_volatility > 1e-12 else None
        ),
        "Assets held": f"{len(_held(portfolio)):,}",
        "Effective assets": number(gross**2 / squares if squares else None, 1),
    }
    extras = {"Cash": (best.cash, portfolio.cash), f"Trading costs, {horizon}": (best.costs, portfolio.costs)}
    return figures | {name: percent(value, 3) for name, (shown, value) in extras.items() if shown}


def _out_of_sample(result: Comparison) -> str | None:
    fresh = result.fresh_cvar
    if fresh is None:
        return None
    return (
        "The scenarios that chose the weights understate the risk. On fresh scenarios the CVaR is "
        f"{percent(fresh.estimate)}, with a {fresh.coverage:.0%} interval of {percent(fresh.lower)} to "
        f"{percent(fresh.upper)}. The interval covers simulation error, but not model error."
    )


def _frontiers(result: Comparison, horizon: str) -> Section:
    best = result.decision.portfolio
    both = {"Mean-CVaR": result.cvar_frontier, _MARKOWITZ: result.markowitz_frontier}
    lines = {name: line for name, line in both.items() if line is not None and len(line) > 1}
    if not lines:
        return Section("Frontiers", [])
    curves = {name: line.figures for name, line in lines.items()}
    blocks: list[Block] = [
        "Each frontier has the least risk, by its own measure, at every expected return. Where the two lie "
        "together, the choice of measure matters little."
    ]
    for risk, name, title in (
        ("cvar", f"CVaR {level_text(best.confidence)}", "In CVaR"),
        ("volatility", None, "In volatility"),
    ):
        mark = {_OWN: (getattr(best, risk), best.expected_return)}
        blocks.append(Chart(plot_frontiers(curves, risk, marks=mark, risk_name=name, horizon=horizon), title))
    if line := lines.get("Mean-CVaR"):
        weights = line.weights.set_axis(line.figures["expected_return"])
        figure = plot_allocation(weights, x=f"Expected return over {horizon}")
        blocks.append(
            Chart(figure, "Allocation along the mean-CVaR frontier", "frontier.csv has both frontiers.")
        )
    return Section("Frontiers", blocks)


def _constraints(best: Portfolio, horizon: str) -> Section:
    at_zero = [each.limit == 0 and best.weights.get(each.asset) == 0 for each in best._binding]
    binding = best.binding.assign(unheld=at_zero).astype({"unheld": bool})
    binding = binding.sort_values("shadow_price", key=abs, ascending=False, kind="stable")
    binding = binding.rename(lambda text: _capitalised(text).replace(">=", "≥").replace("<=", "≤"))

    def table(rows: pd.DataFrame) -> Table:
        columns = {"shadow_price": ("Shadow price", "+.3g")}
        return named_table(rows, columns, most_rows=15, rest="summary.json")

    lead = (
        f"These limits are met exactly. A shadow price is the change in the objective over {horizon} for "
        "each unit that the limit rises."
    )
    blocks: list[Block] = [
        lead,
        table(binding[~binding["unheld"]]),
        Details("Assets held at zero", [table(binding[binding["unheld"]])]),
    ]
    return Section("Binding constraints", blocks if len(binding) else ["No constraint binds."])

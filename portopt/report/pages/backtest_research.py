"""The sections of a backtest's report on its sweep, and on where its return came from."""

import pandas as pd

from portopt.backtesting import Backtest
from portopt.backtesting.attribution import CASH, COSTS
from portopt.backtesting.runs import MAIN, SELECTED
from portopt.backtesting.wording import METRICS, SWEPT, heading, tell_overfitting
from portopt.report.figures.backtest import plot_selections
from portopt.report.formats import day, number, percent
from portopt.report.page import Block, Chart, Details, Section, Table

_MOST_PARTS = 14
_SPLITS = {
    "side": "By side",
    "group": "By group",
    "factor": "By factor",
    "asset": "By asset",
    "cost": "Costs by kind",
}


def sweep_findings(result: Backtest) -> list[str]:
    """Sentences on the result of walk-forward selection, and on the tests of overfitting."""
    findings = []
    if result.selections is not None and len(result.selections):
        first = result.selections["date"].iloc[0]
        dates = result.returns.index
        metrics = result.between(dates[dates > first][0]).metrics
        selected, own = metrics.loc[SELECTED], metrics.loc[MAIN]
        findings.append(
            f"From {day(first)}, walk-forward selection among the settings returned "
            f"{percent(selected['annual_return'], 1)} a year with a Sharpe ratio of "
            f"{number(selected['annual_sharpe'])}, against {percent(own['annual_return'], 1)} and "
            f"{number(own['annual_sharpe'])} for the strategy."
        )
    if result.overfitting:
        findings.append(tell_overfitting(result.overfitting, len(result.sweep_settings)))
    return findings


def sweep_section(result: Backtest, period: str) -> Section:
    """Each setting's figures, and the settings that the selected strategy held."""
    if result.sweep_settings.empty:
        return Section("Sweep", [])
    sweep = result.sweep
    shown = {name: (heading(name, period), METRICS[name][1]) for name in SWEPT}
    for name in sweep.columns[sweep.columns.str.startswith("breach_rate_")]:
        shown[name] = (f"VaR {name.removeprefix('breach_rate_')}% breached", ".2%")
    table = sweep[[*result.sweep_settings, *shown]].rename(columns={name: shown[name][0] for name in shown})
    if result.overfitting:
        behind = ~table.index.isin(result.overfitting.confidence_set)
        verdicts = ["worse" if each else "within noise" for each in behind]
        table.insert(result.sweep_settings.shape[1], "Against the best", verdicts)
    # A dotted key could not wrap, and would push the figures off the page.
    table = table.rename(columns={key: key.replace(".", " ") for key in result.sweep_settings})
    caption = "The best row is known only in hindsight. It could not have been chosen at the start."
    blocks: list[Block] = [
        Table(
            table, "Each setting", caption, dict(shown.values()), index=False, most_rows=60, rest="sweep.csv"
        )
    ]
    if result.selections is not None:
        figure = plot_selections(result.selections.set_index("date")["setting"], result.returns.index[-1])
        caption = "Until the first choice, the configured strategy was held. Each switch paid trading costs."
        choices = result.selections[["date", "setting"]].rename(columns=str.capitalize)
        blocks += [
            Chart(figure, "The setting that the selected strategy held", caption),
            Details("Each choice", [Table(choices, index=False, rest="selections.csv")]),
        ]
    return Section("Sweep", blocks)


def attribution_section(result: Backtest, period: str) -> Section:
    """The attribution of return and CVaR by side, group, factor, asset and cost, and the active return."""
    splits = dict(list(result.attributions[result.attributions["strategy"] == MAIN].groupby("by")))
    if not (splits["side"].query("part == 'short'")["return"]).any():
        del splits["side"]
    kinds = splits.pop("cost").query("part not in ['positions', 'cash']")
    if len(kinds) > 1:
        splits["cost"] = kinds.assign(part=kinds["part"].str.replace("_", " "))
    headings = {"return": "Return", "cvar": heading("cvar_95", period)}
    formats = {headings["return"]: ".2%", headings["cvar"]: ".3%"}
    blocks: list[Block] = [
        "A part's return is the money that it made over the whole period, as a share of the starting value. "
        f"Its CVaR is its mean loss in the strategy's worst {period}s. attribution.csv has every part."
    ]
    for by in filter(splits.__contains__, _SPLITS):
        parts = _abridged(splits[by].set_index("part")[list(headings)])
        blocks.append(Table(parts.rename(columns=headings), _SPLITS[by], formats=formats))
    if result.active_return is not None:
        caption = (
            "Allocation is the gain from holding more or less of a group than the benchmark. Selection is "
            "the gain from the assets held within it. They add up to the difference in compounded return."
        )
        parts = _abridged(result.active_return).rename(columns=str.capitalize)
        blocks.append(Table(parts, "Active return against the benchmark", caption, ".2%"))
    return Section("Attribution", blocks)


def _abridged(parts: pd.DataFrame) -> pd.DataFrame:
    """The largest parts from best to worst, then the sum of the others, cash and costs, and the total."""
    last = parts.index.isin(["residual", CASH, COSTS])
    ranked = parts[~last].sort_values(parts.columns[0], key=abs, ascending=False)
    shown, others = ranked.iloc[:_MOST_PARTS], ranked.iloc[_MOST_PARTS:]
    rest = [others.sum().to_frame(f"{len(others)} others").T] if len(others) else []
    rows = [
        shown.sort_values(parts.columns[0], ascending=False),
        *rest,
        parts[last],
        parts.sum().to_frame("Total").T,
    ]
    return pd.concat(rows).rename_axis(None)

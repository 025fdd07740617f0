"""The report of a plan, written for the client."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from portopt.core.text import level_text
from portopt.planning.objectives import MeanCVaR, ReachGoal
from portopt.planning.study import BLOCK_YEARS, Study
from portopt.report.figures.plan import plot_fan, plot_policy, plot_trade_off
from portopt.report.formats import counted, day, percent, period_name
from portopt.report.page import Block, Bullets, Chart, KeyFigure, Page, Section, Table
from portopt.stats.wording import in_words

_CASES = {
    "plan": "This plan",
    "fixed_mix": "Best fixed mix",
    "glide_path": "Straight glide path",
    "assumed": "As assumed",
    "lognormal": "Bell-curve returns",
    "history": "Stretches of history",
    "lower_returns": "Returns 1 point lower",
}


class PlanReport:
    """The sentences, tables and charts of a study."""

    def __init__(self, study: Study) -> None:
        self.study, self.plan, self.section = study, study.plan, study.market.section
        section, objective = self.section, self.section.objective
        self.figures, self.per_year = study.outcome.figures, section.per_year
        self.step = period_name(self.per_year)
        years = np.arange(section.steps + 1) / self.per_year + (section.age or 0)
        self.years = pd.Index(years, name="Age" if section.age else "Years from now")
        self.end = f"at age {years[-1]:.3g}" if section.age else f"after {counted(section.steps, self.step)}"
        self.goal = objective.goal if isinstance(objective, ReachGoal) else None
        self.worst = f"worst {level_text(1 - getattr(objective, 'confidence', 0.95))}"
        self.flows, self.least, self.most = section.schedule()
        # A saver with no goal cannot fail, so a chance of success would say nothing.
        self.can_fail = bool(self.goal or (self.flows < self.least).any())

    def money(self, amount: float, digits: int = 3) -> str:
        """An amount to a few significant digits, since a forecast has no more."""
        rounded = abs(float(f"{amount:.{digits}g}"))
        sign, decimals = "-" if amount < -0.005 else "", 2 if rounded > 0.005 and round(rounded, 2) % 1 else 0
        return f"{sign}{self.section.currency}{rounded:,.{decimals}f}"

    def _answer(self) -> list[str]:
        estimate, weights = self.figures["estimate"], self.plan.weights
        aim = (
            f"having {self.money(self.goal, 12)} or more {self.end}"
            if self.goal
            else "paying every withdrawal"
        )
        others = self.study.stresses["success"].drop("assumed")
        spread = " to ".join(dict.fromkeys(map(_chance, (others.min(), others.max()))))
        chance = (
            f"The chance of {aim} is {_chance(estimate['success'])}, and {spread} under other assumptions."
        )
        spend = f", and spend {self.money(self.plan.spending, 4)} this {self.step}" if self.most[0] else ""
        worst = estimate["worst_wealth"]
        bad = f"fall short by {self.money(-worst)}" if worst < 0 else f"leave {self.money(worst)}"
        return [
            f"Hold {_mix(weights)} now{spend}.",
            *([chance] if self.can_fail else []),
            f"In the middle outcome you have {self.money(estimate['median_wealth'])} {self.end}.",
            f"The {self.worst} of outcomes {bad} on average.",
        ]

    def _today(self) -> Table:
        weights = self.plan.weights[self.plan.weights.abs() >= 0.0005]
        invested = max(self.section.wealth + self.flows[0] - self.plan.spending, 0)
        columns = {
            "Share": weights.map("{:.1%}".format),
            "Amount": (weights * invested).apply(self.money, digits=4),
        }
        return Table(pd.DataFrame(columns), "Today's mix", "Amounts are after today's payments in and out.")

    def _comparison(self) -> Table:
        fixed, glide = self.study.alternatives.values()
        last = glide.at(self.section.steps - 1, 1e15).iloc[0, :-1]
        caption = (
            f"The best fixed mix always holds {_mix(fixed.weights)}. The glide path moves in even steps from "
            f"{_mix(glide.weights)} to {_mix(last)}, whatever markets do."
        )
        return self._cases(self.study.comparison, "This plan and two simpler ones", caption)

    def _stresses(self) -> Table:
        caption = "The plan is the same in every row. In the last, yearly returns are 1 point lower."
        if "history" in self.study.stresses.index:
            caption += (
                f" 'Stretches of history' replays past periods of about {BLOCK_YEARS} years, with their "
                "booms and crashes. They are adjusted to the returns and volatilities assumed below."
            )
        return self._cases(self.study.stresses, "The same plan in other markets", caption)

    def _cases(self, cases: pd.DataFrame, title: str, caption: str) -> Table:
        def cell(name: str, row: pd.Series) -> str:
            margin = (row[f"{name}_high"] - row[f"{name}_low"]) / 2
            if name == "success":
                return f"{percent(row[name], 1)} ± {100 * margin:.1f}"
            # The margin also covers the rounding of the amount beside it.
            margin += abs(row[name] - float(f"{row[name]:.3g}"))
            return f"{self.money(row[name])} ± {self.money(round(margin, 2), 1)}"

        headings = {
            "success": self.can_fail and "Chance of success",
            "mean_spending": (self.most > self.least).any() and "Average spending",
            "median_wealth": "Middle outcome",
            "worst_wealth": self.worst.capitalize(),
        }
        columns = {
            text: [cell(name, row) for _, row in cases.iterrows()] for name, text in headings.items() if text
        }
        return Table(pd.DataFrame(columns, cases.index.map(_CASES)), title, caption)

    def page(self) -> Page:
        estimate = self.figures["estimate"]
        lowest = f"{_chance(self.study.stresses['success'].min())} in the worst market tested"
        chance = KeyFigure("Chance of success", _chance(estimate["success"]), lowest)
        average = f"{self.money(estimate['mean_spending'])} a {self.step} on average"
        spending = KeyFigure(f"Spending this {self.step}", self.money(self.plan.spending, 4), average)
        return Page(
            "Financial plan",
            f"{self.money(self.section.wealth, 12)} over {counted(self.section.steps, self.step)}"
            " · every amount is in today's money",
            answer=self._answer(),
            warnings=self.plan.warnings,
            key_figures=[
                *([chance] if self.can_fail else []),
                *([spending] if self.most.any() else []),
                KeyFigure("Middle outcome", self.money(estimate["median_wealth"]), f"wealth {self.end}"),
                KeyFigure(self.worst.capitalize(), self.money(estimate["worst_wealth"]), "on average"),
            ],
            sections=[
                Section("What to do now", [self._today()]),
                Section("What may happen", self._fans()),
                Section("What to do later", self._policy()),
                Section("The trade-off", self._trade_off()),
                Section("How it compares", [self._comparison(), self._stresses()]),
                Section("What this assumes", [self._assets(), Bullets(self._assumptions())]),
            ],
            notes=self.plan.notes,
        )

    def _fans(self) -> list[Block]:
        outcome, currency = self.study.outcome, self.section.currency
        caption = "One outcome in 20 is above the shaded range, and one in 20 is below it."
        if outcome.ruined.any():
            caption += " Wealth below zero is a shortfall, which would have to come from elsewhere."
        wealth = plot_fan(outcome.wealth, self.years, currency, self.goal)
        charts: list[Block] = [Chart(wealth, "Wealth", caption)]
        if self.most.any():
            # The objective borrows to pay the minimum spending. The chart shows only what savings can pay.
            paid = outcome.spending.clip(upper=(outcome.wealth.iloc[:, :-1] + self.flows).clip(lower=0))
            figure = plot_fan(paid, self.years[:-1], currency)
            charts.append(
                Chart(figure, f"Spending each {self.step}", "Spending stops if the money runs out.")
            )
        return charts

    def _policy(self) -> list[Block]:
        wealth, mixes, currency = self.study.outcome.wealth, self.plan.mixes, self.section.currency
        top = max(1.3 * wealth.quantile(0.75).max(), self.goal or 0, np.abs(self.flows).max())
        edges, median = np.linspace(0, top, 121), wealth.median().set_axis(self.years)
        rows = np.stack([self.plan.at(step, edges[1:]) for step in range(self.section.steps)], axis=1)
        covariance = self.plan.scenarios.returns.cov().to_numpy() * self.per_year
        riskiest = covariance.diagonal().argmax()
        shares = mixes.iloc[:, riskiest].round(3)
        if shares.is_monotonic_increasing and shares.nunique() > len(mixes) / 2:
            title, shown = f"Share in {mixes.columns[riskiest]}", rows[..., riskiest]
        else:
            variance = (rows[..., :-1] @ covariance * rows[..., :-1]).sum(axis=-1)
            title, shown = "Yearly volatility of the mix", np.sqrt(variance.clip(0))
        charts: list[Block] = [
            f"Each {self.step}, find the date and your wealth in today's money, and read off what to do.",
            Chart(plot_policy(shown, median, edges, currency, is_money=False), title),
        ]
        if np.ptp(rows[..., -1], axis=0).any():
            figure = plot_policy(rows[..., -1], median, edges, currency, is_money=True)
            charts.append(Chart(figure, f"What to spend in the {self.step}"))
        return charts

    def _trade_off(self) -> list[Block]:
        cases, currency = self.study.trade_off, self.section.currency
        scales, net = cases.index.to_series(), self.flows.mean()
        name, amounts = {
            "spending": (f"Average spending a {self.step}", cases["mean_spending"]),
            "flows": (f"Average paid {'in' if net > 0 else 'out'} a {self.step}", scales * abs(net)),
            "wealth": ("Wealth today", scales * self.section.wealth),
        }[self.study.varied]
        first = ("success", "Chance of success") if self.can_fail else ("median_wealth", "Middle outcome")
        return [
            "Each blue point is a new plan, with your amounts 15% or 30% lower or higher.",
            *(
                Chart(plot_trade_off(amounts.rename(name), cases[key], currency, key != "success"), title)
                for key, title in (first, ("worst_wealth", f"Average final wealth in the {self.worst}"))
            ),
        ]

    def _assets(self) -> Table:
        returns, market = self.plan.scenarios.returns, self.study.market
        mean, variation = (1 + returns.mean()) ** self.per_year, returns.std() / (1 + returns.mean())
        is_stated = [each.expected_return is not None for each in self.section.assets.values()]
        columns = {
            "Average return": mean - 1,
            "After inflation and fee": mean * (1 - self.section.fee) / (1 + self.section.inflation) - 1,
            "Volatility": mean * np.sqrt((1 + variation**2) ** self.per_year - 1),
            "Average from": np.where(is_stated, "assumption", "history"),
            "Ups and downs from": np.where(returns.columns.isin(market.history), "history", "bell curve"),
        }
        caption = "Volatility is how far a year's return typically lies from the average."
        if not market.history.empty:
            caption += " The history runs from {} to {}.".format(*map(day, market.history.index[[0, -1]]))
        if self.study.shrinks_means and not all(is_stated):
            caption += " Averages from history are pulled towards each other, as past gaps are partly luck."
        return Table(pd.DataFrame(columns), "Yearly returns", caption, ".1%")

    def _assumptions(self) -> list[str]:
        section, lines = self.section, []
        for flow, when in self._runs(self.flows):
            if flow:
                lines.append(
                    f"You {'pay in' if flow > 0 else 'take out'} {self.money(abs(flow), 12)} {when}."
                )
        for limits, when in self._runs(list(zip(self.least, self.most, strict=True))):
            amount = " to ".join(dict.fromkeys(self.money(each, 12) for each in limits))
            lines += [f"You spend {amount} {when}."] * any(limits)
        for name, row in section.correlations.items():
            lines += [f"The correlation of {name} and {other} is {value:g}." for other, value in row.items()]
        aim = "the greatest chance of success"
        if isinstance(section.objective, MeanCVaR):
            gain = "high spending" if section.spending else "growth"
            aim = f"{gain}, while it guards against the {self.worst} of outcomes"
            if section.objective.reserve:
                aim += f" and against leaving less than {self.money(section.objective.reserve, 12)}"
        return [
            f"The plan aims for {aim}.",
            *lines,
            f"Prices rise by {section.inflation:.1%} a year, and every amount rises with them. Fees take "
            f"{section.fee:.2%} of wealth a year.",
            f"The mix is reset at the start of each {self.step}. The most cautious mix is "
            f"{_mix(self.plan.mixes.iloc[0])}. The boldest is {_mix(self.plan.mixes.iloc[-1])}.",
            "Taxes, trading costs and the chance of dying earlier or living longer are left out.",
            f"The figures come from {len(self.study.outcome.wealth):,} simulated futures that were not used "
            "to make the plan. The ± beside a figure is a 95% interval for that simulation's noise. It "
            "does not cover wrong assumptions, and no figure is a promise.",
        ]

    def _runs(self, values: Any) -> Iterator[tuple[Any, str]]:
        """Each run of equal values, with its dates in words."""
        unit = "at age" if self.section.age else "in year"
        for value, run in itertools.groupby(range(len(values)), lambda step: values[step]):
            steps = list(run)
            first, last = (int(self.years[step]) + (not self.section.age) for step in (steps[0], steps[-1]))
            dates = f"{unit} {first}" if first == last else f"{unit}s {first} to {last}"
            yield value, f"a {self.step} {dates}" if len(steps) > 1 else dates


def _chance(share: float) -> str:
    """A probability in words. It is never 100%, as a simulation cannot show certainty."""
    return "over 99%" if share > 0.99 else "under 1%" if 0 < share < 0.01 else percent(share, 0)


def _mix(weights: pd.Series) -> str:
    held = weights[weights.abs() >= 0.005].sort_values(ascending=False)
    # The largest remainders are rounded up, so that the parts keep their sum.
    shares, rest = divmod((100 * held).round(6), 1)
    shares += rest.rank(method="first", ascending=False) <= round(rest.sum())
    return in_words(f"{share:.0f}% {name}" for name, share in shares.items())

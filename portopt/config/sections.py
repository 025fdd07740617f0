"""The keys of a configuration file: those of a `Strategy`, the data, and a section per command."""

from dataclasses import field
from typing import Any

from portopt.backtesting import BacktestOptions
from portopt.backtesting.runs import all_runs, main_run
from portopt.core.limits import Limits
from portopt.core.spec import Spec, stated_options
from portopt.data import DataSource, MarketData
from portopt.data.dated_files import check_file_options
from portopt.diagnostics import DiagnoseOptions, RiskReviewOptions
from portopt.errors import ConfigError
from portopt.planning.assumptions import PlanSection
from portopt.rebalancing import RebalanceOptions
from portopt.strategy.decision import Date, Strategy
from portopt.strategy.options import strategy_options


class ReportOptions(Spec):
    """Your own words on every report. They are shown as plain text, never as HTML.

    Parameters
    ----------
    title
        The heading, such as the name of the fund. The report's own title moves to the line below it.
    footer
        Text for the foot of the page, such as a disclaimer. Line breaks are kept.
    """

    title: str | None = None
    footer: str | None = None


class Config(Strategy):
    """A whole configuration file. It is a `Strategy`, and can be passed wherever one is taken.

    Parameters
    ----------
    data
        The price or return files. Only a plan whose assets are all assumptions can do without.
    backtest
        The options of ``portopt backtest``.
    sweep
        Values to try in a backtest, by dotted key.
    rebalance
        The options of ``portopt rebalance`` and ``portopt history``.
    diagnose
        The options of ``portopt diagnose``.
    risk
        The options of ``portopt risk``.
    plan
        The options of ``portopt plan``.
    report
        The title and the footer of every command's report.
    """

    data: DataSource | None = field(default=None, kw_only=True)
    backtest: BacktestOptions = BacktestOptions()
    sweep: dict[str, tuple[Any, ...]] = field(default_factory=dict)
    rebalance: RebalanceOptions = RebalanceOptions()
    diagnose: DiagnoseOptions = DiagnoseOptions()
    risk: RiskReviewOptions = RiskReviewOptions()
    plan: PlanSection | None = None
    report: ReportOptions = ReportOptions()
    limits: Limits = Limits()

    def _validate(self) -> None:
        super()._validate()
        if self.data or not self.plan:
            object.__setattr__(self, "data", self.source.replace(limits=self.limits))
        live = self.rebalance
        live_rules = live.lot_size, live.min_trade, live.fee_per_order, live.contract_size
        object.__setattr__(self, "backtest", self.backtest.replace(live_rules=live_rules))
        for run in all_runs(main_run(self, self.backtest), self.sweep)[0].values():
            check_file_options(run)

    @property
    def strategy(self) -> Strategy:
        """The keys that decide the weights, without the rest."""
        stated = stated_options(self) | {"limits"}
        return Strategy(**{name: value for name, value in strategy_options(self).items() if name in stated})

    @property
    def source(self) -> DataSource:
        """The `data` section, or an error if there is none."""
        if self.data is None:
            raise ConfigError("this key is required, as in data: {path: prices.csv}", ("data", "path"))
        return self.data

    def load_data(self, as_of: Date = None) -> MarketData:
        """Read the data, up to `as_of` if given."""
        return self.source.load(as_of=as_of)

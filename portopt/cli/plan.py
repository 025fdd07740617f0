"""``portopt plan``."""

import datetime

import numpy as np
import pandas as pd

from portopt.cli.job import Job, Output
from portopt.core.spec import stated_options
from portopt.errors import ConfigError
from portopt.models import BlockBootstrap
from portopt.planning.assumptions import market_of
from portopt.planning.study import Study, study
from portopt.report.pages.plan import PlanReport


def run(job: Job) -> Output:
    config, section = job.config, job.config.plan
    if section is None:
        raise ConfigError("add this section, with at least wealth, steps and objective", ("plan",))
    if not (section.mixes or section.constraints):
        limits = tuple(each for each in config.constraints if not each.needs_holdings)
        section = section.replace(constraints=limits)
    data = config.load_data() if config.data else None
    returns = data.returns if data else pd.DataFrame()
    market = market_of(section, returns, data.periods_per_year if data else section.per_year)
    cells = config.scenarios * len(market.section.assets) * market.periods
    config.limits.enforce("scenario_cells", cells, "scenarios x assets x step")
    job.terminal.progress("Planning")
    model = config.model if "model" in stated_options(config) else BlockBootstrap()
    found = study(market, model, config.scenarios, config.seed)
    plan = found.plan
    cases = {"comparison": found.comparison, "stresses": found.stresses, "trade_off": found.trade_off}
    results = {
        "weights": plan.weights,
        "spending": plan.spending,
        "value": found.outcome.figures["estimate"].get("value", plan.value),
        "figures": found.outcome.figures.to_dict("index"),
        "fixed_mix": found.alternatives["fixed_mix"].weights,
        **{name: each.to_dict("index") for name, each in cases.items()},
        "notes": [*(data.notes if data else ()), *plan.notes],
    }
    tables = {
        "weights": plan.weights.rename_axis("asset").reset_index(),
        "targets": _targets(plan.weights, returns),
        "policy": _policy(found),
        **{name: each.rename_axis("case").reset_index() for name, each in cases.items()},
    }
    job.terminal.progress("Writing the report")
    page = PlanReport(found).page()
    summary = job.summary(data, results, (*(data.warnings if data else ()), *plan.warnings))
    shown = page.tables("What to do now", "How it compares")
    return job.publish(summary, page, tables, ["\n".join(page.answer), *shown])


def _targets(weights: pd.Series, returns: pd.DataFrame) -> pd.DataFrame:
    """Today's mix as target weights for the live job, which trades when it sees a new date.

    The first row is dated at the end of the data, for a job whose prices are not current. The second is dated
    on the last weekday, so that a plan made on old data still counts as new. Cash is left implied.
    """
    held = weights.drop(
        [name for name in weights.index if str(name).lower() == "cash" and name not in returns]
    )
    first = returns.index[-1].date() if len(returns) else datetime.date(1970, 1, 1)
    last_weekday = (pd.Timestamp.today() - pd.offsets.BDay()).date()
    return pd.DataFrame([{"date": date, **held} for date in sorted({first, max(first, last_weekday)})])


def _policy(found: Study) -> pd.DataFrame:
    """The policy at round amounts that cover nearly all the paths, and at today's wealth."""
    highest = max(found.outcome.wealth.quantile(0.99).max(), found.plan.options.schedule()[0].max())
    levels = [float(f"{each:.2g}") for each in np.geomspace(highest / 200, highest, 100)]
    levels = sorted({*levels, found.plan.options.wealth})
    steps = {step: found.plan.at(step, levels) for step in range(found.plan.options.steps)}
    return pd.concat(steps, names=["step"]).round(6).reset_index(allow_duplicates=True)

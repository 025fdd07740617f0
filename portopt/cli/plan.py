"""``portopt plan``."""

import numpy as np
import pandas as pd

from portopt.cli.job import Job, Output
from portopt.cli.terminal import table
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
    data = config.load_data()
    market = market_of(section, data.returns, data.periods_per_year)
    config.limits.enforce(
        "scenario_cells",
        config.scenarios * len(market.section.assets) * market.periods,
        "scenarios x assets x step",
    )
    job.terminal.progress("Planning")
    model = config.model if "model" in stated_options(config) else BlockBootstrap()
    found = study(market, model, config.scenarios, config.seed)
    plan, report = found.plan, PlanReport(found)
    cases = {"comparison": found.comparison, "stresses": found.stresses, "trade_off": found.trade_off}
    cases = {name: each.set_axis(each.columns.map(_flat), axis=1) for name, each in cases.items()}
    results = {
        "weights": plan.weights,
        "spending": plan.spending,
        "value": found.outcome.figures["estimate"].get("value", plan.value),
        "figures": found.outcome.figures.to_dict("index"),
        "fixed_mix": found.alternatives["fixed_mix"].weights,
        **{name: each.to_dict("index") for name, each in cases.items()},
        "notes": [*data.notes, *plan.notes],
    }
    # To the live job, cash is whatever the targets leave.
    targets = plan.weights[
        [str(name).lower() != "cash" or name in data.returns for name in plan.weights.index]
    ]
    tables = {
        "weights": plan.weights.rename_axis("asset").reset_index(),
        "targets": pd.DataFrame([{"date": data.returns.index[-1].date(), **targets}]),
        "policy": _policy(found),
        **{name: each.rename_axis("case").reset_index() for name, each in cases.items()},
    }
    job.terminal.progress("Writing the report")
    shown = (
        table(each.frame, each.title) for each in (report.today(), report.comparison(), report.stresses())
    )
    summary = job.summary(data, results, (*data.warnings, *plan.warnings))
    return job.publish(summary, report.page(), tables, ["\n".join(report.answer()), *shown])


def _flat(column: tuple[str, str]) -> str:
    return "_".join(column).removesuffix("_estimate")


def _policy(found: Study) -> pd.DataFrame:
    """The policy at round amounts that cover nearly all the paths, and at today's wealth."""
    highest = max(found.outcome.wealth.quantile(0.99).max(), found.plan.options.schedule()[0].max())
    levels = [float(f"{each:.2g}") for each in np.geomspace(highest / 200, highest, 100)]
    levels = sorted({*levels, found.plan.options.wealth})
    steps = {step: found.plan.at(step, levels) for step in range(found.plan.options.steps)}
    return pd.concat(steps, names=["step"]).round(6).reset_index(allow_duplicates=True)

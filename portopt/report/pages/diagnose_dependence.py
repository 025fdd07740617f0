"""The parts of the diagnostics report that deal with pairs and vines."""

from collections.abc import Iterable

import pandas as pd

from portopt.diagnostics import Diagnosis
from portopt.diagnostics.diagnosis.result import Pair
from portopt.models.vine import FittedVine
from portopt.report.figures.pair import family_name, plot_chi, plot_contours, plot_kendall, plot_lambda
from portopt.report.figures.vine import MOST_NODES, plot_vine_tree
from portopt.report.formats import MISSING, counted, formatted, p_value
from portopt.report.page import Block, Chart, Details, Section, Table, named_table

_MOST_PAIRS = 10
_OPEN_TREES, _MOST_TREES = 2, 6
_TAU_AND_TAILS = {
    "tau": ("Kendall's τ", ".2f"),
    "lower_tail": ("Lower tail", ".2f"),
    "upper_tail": ("Upper tail", ".2f"),
}


def vine_name(structure: str) -> str:
    """``C-vine``, ``D-vine`` or ``R-vine``."""
    return f"{structure.upper()}-vine"


def vine_verdict(result: Diagnosis) -> list[str]:
    """A sentence that compares the model's vine with the others, by Vuong's test with the BIC correction."""
    if result.fitted.vine is None or result.vine_tests.empty:
        return []
    own = result.fitted.vine.structure
    standings: dict[str, list[str]] = {}
    for test in result.vine_tests.query("correction == 'bic'").itertuples():
        if own in (test.first, test.second):
            leads = (test.vuong > 0) == (test.first == own)
            standing = "fits significantly better than" if leads else "fits significantly worse than"
            standing = standing if test.vuong_p < result.options.significance else "cannot be told apart from"
            rival = test.second if test.first == own else test.first
            standings.setdefault(standing, []).append(f"the {vine_name(rival)}")
    clauses = [f"{standing} {' and '.join(rivals)}" for standing, rivals in standings.items()]
    return [f"The {vine_name(own)} that joins the assets {', and '.join(clauses)}."]


def pairs_section(result: Diagnosis) -> Section:
    """The most dependent pairs, and a close look at a few."""
    pairs = result.pairs
    dependent = (pairs["independence_p"] < result.options.significance).sum()
    lead = (
        f"After each asset's own volatility is removed, {dependent:,} of {counted(len(pairs), 'pair')} "
        "are significantly dependent. Lower tail dependence is the probability that one asset crashes when "
        "the other does. The higher it is, the less diversification helps."
    )
    table = named_table(
        pairs.set_axis([f"{first} and {second}" for first, second in pairs.index]),
        {"rho": ("Spearman's rho", ".2f")} | _TAU_AND_TAILS | {"independence_p": ("Independence p", p_value)},
        "The most dependent pairs",
        "Tail dependence is estimated from few observations, so it is rough.",
        most_rows=_MOST_PAIRS,
        rest="pairs.csv",
    )
    blocks: list[Block] = [lead, table]
    for position, pair in enumerate(result.families):
        title = f"{pair[0]} and {pair[1]}"
        blocks += [Details(f"{title}: copula families and plots", _pair(result, pair), open=position == 0)]
    return Section("Pairs", blocks if len(pairs) else [])


def _pair(result: Diagnosis, pair: Pair) -> list[Block]:
    first, second = (result.fitted.uniforms[asset] for asset in pair)
    copula, families = result.copula(pair), result.families[pair]
    best = family_name(copula.family, copula.rotation)
    columns = {"parameters": ("Parameters", _parameters)} | _TAU_AND_TAILS
    columns |= {"aic": ("AIC", ",.1f"), "bic": ("BIC", ",.1f")}
    columns |= {"vuong_score": ("Vuong score", "+d"), "clarke_score": ("Clarke score", "+d")}
    return [
        named_table(
            families.set_axis(list(map(family_name, families["family"], families["rotation"]))),
            columns,
            "Copula families and their rotations, the best by BIC first",
            "A score is the number of copulas that fit significantly worse, minus those that fit better.",
        ),
        Chart(
            plot_contours(first, second, copula),
            "Scatter and contours",
            f"The contours are of the {best} copula.",
        ),
        Chart(plot_lambda(first, second, copula), "Lambda function", "A good fit follows the observed line."),
        Chart(
            plot_chi(first, second),
            "Chi-plot",
            "Under independence, 95% of the points lie between the lines.",
        ),
        Chart(
            plot_kendall(first, second),
            "K-plot",
            "Independent assets follow the dashed line, and perfectly dependent ones the curve.",
        ),
    ]


def _parameters(values: Iterable[float]) -> str:
    return ", ".join(formatted(value, ".2f") for value in values) or MISSING


def vine_section(result: Diagnosis) -> Section:
    """The trees of the model's vine, and the comparison of structures."""
    vine = result.fitted.vine
    if vine is None:
        return Section("The vine", [])
    lead = (
        f"The {vine_name(vine.structure)} builds the joint distribution from pairs. Tree 1 links assets. "
        "Each later tree links the pairs of the tree before, given the assets that they share. Each row "
        "gives the copula between a node and its parent, with Kendall's τ and the tail dependence."
    )
    trees = _trees(vine)
    fits = result.vine_fits.rename(vine_name)
    columns = {"used": ("In the model", ""), "log_likelihood": ("Log-likelihood", ",.1f")}
    columns |= {"n_parameters": ("Parameters", ",d"), "aic": ("AIC", ",.1f"), "bic": ("BIC", ",.1f")}
    shapes = "A C-vine's trees are stars, a D-vine's are paths, and an R-vine's may have any shape."
    return Section(
        "The vine",
        [
            lead,
            *trees[:_OPEN_TREES],
            Details("Later trees", trees[_OPEN_TREES:]),
            named_table(fits, columns, "Structures", f"{shapes} A lower AIC or BIC is better."),
            _vine_tests(result),
        ],
    )


def _trees(vine: FittedVine) -> list[Chart]:
    edges = vine.edges
    linked = edges.loc[edges["family"] != "independence", "tree"].unique().tolist()
    drawn = sorted({1, *linked})[:_MOST_TREES]
    charts = []
    for tree in drawn:
        remarks = ["Only the strongest links are drawn."] if len(vine.assets) - tree >= MOST_NODES else []
        if tree == drawn[-1] and len(drawn) < edges["tree"].max():
            rest = "not drawn" if len(linked) > len(drawn) else "wholly independent"
            remarks.append(f"The other trees are {rest}.")
        caption = " ".join([*remarks, "vine_edges.csv has every link."]) if remarks else ""
        charts.append(Chart(plot_vine_tree(vine, tree), f"Tree {tree}", caption))
    return charts


def _vine_tests(result: Diagnosis) -> Table:
    tests, level = result.vine_tests, result.options.significance

    def favoured(test: str, even: float) -> pd.Series:
        leader = tests["first"].where(tests[test] > even, tests["second"]).map(vine_name)
        return leader.where(tests[f"{test}_p"] < level, "neither")

    table = tests.assign(
        correction=tests["correction"].replace({"aic": "AIC", "bic": "BIC"}),
        by_vuong=favoured("vuong", 0),
        by_clarke=favoured("clarke", len(result.returns) / 2),
    )
    table.index = [
        f"{a.upper()} against {b.upper()}" for a, b in zip(tests["first"], tests["second"], strict=True)
    ]
    columns = {
        "correction": ("Correction", ""),
        "by_vuong": ("Vuong favours", ""),
        "vuong": ("Vuong statistic", ".2f"),
        "vuong_p": ("Vuong p", p_value),
        "by_clarke": ("Clarke favours", ""),
        "clarke": ("Clarke count", ",.0f"),
        "clarke_p": ("Clarke p", p_value),
    }
    caption = (
        "Vuong's test compares the mean log densities. Clarke's test counts the periods in which the first "
        "vine fits better. The corrections penalise parameters. The summary quotes Vuong's test with BIC."
    )
    return named_table(table, columns, "Is one structure really better?", caption)

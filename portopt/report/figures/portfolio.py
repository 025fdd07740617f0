"""Figures of portfolios: their weights, their losses and their frontiers."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from portopt.core.tables import as_labelled, as_pandas
from portopt.report.figures import style
from portopt.report.formats import percent
from portopt.risk.measures.base import as_losses
from portopt.risk.measures.tail import CVaR, VaR

NEGLIGIBLE_WEIGHT = 5e-5
"""A weight below this would be written as 0.00%."""

_BINS = 70
_UNDRAWN_TAIL = 0.999


def largest_first(weights: pd.DataFrame) -> pd.DataFrame:
    """The assets that any column holds, sorted by the first column and then by the next."""
    held = weights.fillna(0.0)
    held = held[(held.abs() >= NEGLIGIBLE_WEIGHT).any(axis=1)]
    return held.iloc[np.lexsort(-held.to_numpy().round(6).T[::-1])]


def plot_weights(
    weights: pd.Series | pd.DataFrame,
    *,
    x: str = "Weight",
    most: int = 20,
    colours: Sequence[str] = style.PALETTE,
) -> Figure:
    """Bars of the weights of one portfolio, or of several.

    Parameters
    ----------
    weights
        By asset, with a column per portfolio. Any fractions will do, such as shares of risk.
    x
        The title of the horizontal axis.
    most
        The number of positions shown, the largest first.
    colours
        One for each portfolio.
    """
    held = largest_first(pd.DataFrame(as_labelled(weights)))
    shown = held[held.abs().max(axis=1).rank(method="first", ascending=False) <= most]
    if len(shown) < len(held):
        x = f"{x} (largest {len(shown)} of {len(held)})"
    assets, portfolios = shown.shape
    figure, axes = style.new_figure(x, height=max(1.0 + assets * (0.17 + 0.04 * portfolios), 1.9), grid="x")
    thickness = 0.76 / portfolios
    for position, ((name, column), colour) in enumerate(zip(shown.items(), itertools.cycle(colours))):
        rows = np.arange(assets) + thickness * (position - (portfolios - 1) / 2)
        label = style.label(name, 30) if portfolios > 1 and assets else None
        axes.barh(rows, column.to_numpy(float), thickness, color=colour, label=label)
    axes.axvline(0, color=style.GREY, linewidth=0.8)
    style.percent_axis(axes.xaxis)
    style.name_axis(axes.yaxis, shown.index)
    style.legend(figure)
    return figure


def plot_losses(
    returns: Any, probabilities: Any = None, *, confidence: float = 0.95, horizon: str = "the horizon"
) -> Figure:
    """The distribution of one portfolio's loss, from its `returns` by scenario, with VaR and CVaR marked.

    The outermost bars also hold the 0.1% of the probability that lies beyond each.

    Parameters
    ----------
    returns, probabilities
        One portfolio's returns, and their probabilities, which are equal by default.
    confidence
        The level of the VaR and CVaR.
    horizon
        What the figure calls the horizon, such as "21 days".
    """
    losses, weights = as_losses(returns, probabilities)
    var, cvar = (measure(confidence).of_losses(losses, weights) for measure in (VaR, CVaR))
    tails = [1 - _UNDRAWN_TAIL, _UNDRAWN_TAIL]
    low, high = np.quantile(losses, tails, weights=weights, method="inverted_cdf")
    high = max(high, cvar)
    width = max(high - low, 1e-4) / min(_BINS, 2 * len(losses) ** 0.5)
    # An edge on the VaR puts every bar wholly inside or outside the tail.
    edges = var + width * np.arange(np.floor((low - var) / width) - 1, np.ceil((high - var) / width) + 1)
    # Rounding can leave the last edge just short of `high`.
    bins = np.searchsorted(edges, np.clip(losses, low, min(high, edges[-1])))
    colours = np.where(edges > var + width / 2, style.RED, style.PALE_BLUE).tolist()
    figure, axes = style.new_figure(f"Loss over {horizon} (gains are negative)", "Probability", wide=True)
    axes.bar(edges - width / 2, np.bincount(bins, weights, len(edges)), 0.9 * width, color=colours)
    for measure, value, dashes in ((VaR, var, "--"), (CVaR, cvar, "-")):
        label = f"{measure(confidence).label}: {percent(value)}"
        axes.axvline(value, color=style.INK, linewidth=1.1, linestyle=dashes, label=label)
    return _in_percent(figure, axes)


def plot_frontiers(
    frontiers: Mapping[str, pd.DataFrame],
    risk: str = "cvar",
    *,
    marks: Mapping[str, tuple[float, float]] | None = None,
    risk_name: str | None = None,
    horizon: str = "the horizon",
) -> Figure:
    """Efficient frontiers, as expected return against risk.

    Parameters
    ----------
    frontiers
        Tables by name, such as `Frontier.figures`, each with a column ``expected_return``.
    risk, risk_name
        The column of the risk, and what the axis calls it.
    marks
        Single portfolios by name, each as (risk, expected return).
    horizon
        What the figure calls the horizon, such as "21 days".
    """
    risk_name = risk_name or {"cvar": "CVaR", "var": "VaR"}.get(risk, risk.capitalize())
    titles = f"{risk_name} over {horizon}", f"Expected return over {horizon}"
    figure, axes = style.new_figure(*titles, height=3.3, grid="both")
    for position, (name, table) in enumerate(frontiers.items()):
        x, y = (np.asarray(as_pandas(table)[column], float) for column in (risk, "expected_return"))
        axes.plot(x, y, "--" if position else "-", linewidth=1.7, label=style.label(name, 30))
    for (name, point), marker in zip((marks or {}).items(), itertools.cycle("oDs^v")):
        axes.plot(*point, marker, color=style.INK, mec="white", ms=7, label=style.label(name, 30))
    return _in_percent(figure, axes)


def plot_allocation(weights: pd.DataFrame, *, x: str = "Expected return") -> Figure:
    """Stacked weights along a frontier.

    Parameters
    ----------
    weights
        A column per asset, and rows indexed by a fraction such as the expected return.
    x
        The name of that fraction.
    """
    figure, axes = style.new_figure(x, "Weight", wide=True, height=3.5, grid="")
    draw_stack(axes, as_pandas(weights).sort_index())
    return _in_percent(figure, axes)


def draw_stack(axes: Axes, weights: pd.DataFrame) -> None:
    """Stack long positions above zero and short ones below. The smaller assets are merged in grey."""
    values = weights.fillna(0.0).to_numpy(float)
    held = np.flatnonzero(np.abs(values).max(axis=0, initial=0) >= NEGLIGIBLE_WEIGHT)
    order = held[np.argsort(-np.abs(values[:, held]).sum(axis=0), kind="stable")]
    named, others = order[: len(style.PALETTE)], order[len(style.PALETTE) :]
    groups = [([asset], colour) for asset, colour in zip(named, style.PALETTE, strict=False)]
    groups += [(list(others), style.PALE_GREY)] if len(others) else []
    for sign in (1, -1) if (values < 0).any() else (1,):
        level = np.zeros(len(weights))
        for assets, colour in groups:
            top = level + sign * np.maximum(sign * values[:, assets], 0).sum(axis=1)
            name = weights.columns[assets[0]] if len(assets) == 1 else f"{len(assets)} others"
            label = style.label(name, 14) if sign > 0 else None
            axes.fill_between(weights.index.to_numpy(), level, top, color=colour, linewidth=0, label=label)
            level = top
    axes.margins(0)


def _in_percent(figure: Figure, axes: Axes) -> Figure:
    style.percent_axis(axes.xaxis)
    style.percent_axis(axes.yaxis)
    style.legend(figure)
    return figure

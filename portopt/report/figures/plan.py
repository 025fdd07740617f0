"""The charts of a plan."""

import numpy as np
import pandas as pd
from matplotlib.axis import Axis
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from portopt.core.arrays import Array
from portopt.report.figures import style
from portopt.report.formats import formatted

_SHADES = LinearSegmentedColormap.from_list("plan", ["#f4f7fa", style.PALE_BLUE, style.BLUE])


def _money_axis(axis: Axis, currency: str) -> None:
    def short(value: float, _: float) -> str:
        thousands = int(np.log10(np.clip(abs(value), 1, 1e9)) // 3)
        amount = formatted(abs(value) / 1000**thousands, ".4g") + ("", "k", "m", "bn")[thousands]
        return "\N{MINUS SIGN}" * int(value < 0) + style.label(currency) + amount

    axis.set_major_formatter(short)


def _finished(figure: Figure, axis: Axis, currency: str, is_money: bool) -> Figure:
    """Add the legend, and format `axis` as money or as percentages."""
    if is_money:
        _money_axis(axis, currency)
    else:
        style.percent_axis(axis)
    style.legend(figure)
    return figure


def plot_fan(paths: pd.DataFrame, years: pd.Index, currency: str, goal: float | None = None) -> Figure:
    """A fan chart of paths x dates: the median, and the central 50% and 90% bands."""
    figure, axes = style.new_figure(str(years.name), wide=True)
    lowest, low, median, high, highest = np.quantile(paths, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
    axes.plot(years, median, color=style.BLUE, label="Middle outcome")
    axes.fill_between(years, low, high, color=style.PALE_BLUE, lw=0, label="Half of outcomes", zorder=1.5)
    axes.fill_between(years, lowest, highest, color="#dce7f2", lw=0, label="9 in 10 outcomes")
    if goal:
        axes.axhline(goal, color=style.ORANGE, linestyle="--", label="Goal")
    axes.axhline(0, color=style.GREY, linewidth=0.8)
    axes.margins(x=0)
    return _finished(figure, axes.yaxis, currency, is_money=True)


def plot_policy(values: Array, median: pd.Series, levels: Array, currency: str, is_money: bool) -> Figure:
    """A heat map of levels of wealth x steps, with the `median` wealth by date drawn over it."""
    years = median.index
    figure, axes = style.new_figure(str(years.name), "Wealth at the time", wide=True, height=3.2, grid="")
    cells = axes.pcolormesh(years, levels, values, cmap=_SHADES, shading="flat")
    axes.plot(years, median, color=style.ORANGE, label="Middle outcome")
    axes.set_ylim(0, levels[-1])
    scale = figure.colorbar(cells, pad=0.02).ax
    scale.tick_params(length=0, labelsize=style.TEXT_SIZE, labelcolor=style.INK)
    scale.spines[:].set_visible(False)
    _money_axis(axes.yaxis, currency)
    return _finished(figure, scale.yaxis, currency, is_money)


def plot_trade_off(amounts: pd.Series, outcomes: pd.Series, currency: str, is_money: bool) -> Figure:
    """Plot `outcomes` against `amounts`. Both are indexed by the multiple of the plan's own amount."""
    figure, axes = style.new_figure(str(amounts.name))
    axes.plot(amounts, outcomes, marker="o", markersize=4, label="Other amounts")
    axes.plot(amounts.loc[1.0], outcomes.loc[1.0], "o", color=style.ORANGE, markersize=8, label="This plan")
    _money_axis(axes.xaxis, currency)
    return _finished(figure, axes.yaxis, currency, is_money)

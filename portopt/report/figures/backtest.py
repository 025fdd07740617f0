"""Figures of strategies through time. In a table of returns, the first column is the one under study."""

import itertools

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from portopt.core.tables import as_pandas
from portopt.core.text import level_text
from portopt.report.figures import style
from portopt.report.figures.portfolio import draw_stack
from portopt.report.formats import formatted
from portopt.risk.measures.drawdown import compounded_drawdowns
from portopt.scenarios import as_table
from portopt.stats.hypothesis import as_matched

_MOST_DATES = 800
_LOGARITHMIC_FROM = 4


def plot_wealth(returns: pd.DataFrame | pd.Series) -> Figure:
    """The value of 1 invested in each column of returns. The scale is logarithmic if the range is wide.

    Parameters
    ----------
    returns
        By date, a column per strategy.
    """
    wealth = (1 + pd.DataFrame(as_pandas(returns))).cumprod()
    low, high = wealth.min(axis=None), wealth.max(axis=None)
    logarithmic = low > 0 and high / low > _LOGARITHMIC_FROM
    title = "Value of 1 invested" + (" (log scale)" if logarithmic else "")
    figure, axes = style.new_figure(y=title, wide=True, height=3.4)
    _draw_strategies(axes, wealth)
    if logarithmic:
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high / low < 1000 else (1,)))
        axes.yaxis.set_minor_locator(ticker.NullLocator())
    axes.yaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: formatted(value, ",g")))
    style.legend(figure)
    return figure


def plot_drawdown(returns: pd.DataFrame | pd.Series) -> Figure:
    """The fall of wealth from its highest earlier value, for each column of returns.

    Parameters
    ----------
    returns
        By date, a column per strategy.
    """
    table = pd.DataFrame(as_pandas(returns))
    drawdown = table.fillna(0.0).apply(compounded_drawdowns, raw=True).where(table.notna())
    figure, axes = style.new_figure(y="Loss from the peak", wide=True)
    _draw_strategies(axes, drawdown, thinness=0.7)
    axes.fill_between(drawdown.index, drawdown.iloc[:, 0], color=style.BLUE, alpha=0.1, linewidth=0)
    axes.invert_yaxis()
    style.percent_axis(axes.yaxis)
    style.legend(figure)
    return figure


def plot_weight_history(weights: pd.DataFrame) -> Figure:
    """Stacked weights through time.

    Parameters
    ----------
    weights
        A row per date and a column per asset.
    """
    figure, axes = style.new_figure(y="Weight", wide=True, height=3.5, grid="")
    weights = as_pandas(weights)
    rows = np.unique(np.linspace(0, len(weights) - 1, _MOST_DATES).round().astype(int))
    draw_stack(axes, weights.iloc[rows])
    style.percent_axis(axes.yaxis)
    style.date_axis(axes)
    style.legend(figure)
    return figure


def plot_exposure(exposure: pd.DataFrame) -> Figure:
    """The long and the short book as areas, with the gross and the net exposure as lines."""
    figure, axes = style.new_figure(y="Exposure", wide=True, height=3.2)
    for side, colour in (("long", style.BLUE), ("short", style.ORANGE)):
        axes.fill_between(
            exposure.index, exposure[side], color=colour, alpha=0.3, lw=0, label=side.capitalize()
        )
    for name, colour in (("gross", style.INK), ("net", style.GREEN)):
        axes.plot(exposure[name], color=colour, linewidth=1.0, label=name.capitalize())
    style.percent_axis(axes.yaxis)
    style.date_axis(axes)
    style.legend(figure)
    return figure


def plot_selections(chosen: pd.Series, end: pd.Timestamp) -> Figure:
    """A row for each setting that was chosen, with a bar from each choice to the next."""
    rows, names = pd.factorize(chosen)
    figure, axes = style.new_figure(wide=True, height=1.0 + 0.45 * len(names), grid="x")
    axes.hlines(rows, chosen.index, [*chosen.index[1:], end], color=style.BLUE, linewidth=8)
    for row, name in enumerate(names):
        position = axes.get_yaxis_transform()
        axes.text(
            0, row - 0.2, style.label(name, 60), transform=position, size=style.TEXT_SIZE, color=style.INK
        )
    axes.set(yticks=[], ylim=(len(names) - 0.6, -0.6))
    style.date_axis(axes)
    return figure


def plot_breaches(
    realised: pd.Series, var: pd.Series, *, confidence: float = 0.95, period: str = "period"
) -> Figure:
    """Each period's return against its VaR forecast, drawn as a negative return, with exceedances marked.

    Parameters
    ----------
    realised, var
        By date: the return, and its forecast, which is positive for a loss.
    confidence
        The level of the forecasts.
    period
        What the figure calls one period, such as "day".
    """
    returns, limit = as_matched(realised=realised, var=var)
    dates = as_table(realised).index
    breached = -returns > limit
    figure, axes = style.new_figure(y=f"Return over 1 {period}", wide=True, height=3.1)
    axes.plot(dates, returns, color=style.GREY, linewidth=0.5, label="Return")
    axes.plot(dates, -limit, color=style.BLUE, linewidth=0.8, label=f"VaR {level_text(confidence)}")
    name = f"Breaches ({breached.sum():,})"
    size = 2.2 if breached.sum() > 150 else 3.4
    axes.plot(dates[breached], returns[breached], "o", color=style.RED, ms=size, mew=0, label=name)
    style.date_axis(axes)
    style.percent_axis(axes.yaxis)
    style.legend(figure)
    return figure


def _draw_strategies(axes: Axes, values: pd.DataFrame, thinness: float = 1.0) -> None:
    others = itertools.cycle([style.GREY, *style.PALETTE[1:]])
    for position, (name, column) in enumerate(values.items()):
        colour, width, layer = (next(others), 0.9, 2) if position else (style.BLUE, 1.5, 3)
        axes.plot(column, color=colour, linewidth=width * thinness, zorder=layer, label=style.label(name, 30))
    style.date_axis(axes)

"""Figures of series of returns: autocorrelations, correlations, and the match with a simulation."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from portopt.core.tables import as_labelled, as_pandas
from portopt.diagnostics import autocorrelations
from portopt.report.figures import style
from portopt.report.formats import number
from portopt.stats.hypothesis import as_sample

_MOST_WITH_NUMBERS = 7


def plot_autocorrelations(series: Any, lags: int = 20, *, name: str = "Returns") -> Figure:
    """The autocorrelogram of a series and of its squares, with the band that holds 95% of pure noise.

    Parameters
    ----------
    series
        One series of values, oldest first.
    lags
        The longest lag.
    name
        What the figure calls the series.
    """
    sample = as_sample(series, "series")
    figure, axes = style.new_figure("Lag, in periods", "Autocorrelation", height=2.5)
    band = 1.96 / math.sqrt(len(sample))
    axes.axhspan(-band, band, color=style.RULE, alpha=0.7, linewidth=0)
    for values, shift, title in ((sample, -0.2, style.label(name)), (sample**2, 0.2, "Their squares")):
        heights = autocorrelations(values, lags)
        axes.bar(heights.index + shift, heights, 0.4, label=title)
    axes.locator_params(axis="x", integer=True)
    axes.margins(x=0.01)
    style.legend(figure)
    return figure


def plot_correlations(correlations: pd.DataFrame) -> Figure:
    """A heat map of a correlation matrix. Names stay legible up to about 20 assets.

    Parameters
    ----------
    correlations
        Labelled by asset on both sides.
    """
    figure, axes = style.new_figure(height=3.5, grid="")
    correlations = as_labelled(correlations)
    size, unnamed = len(correlations), isinstance(correlations.index, pd.RangeIndex)
    values = np.where(np.eye(size, dtype=bool), np.nan, correlations.to_numpy(dtype=float))
    edges = np.arange(size + 1) - 0.5
    cells = axes.pcolormesh(edges, edges, values, cmap=style.DIVERGING, vmin=-1, vmax=1, ec="white", lw=0.4)
    style.name_axis(axes.xaxis, correlations.columns, 10)
    style.name_axis(axes.yaxis, correlations.columns if unnamed else correlations.index, 10)
    axes.tick_params(labelsize=style.SMALL_SIZE)
    axes.tick_params(axis="x", rotation=90)
    axes.spines["bottom"].set_visible(False)
    if size <= _MOST_WITH_NUMBERS:
        for row, column in np.argwhere(np.isfinite(values)):
            value = values[row, column]
            colour = "white" if value > 0.7 else style.INK
            axes.text(column, row, number(value), ha="center", va="center", size=style.SMALL_SIZE, c=colour)
    else:
        scale = figure.colorbar(cells, ticks=[-1, 0, 1], aspect=30, pad=0.02)
        scale.ax.tick_params(length=0, labelsize=style.SMALL_SIZE, labelcolor=style.INK)
        scale.ax.spines[:].set_visible(False)
    return figure


def plot_rolling(
    values: pd.DataFrame | pd.Series,
    y: str = "",
    *,
    percent: bool = False,
    stress: tuple[Any, Any] | None = None,
) -> Figure:
    """A line per column of rolling figures.

    Parameters
    ----------
    values
        By date.
    y, percent
        The name of the vertical axis, and whether it shows percentages.
    stress
        The first and last dates of a period to shade.
    """
    figure, axes = style.new_figure(y=y, height=2.7)
    if stress is not None:
        axes.axvspan(*stress, color=style.RULE, alpha=0.7, linewidth=0)
    table = pd.DataFrame(as_pandas(values))
    for name, column in table.items():
        axes.plot(column, linewidth=1.1, label=style.label(name))
    style.date_axis(axes)
    if percent:
        style.percent_axis(axes.yaxis)
    if table.shape[1] > 1:
        style.legend(figure)
    return figure


def plot_qq(history: Any, simulated: Any, *, period: str = "period") -> Figure:
    """Each historical return against the same quantile of the simulated ones. A match follows the line.

    Parameters
    ----------
    history, simulated
        One asset's returns in each.
    period
        What the figure calls one period, such as "day".
    """
    observed = np.sort(as_sample(history, "history"))
    levels = np.arange(1, len(observed) + 1) / (len(observed) + 1)
    expected = np.quantile(as_sample(simulated, "simulated"), levels)
    figure, axes = style.new_figure(f"Simulated return over 1 {period}", "Historical return", grid="both")
    axes.axline((0, 0), slope=1, color=style.GREY, linewidth=1)
    axes.plot(expected, observed, "o", color=style.BLUE, markersize=3.2, markeredgewidth=0, alpha=0.8)
    style.percent_axis(axes.xaxis)
    style.percent_axis(axes.yaxis)
    return figure

"""Figures of the dependence of two series. Only their ranks matter."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from portopt.diagnostics import chi_points, kendall_points, lambda_function
from portopt.models.vine import PairCopula
from portopt.report.figures import style
from portopt.stats.dependence import CHI_LIMIT, as_uniforms

_DENSITY_LEVELS = (0.005, 0.02, 0.05, 0.1, 0.15, 0.25, 0.4)


def family_name(family: str, rotation: int = 0) -> str:
    """A copula family as a reader knows it, such as ``Gumbel 180°``."""
    name = family.upper() if family.startswith("bb") else family.capitalize().replace("Student", "Student-t")
    return f"{name} {rotation}\N{DEGREE SIGN}" if rotation else name


def plot_contours(first: Any, second: Any, copula: PairCopula | None = None) -> Figure:
    """A scatter of the ranks as normal scores, under the contours of a fitted copula's density.

    Parameters
    ----------
    first, second
        Two series of paired observations. Only their ranks count.
    copula
        A pair copula fitted to them, if any.
    """
    from scipy import stats

    scores = stats.norm.ppf(as_uniforms(first, second))
    names = [getattr(series, "name", None) for series in (first, second)]
    titles = ["Normal score" + ("" if name is None else f" of {style.label(name)}") for name in names]
    figure, axes = style.new_figure(titles[0], titles[1], grid="both")
    _scatter(axes, scores[0], scores[1], colour=style.GREY)
    if copula is not None:
        x, y = np.meshgrid(*[np.linspace(-3.4, 3.4, 90)] * 2)
        log_density = copula.log_density(stats.norm.cdf(x).ravel(), stats.norm.cdf(y).ravel())
        density = np.exp(log_density).reshape(x.shape) * stats.norm.pdf(x) * stats.norm.pdf(y)
        axes.contour(x, y, density, _DENSITY_LEVELS, colors=style.BLUE, linewidths=0.9)
    return figure


def plot_chi(first: Any, second: Any) -> Figure:
    """The chi-plot. Independent series keep 95% of the points between the control lines.

    Parameters
    ----------
    first, second
        Two series of paired observations. Only their ranks count.
    """
    points = chi_points(first, second)
    figure, axes = style.new_figure("Distance from the centre, λ", "Local correlation, χ")
    _scatter(axes, points["lambda"], points["chi"])
    for side in (-1, 1):
        axes.axhline(side * CHI_LIMIT / math.sqrt(len(first)), color=style.INK, linewidth=0.9, linestyle="--")
    axes.set(xlim=(-1.05, 1.05), ylim=(-1.05, 1.05))
    return figure


def plot_kendall(first: Any, second: Any) -> Figure:
    """The K-plot. Independent series follow the diagonal, and perfectly dependent ones the curve.

    Parameters
    ----------
    first, second
        Two series of paired observations. Only their ranks count.
    """
    points = kendall_points(first, second)
    figure, axes = style.new_figure("Expected under independence", "Observed joint rank", grid="both")
    w = np.linspace(1e-9, 1, 200)
    axes.plot(w, w, "--", color=style.INK, linewidth=0.9)
    axes.plot(w, w - w * np.log(w), color=style.GREY, linewidth=1)
    _scatter(axes, points["independent"], points["observed"])
    return figure


def plot_lambda(first: Any, second: Any, copula: PairCopula | None = None) -> Figure:
    """The observed lambda function beside that of independence and of a fitted copula.

    Parameters
    ----------
    first, second
        Two series of paired observations. Only their ranks count.
    copula
        A pair copula fitted to them, if any.
    """
    curves = lambda_function(first, second, copula)
    figure, axes = style.new_figure("v", "λ(v)")
    axes.plot(curves["observed"], color=style.BLUE, linewidth=1.3, label="Observed")
    if copula is not None:
        name = family_name(copula.family, copula.rotation)
        axes.plot(curves["fitted"], color=style.ORANGE, linewidth=1.3, label=name)
    axes.plot(curves["independent"], "--", color=style.INK, linewidth=0.9, label="Independent")
    style.legend(figure)
    return figure


def _scatter(axes: Axes, x: Any, y: Any, colour: str = style.BLUE) -> None:
    size = 3.2 if len(x) < 400 else 2.2
    axes.plot(x, y, "o", color=colour, markersize=size, markeredgewidth=0, alpha=0.7, zorder=1.5)

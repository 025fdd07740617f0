"""The `Request` that a model's `draw_growth` is given, and the `Draw` that it returns."""

import copy
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Annotated, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field

from portopt.core.arrays import Array
from portopt.core.notes import Note
from portopt.core.spec import Count, Spec, Whole
from portopt.models.means.estimators import rescale

_LEAST_EXPLOSION = 10.0


class Request(Spec):
    """What a simulation is asked for.

    Parameters
    ----------
    scenarios, horizon, seed
        The number of scenarios, the periods that each spans, and the seed of their draws.
    paths
        Whether to keep the return of every period.
    threads
        The number of threads; by default, all cores. The result does not depend on it.
    """

    scenarios: Count
    horizon: Count
    seed: Whole
    paths: bool = False
    threads: Count | None = None

    def threads_if(self, large: bool) -> int | None:
        """The threads to use. A small job takes one by default, as its caller may be parallel already."""
        return self.threads or (None if large else 1)


class TreeShape(Spec):
    """The shape of a scenario tree."""

    branches: Annotated[tuple[Count, ...], Field(min_length=1)]


class Draw(NamedTuple):
    """Scenarios as a model draws them, before centring.

    Attributes
    ----------
    growth
        Gross returns over the horizon, with shape (scenarios, assets).
    paths
        The return of every period, with shape (scenarios, horizon, assets), if the request asks for them.
    labels
        The dates of scenarios that are rows of the history; otherwise None.
    factor_returns
        The factors' returns over the horizon, with shape (scenarios, factors), for a model with `loadings`.
    covariance
        A function that gives the covariance of the growth without sampling noise, if the model knows it.
        Beyond one period it is per unit of mean growth.
    """

    growth: Array
    paths: Array | None
    labels: pd.Index | None = None
    factor_returns: Array | None = None
    covariance: Callable[[], Array] | None = None


def compound(periods: Iterator[Array], request: Request) -> Draw:
    """Compound the returns of successive periods into a draw. No period's return is below -100%.

    Parameters
    ----------
    periods
        For each period of the horizon, returns with shape (scenarios, assets).
    request
        What the simulation was asked for.
    """
    first = next(periods)
    growth = np.empty_like(first)
    paths = None
    if request.paths:  # A single period keeps its order in memory, as it becomes the scenarios.
        shape = len(first), request.horizon, first.shape[1]
        paths = np.empty_like(first)[:, None] if request.horizon == 1 else np.empty(shape)
    for period, unbounded in enumerate(itertools.chain([first], periods)):
        returns = np.clip(unbounded, -1.0, np.inf, out=None if paths is None else paths[:, period])
        with np.errstate(over="ignore", invalid="ignore"):
            if period:
                growth *= 1 + returns
            else:
                np.add(1, returns, out=growth)
    return Draw(growth, paths)


def without_explosions(draw: Draw, assets: pd.Index) -> tuple[Draw, tuple[str, ...]]:
    """The draw with exploding paths capped, and notes. Centring would lower all other paths to offset them.

    A path has exploded if it grows over twentyfold, and alone moves the mean by two standard errors. The
    standard error is taken from quantiles, which no single path can move.
    """
    notes: list[str] = []
    largest = draw.growth.max(axis=0)
    for column in np.flatnonzero((largest > _LEAST_EXPLOSION) & np.isfinite(largest)):
        growth = draw.growth[:, column]
        low, median, high = np.quantile(growth, [0.16, 0.5, 0.84])
        cap = max(median + (high - low) / 2 * math.sqrt(len(growth)), _LEAST_EXPLOSION * max(median, 1))
        if largest[column] <= 2 * cap:
            continue
        rows = np.flatnonzero(growth > cap)
        factors = np.ones((len(rows), len(assets)))
        factors[:, column] = cap / growth[rows]
        if not notes:
            draw = draw._replace(growth=draw.growth.copy("K"), paths=copy.copy(draw.paths))
        draw.growth[rows] *= factors
        if draw.paths is not None:
            draw.paths[rows] = rescale(draw.paths[rows], factors[:, np.newaxis] ** (1 / draw.paths.shape[1]))
        text = (
            f"{assets[column]}: {len(rows):,} of {len(growth):,} paths exploded, to as much as "
            f"{largest[column]:,.0f}-fold; growth was capped at {cap:,.0f}-fold to spare the other paths, so "
            "do not rely on its largest gains."
        )
        notes.append(Note(text, "exploding_paths", assets[column]))
    return draw, tuple(notes)

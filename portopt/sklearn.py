"""scikit-learn estimators: a strategy as an `Optimizer`, and a scenario model as skfolio's `Prior`."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping
from importlib.util import find_spec
from typing import Any, Self

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.resolving import has_dates
from portopt.core.spec import Spec, children, located, with_option
from portopt.core.tables import as_pandas
from portopt.data import MarketData
from portopt.errors import ConfigError
from portopt.models import DynamicVine, ScenarioModel
from portopt.models.covariance.matrices import root
from portopt.scenarios import as_table, require_finite
from portopt.strategy.decision import Strategy

if find_spec("sklearn") is None:
    raise ImportError("portopt.sklearn needs scikit-learn: pip install 'portopt-cvar[sklearn]'")

from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

__all__ = ["Optimizer", "Prior"]

_HAS_SKFOLIO = find_spec("skfolio") is not None
_OptimizerBase: Any = BaseEstimator
_PriorBase: Any = BaseEstimator
if _HAS_SKFOLIO:  # skfolio's tools accept only its own subclasses
    import skfolio.optimization
    import skfolio.prior

    _OptimizerBase, _PriorBase = skfolio.optimization.BaseOptimization, skfolio.prior.BasePrior


class _NestedOptions(BaseEstimator):
    """Exposes the nested options of the specification named by `_holder` as scikit-learn parameters."""

    _holder: str
    _default: Spec

    @property
    def _spec(self) -> Any:
        given = getattr(self, self._holder)
        return self._default if given is None else self._parsed(given)

    def _parsed(self, given: Any) -> Spec:
        raise NotImplementedError

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The parameters; if `deep`, also options such as ``strategy__objective__risk__confidence``."""
        return super().get_params(deep) | (dict(_options(self._spec, self._holder)) if deep else {})

    def set_params(self, **params: Any) -> Self:
        """Change parameters, or options within them. The specification is replaced by a changed copy."""
        prefix = f"{self._holder}__"
        super().set_params(**{key: value for key, value in params.items() if not key.startswith(prefix)})
        nested = {key.removeprefix(prefix): value for key, value in params.items() if key.startswith(prefix)}
        if nested:
            setattr(self, self._holder, _with_options(self._spec, nested))
        return self

    def _table(self, X: Any, reset: bool) -> pd.DataFrame:
        X = as_pandas(X)
        table = as_table(X)
        validate_data(self, X, reset=reset, skip_check_array=True)
        return table


def _with_options(value: Any, changes: dict[str, Any]) -> Any:
    """A copy with nested options changed. Each object is rebuilt once: changes may be valid only together."""
    own = {key: new for key, new in changes.items() if "__" not in key}
    inner: dict[str, dict[str, Any]] = {}
    for key in (key for key in changes if key not in own):
        name, _, rest = key.partition("__")
        inner.setdefault(name, {})[rest] = changes[key]
    known = {str(name): child for name, child in children(value).items()}
    for name, below in inner.items():
        if name in own and not isinstance(own[name], Spec):  # a mapping or a list is parsed first
            parsed = children(with_option(value, name, own[name]))
            own[name] = parsed.get(int(name) if isinstance(value, tuple) else name, own[name])
        if isinstance(child := own.get(name, known.get(name)), Spec | tuple):
            with located(name):
                own[name] = _with_options(child, below)
        else:
            own |= {f"{name}.{key.replace('__', '.')}": new for key, new in below.items()}
    if isinstance(value, Spec) and (together := {key: own.pop(key) for key in known if key in own}):
        value = value.replace(**together)
    for key, new in own.items():
        value = with_option(value, key, new)
    return value


def _options(value: Any, key: str) -> Iterator[tuple[str, Any]]:
    for name, child in children(value).items():
        yield f"{key}__{name}", child
        yield from _options(child, f"{key}__{name}")


class Optimizer(_NestedOptions, _OptimizerBase):
    """A `Strategy` as an estimator: `fit` decides at the last row of the returns.

    Parameters
    ----------
    strategy
        A `Strategy`, or a mapping of its options; by default, ``Strategy()``.
    previous_weights
        The holdings that turnover limits and trading costs start from. skfolio's `cross_val_predict` passes
        them from one fold to the next.
    portfolio_params, fallback, raise_on_failure
        As in skfolio's optimisers; without skfolio they do nothing.

    Attributes
    ----------
    weights_
        An array, in the order of the columns.
    decision_
        The whole `Decision`, with its figures and notes.

    Examples
    --------
    >>> import numpy as np, portopt as po
    >>> from portopt.sklearn import Optimizer
    >>> returns = np.random.default_rng(0).normal(0, 0.01, (250, 3))
    >>> Optimizer(po.Strategy(model=po.Historical())).fit(returns).weights_.shape
    (3,)
    """

    _holder, _default = "strategy", Strategy()

    def __init__(
        self,
        strategy: Strategy | Mapping[str, Any] | None = None,
        *,
        previous_weights: Any = None,
        portfolio_params: dict[str, Any] | None = None,
        fallback: Any = None,
        raise_on_failure: bool = True,
    ) -> None:
        self.strategy, self.previous_weights = strategy, previous_weights
        self.portfolio_params, self.fallback = portfolio_params, fallback
        self.raise_on_failure = raise_on_failure

    def _parsed(self, given: Any) -> Spec:
        return Strategy.from_dict(given)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    @property
    def needs_previous_weights(self) -> bool:
        """Whether a fold needs the weights of the previous fold."""
        own = any(constraint.needs_holdings for constraint in self._spec.constraints)
        return own or getattr(super(), "needs_previous_weights", False)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Decide on the returns `X`, oldest first. The model is fitted afresh, whatever `refit` says."""
        table = self._table(X, reset=True)
        strategy = self._spec
        parts = dict.fromkeys(strategy.model.parts, "daily")
        strategy = strategy.replace(refit={"marginals": "daily", "parts": parts})
        held = self.previous_weights
        if isinstance(held, dict):  # an earlier step of a pipeline may have dropped some assets
            held = {asset: weight for asset, weight in held.items() if asset in table.columns}
        self.decision_ = strategy.decide(_market(table, strategy), held)
        self.weights_ = self.decision_.weights.to_numpy(copy=True)
        return self

    def predict(self, X: Any) -> Any:
        """The weights held over `X`: skfolio's `Portfolio` if that is installed, or else their returns."""
        return super().predict(as_pandas(X)) if _HAS_SKFOLIO else self._returns(X)

    def score(self, X: Any, y: Any = None) -> float:
        """The mean of the returns over `X`, divided by their standard deviation."""
        if _HAS_SKFOLIO:
            return super().score(as_pandas(X))
        returns = self._returns(X)
        return float(returns.mean() / returns.std(ddof=1))

    def _returns(self, X: Any) -> Array:
        check_is_fitted(self, "weights_")
        held = self._table(X, reset=False).iloc[:, self.weights_ != 0]
        require_finite(held)
        return held.to_numpy() @ self.weights_[self.weights_ != 0]


def _market(table: pd.DataFrame, strategy: Strategy) -> MarketData:
    """The returns as `MarketData`. Undated rows, as a pipeline may give, count as business days."""
    if table.index.dtype.kind in "iu":
        if has_dates(strategy):
            raise ConfigError("the strategy has inputs by date, so the returns must be indexed by date")
        table = table.set_axis(pd.bdate_range("1970-01-01", periods=len(table)))
    return MarketData.from_returns(table)


class Prior(_NestedOptions, _PriorBase):
    """A scenario model as the `prior_estimator` of skfolio's optimisers.

    Parameters
    ----------
    model
        Any scenario model, or a mapping of its options; by default, ``DynamicVine()``.
    scenarios, horizon, seed
        The number of scenarios, the periods that each spans, and the seed of their draws.

    Attributes
    ----------
    model_, scenarios_
        The fitted model, and its `Scenarios` with their notes.
    return_distribution_
        The scenarios with their mean and covariance, as skfolio takes them. A model's loadings are in its
        `factor_model`, so that `linear_constraints` can name the factors.
    """

    _holder, _default = "model", DynamicVine()

    def __init__(
        self,
        model: ScenarioModel | Mapping[str, Any] | None = None,
        scenarios: int = 10_000,
        horizon: int = 1,
        seed: int = 0,
    ) -> None:
        self.model, self.scenarios, self.horizon, self.seed = model, scenarios, horizon, seed

    def _parsed(self, given: Any) -> Spec:
        return ScenarioModel.from_dict(given)

    def fit(self, X: Any, y: Any = None, **fit_params: Any) -> Self:
        """Fit the model to the returns `X`, which must have no gaps, and simulate."""
        if not _HAS_SKFOLIO:
            raise ImportError("Prior needs skfolio; see 'scikit-learn and skfolio' in docs/library.md")
        table = self._table(X, reset=True)
        require_finite(table)
        self.model_ = self._spec.fit(table)
        self.scenarios_ = self.model_.simulate(self.scenarios, self.horizon, self.seed)
        returns = self.scenarios_.returns.to_numpy(copy=True)
        exact = self.scenarios_.exact_covariance
        covariance = exact() if exact else np.atleast_2d(np.cov(returns.T, ddof=0))
        distribution = skfolio.prior.ReturnDistribution(
            mu=returns.mean(axis=0), covariance=covariance, returns=returns
        )
        # An older skfolio has no place for loadings, and no constraints on them.
        if self.scenarios_.loadings is not None and hasattr(distribution, "factor_model"):
            factors = _factor_model(self.scenarios_.loadings, distribution)
            distribution = dataclasses.replace(distribution, factor_model=factors)
        self.return_distribution_ = distribution
        return self


def _factor_model(loadings: pd.DataFrame, distribution: Any) -> Any:
    """skfolio assumes that the covariance is the factors' part plus the residuals' part.

    The factors' returns are therefore found by generalised least squares, which makes that sum exact.
    """
    slopes, covariance = loadings.to_numpy(), distribution.covariance
    whitening = root(covariance, inverse=True)
    portfolios = whitening @ np.linalg.pinv(whitening.T @ slopes).T
    factors, unexplained = distribution.returns @ portfolios, np.eye(len(slopes)) - portfolios @ slopes.T
    return skfolio.prior.FactorModel(
        observations=np.arange(len(factors)),
        asset_names=loadings.index.to_numpy(),
        factor_names=loadings.columns.to_numpy(str),
        factor_families=None,
        loading_matrix=slopes,
        exposures=None,
        factor_covariance=portfolios.T @ covariance @ portfolios,
        factor_mu=factors.mean(axis=0),
        factor_returns=factors,
        idio_covariance=unexplained.T @ covariance @ unexplained,
        idio_mu=None,
        idio_returns=(distribution.returns - distribution.mu) @ unexplained,
        idio_variances=None,
    )

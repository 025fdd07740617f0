"""Results as figures and HTML reports. Names are imported on first use, as matplotlib is slow to load."""

import importlib
from typing import Any

_MODULES = {
    "Page": "page",
    "backtest_report": "backtest",
    "diagnose_report": "diagnose",
    "optimize_report": "optimize",
    "rebalance_report": "rebalance",
    "risk_report": "risk",
    "plot_allocation": "portfolio_figures",
    "plot_frontiers": "portfolio_figures",
    "plot_losses": "portfolio_figures",
    "plot_weights": "portfolio_figures",
    "plot_breaches": "backtest_figures",
    "plot_drawdown": "backtest_figures",
    "plot_wealth": "backtest_figures",
    "plot_weight_history": "backtest_figures",
    "plot_autocorrelations": "series_figures",
    "plot_correlations": "series_figures",
    "plot_qq": "series_figures",
    "plot_rolling": "series_figures",
    "plot_chi": "pair_figures",
    "plot_contours": "pair_figures",
    "plot_kendall": "pair_figures",
    "plot_lambda": "pair_figures",
    "plot_vine_tree": "vine_figures",
}

__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

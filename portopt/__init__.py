"""CVaR-optimal portfolios from ARMA-GARCH and vine-copula scenarios.

Names are imported on first use, so that a program loads only the stages that it runs.
"""

import importlib

__version__ = "0.1.0"

_PACKAGES = ("errors", "scenarios", "limits", "data", "risk", "optimizer", "models")


def __getattr__(name: str) -> object:
    for package in _PACKAGES:
        module = importlib.import_module(f"portopt.{package}")
        if not name.startswith("_") and hasattr(module, name):
            return getattr(module, name)
    raise AttributeError(name)

"""CVaR-optimal portfolios from ARMA-GARCH and vine-copula scenarios.

The names in ``__init__.pyi`` are imported on first use, so that a program loads only the stages that it runs.
"""

import lazy_loader

__version__ = "0.3.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

"""`ArmaGarch`, the specification of one asset's model."""

import pandas as pd

from portopt.core.arrays import Array
from portopt.core.return_checks import warn_of_prices
from portopt.models.garch.fitted import FittedArmaGarch
from portopt.models.garch.form import GarchForm
from portopt.models.garch.selection import fit_series
from portopt.scenarios import as_table


class ArmaGarch(GarchForm):
    """An ARMA mean with a GARCH variance, estimated jointly by maximum likelihood.

    With e[t] = s[t] z[t], and independent innovations z of mean 0 and variance 1::

        r[t]       = mu + sum ar_i r[t-i] + sum ma_i e[t-i] + e[t]
        s[t]^2     = omega + sum (alpha_i + gamma_i [e[t-i] < 0]) e[t-i]^2 + sum beta_i s[t-i]^2
        log s[t]^2 = omega + sum alpha_i (|z[t-i]| - sqrt(2/pi)) + gamma_i z[t-i] + sum beta_i log s[t-i]^2

    Parameters
    ----------
    ar, ma
        The orders of the mean.
    volatility
        "gjr" is the second line, "garch" the same without gamma, "egarch" the third line,
        and "constant" has omega alone.
    distribution
        The distribution of z: "normal", Student's "t", or Hansen's skewed t, "skewt".
    p, q
        The number of lagged residuals (alpha, gamma) and of lagged variances (beta).
    first_variance
        The variance and the squared residuals before the first row. "backcast" is arch's: a mean of the first
        75 squared deviations, with weights that decay by 0.94. "sample" is Fiorentini, Calzolari and
        Panattoni's: the mean squared residual of the fitted rows, which moves with the mean's parameters.

    References
    ----------
    Bollerslev, T. (1986). Generalized autoregressive conditional heteroskedasticity. Journal of Econometrics
        31(3), 307-327.
    Glosten, L. R., Jagannathan, R. and Runkle, D. E. (1993). On the relation between the expected value and
        the volatility of the nominal excess return on stocks. Journal of Finance 48(5), 1779-1801.
    Nelson, D. B. (1991). Conditional heteroskedasticity in asset returns: a new approach. Econometrica 59(2),
        347-370.
    Hansen, B. E. (1994). Autoregressive conditional density estimation. International Economic Review 35(3),
        705-730.
    Fiorentini, G., Calzolari, G. and Panattoni, L. (1996). Analytic derivatives and the computation of GARCH
        estimates. Journal of Applied Econometrics 11(4), 399-417.

    Examples
    --------
    >>> import numpy as np, pandas as pd, portopt as po
    >>> draws = np.random.default_rng(0).normal(0, 0.01, (500, 3))
    >>> returns = pd.DataFrame(draws, columns=["A", "B", "C"])
    >>> fit = po.ArmaGarch(volatility="garch", distribution="normal").fit(returns["A"])
    >>> fit.params.index.tolist()
    ['mu', 'omega', 'alpha1', 'beta1']
    """

    def fit(self, returns: pd.Series | Array) -> FittedArmaGarch:
        """Estimate the model. If that fails, a simpler one is fitted, and the result's `notes` say so."""
        warn_of_prices(as_table(returns))
        return fit_series(self, returns)

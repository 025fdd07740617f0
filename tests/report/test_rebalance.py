import numpy as np
import pandas as pd

import portopt as po
from portopt.report import rebalance_report


def test_the_report_of_a_hundred_assets_lists_every_order_and_stays_small(tmp_path):
    names = ["<b>$x$", *(f"S{number}" for number in range(99))]
    returns = np.random.default_rng(0).normal(0, 0.01, (80, 100))
    prices = pd.DataFrame(
        50 * np.cumprod(1 + returns, axis=0), pd.bdate_range("2024-01-01", periods=80), names
    )
    market = po.MarketData.from_prices(prices)
    result = po.rebalance(
        market,
        po.Strategy(model="historical", objective="equal_weight", horizon=5),
        po.RebalanceOptions(ledger=tmp_path / "ledger.sqlite", cash_buffer=0.02),
        holdings={"S1": 4000, "CASH": 1e6},
        as_of=prices.index[-1],
        dry_run=True,
    )
    page = rebalance_report(result, market)
    page.save(tmp_path / "report.html")
    html = (tmp_path / "report.html").read_text()
    assert "sell 1 asset" in page.answer[2]
    assert "over 5 days from" in page.answer[3]
    assert f"to {result.risk.loc['after', 'cvar']:.2%}" in page.answer[3]
    assert "dry run" in page.answer[0]
    assert all(f"{value:,.2f}" in html for value in result.orders["value"])
    assert "cash buffer of 2%" in html
    assert "<b>$x$" not in html
    assert len(html) < 1e6

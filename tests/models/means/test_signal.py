"""Signals that decay, against sums that are written out."""

import numpy as np
import pandas as pd
import pytest

import portopt as po

DATES = pd.bdate_range("2021-01-04", periods=60)
RETURNS = pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (60, 2)), DATES, ["A", "B"])
FAST, SLOW = pd.DataFrame({"A": 0.002}, DATES), pd.DataFrame({"B": 0.001}, DATES)


def strategy(means, **options):
    model = po.Historical(expected_returns=means)
    return po.Strategy(40, model, objective=po.MaxReturn(), costs=po.Costs(0), **options)


def centre(means, **options):
    return strategy(means, **options).outlook(RETURNS).scenarios.expected_returns


def strength(half_life, periods, age=0):
    return np.mean(0.5 ** ((age + np.arange(periods)) / half_life))


@pytest.mark.parametrize(("schedule", "periods"), [("daily", 1), ("weekly", 5)])
def test_signals_add_up_to_what_they_earn_until_the_next_rebalance(schedule, periods):
    found = centre(
        [po.Signal(FAST, half_life=2), po.Signal(SLOW, 60, weight=3), po.Signal(FAST)], schedule=schedule
    )
    assert found.tolist() == pytest.approx(
        [0.002 * (strength(2, periods) + 1), 0.003 * strength(60, periods)]
    )


def test_a_fast_signal_wins_over_a_day_and_a_slow_one_over_a_month():
    both = [po.Signal(FAST, half_life=2), po.Signal(SLOW, half_life=60)]
    picks = [strategy(both, schedule=each).decide(RETURNS).weights.idxmax() for each in ("daily", "monthly")]
    assert picks == ["A", "B"]


def test_an_old_row_has_decayed_since_its_date():
    found = centre(po.Signal(FAST[:-3], half_life=2), schedule="weekly")
    assert found["A"] == pytest.approx(0.002 * strength(2, 5, age=3))


def test_a_model_on_its_own_decays_a_signal_over_the_horizon():
    fitted = po.Historical(expected_returns=po.Signal({"A": 0.002}, 2)).fit(RETURNS)
    assert fitted.simulate(horizon=10).expected_returns["A"] == pytest.approx(
        (1 + 0.002 * strength(2, 10)) ** 10 - 1
    )


def test_a_list_of_signals_comes_from_plain_options_and_goes_back():
    model = po.Historical(expected_returns=[{"type": "signal", "table": {"A": 0.002}, "half_life": 2}])
    assert model == po.Historical(expected_returns=[po.Signal({"A": 0.002}, 2)])
    assert po.Historical.from_dict(model.to_dict()) == model


def test_bad_signals_name_their_cause():
    with pytest.raises(po.ConfigError, match="half_life: should be greater than 0"):
        po.Signal(FAST, half_life=0)
    with pytest.raises(po.ConfigError, match="Z not among the assets"):
        centre([po.Signal({"Z": 0.001}, 2)])

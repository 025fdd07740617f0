import itertools

import numpy as np
import pytest

from portopt.errors import InfeasibleError
from portopt.strategy.execution.orders import Book, least_cash, size_trades


def book_of(shares, prices, cash, lots=1.0, fee=0.0, **rules):
    ones = np.ones(len(prices))
    return Book(
        np.array(shares, float),
        np.array(prices, float),
        cash,
        lots * ones,
        lambda money: fee * abs(money),
        **rules,
    )


def trades_for(book, weights, floor=0.0):
    return size_trades(book, np.array(weights, float), floor)


def test_fees_do_not_overdraw_a_switch_with_no_cash():
    book = book_of([10, 0], [100, 10], 0, fee=0.01)
    trades = trades_for(book, [0, 1])
    assert list(trades) == [-10, 98]  # 990 from the sale buys 990 / 10.1 = 98.02 shares
    assert book.cash_after(trades) == pytest.approx(0.2)


def test_fractions_reach_the_closed_form():
    book = book_of([10, 0], [100, 10], 0, lots=0, fee=0.01)
    trades = trades_for(book, [0, 1])
    assert trades == pytest.approx([-10, 990 / 10.1], abs=1e-6)
    assert 0 <= book.cash_after(trades) < 1e-4


def test_going_back_to_halves_trades_a_sixth_each_way():
    trades = trades_for(book_of([300, 600], [20, 5], 0), [0.5, 0.5])
    assert list(trades * [20, 5]) == [-1500, 1500]


def test_lots_apply_to_orders_but_an_odd_lot_can_be_closed():
    book = book_of([137.5, 30, 0], [10, 10, 10], 20_000, lots=100)
    assert list(trades_for(book, [0, 0.5, 0.5])) == [-137.5, 1000, 1100]


def test_a_short_is_opened_and_another_covered():
    assert list(trades_for(book_of([0, 0, -50], [10, 20, 10], 10_500), [1.3, -0.3, 0])) == [1300, -150, 50]


def test_a_small_trade_is_dropped_or_raised_to_the_minimum():
    book = book_of([490, 440], [10, 10], 700, min_trade=700)
    assert list(trades_for(book, [0.5, 0.5])) == [0, 70]


def test_an_overdraft_is_cleared_even_if_that_takes_a_minimum_trade():
    book = book_of([500, 500], [10, 10], -30, min_trade=1000)
    trades = trades_for(book, [0.5, 0.5])
    assert sorted(trades) == [-100, 0]


def test_equal_assets_share_the_cash_that_rounding_down_would_leave():
    assert sorted(trades_for(book_of([0] * 4, [100] * 4, 1100), [0.25] * 4)) == [2, 3, 3, 3]


def test_what_cannot_be_sold_is_made_up_for_by_buying_less():
    assert list(trades_for(book_of([0, 0], [10, 10], 600, frozen=400), [0.5, 0.5])) == [30, 30]


def test_a_buffer_that_no_sale_can_fund_is_infeasible():
    with pytest.raises(InfeasibleError, match=r"90\.00 is missing"):
        trades_for(book_of([1], [10], 0, frozen=990), [0.9], floor=0.1)


def test_only_a_target_above_one_borrows():
    assert least_cash(np.array([0.6, 0.4 + 1e-9]), 0.0) == 0
    assert least_cash(np.array([0.5, 0.3]), 0.02) == 0.02
    assert least_cash(np.array([1.0, 0.3]), 0.0) == pytest.approx(-0.3)
    assert least_cash(np.array([1.0, 0.3]), 0.1) == pytest.approx(1 - 0.9 * 1.3)


def test_rounding_is_near_the_best_that_brute_force_finds():
    rng, ratios = np.random.default_rng(0), []
    for _ in range(100):
        prices, weights = rng.uniform(10, 500, 5), rng.dirichlet(np.ones(5))
        ideal = weights * 10_000 / prices
        options = np.floor(ideal) + np.array(list(itertools.product([0, 1], repeat=5)))
        errors = np.linalg.norm((options - ideal) * prices, axis=1)[options @ prices <= 10_000]
        trades = trades_for(book_of([0] * 5, prices, 10_000), weights)
        assert np.abs(trades - ideal).max() < 1
        ratios.append(np.linalg.norm((trades - ideal) * prices) / errors.min())
    assert np.median(ratios) == pytest.approx(1)
    assert max(ratios) < 1.5


@pytest.mark.parametrize("seed", range(4))
def test_every_rule_holds_on_random_books(seed):
    rng = np.random.default_rng(seed)
    for _ in range(50):
        count = rng.integers(1, 9)
        prices = np.exp(rng.uniform(0, 6, count)).round(2)
        shares = (rng.uniform(-0.2, 1, count) * 20_000 / prices).round(rng.choice([0, 2]))
        rules = {"min_trade": rng.choice([0, 500]), "fee_per_order": rng.choice([0, 5])}
        cash = max(rng.uniform(-500, 9000), 20_000 - shares @ prices)
        lot, buffer = rng.choice([0, 1, 10]), rng.choice([0, 0.05])
        book = book_of(shares, prices, cash, lot, rng.choice([0, 0.01]), **rules)
        target = rng.dirichlet(np.ones(count)) * (rng.random(count) < 0.8)
        trades = trades_for(book, target * (1 - buffer), buffer)
        after, value = shares + trades, book.value - book.fees(trades).sum()
        assert book.cash_after(trades) >= buffer * value
        assert (np.abs(trades * prices)[trades != 0] >= book.min_trade - 1e-6).all()
        assert (after >= np.minimum(shares, 0)).all()
        in_lots = trades[after != 0] / max(lot, 1e-6)
        assert in_lots == pytest.approx(in_lots.round(), abs=1e-4)
        slack = (
            lot * prices + count * (book.min_trade + book.fee_per_order) + 0.02 * lot * prices.sum() + 0.01
        )
        assert (np.abs(after * prices - target * (1 - buffer) * value) <= slack).all()

"""Futures in the live job, against accounts kept by hand. C is a future on 50 times its price."""

import numpy as np
import pandas as pd
import pytest

import portopt as po
from portopt.config import load_config
from tests.rebalancing.helpers import APRIL, FRIDAY, MONDAY, SATURDAY, TUESDAY, WEDNESDAY

FUTURE = {"type": "derivatives", "market_values": {"C": 0}}
FLAT = {"max_price_age_days": None}  # These prices stand still, to keep the sums simple.
CLOSES = {FRIDAY: 200.0, MONDAY: 204.37, TUESDAY: 199.11, WEDNESDAY: 202.53}


def configure(desk, future=-0.5, rebalance=None, constraints=(FUTURE,), **keys):
    weights = {"A": 0.6, "B": 0.4, "C": future}
    desk.configure(
        constraints=[*constraints, {"type": "bounds", "lower": weights, "upper": weights}],
        rebalance={"contract_size": {"C": 50}, "cash_buffer": 0.1, "guards": FLAT, **(rebalance or {})},
        **{"costs": {"bps": 0}} | keys,
    )


@pytest.fixture
def book(desk):
    """A and B stay at 100 and 40 from the Friday on, when one contract is for 10,000."""
    prices = desk.prices * [100, 40, 200, 10] / desk.prices.loc[FRIDAY]
    prices.loc[FRIDAY:, ["A", "B"]] = 100.0, 40.0
    prices.loc[FRIDAY:, "C"] = pd.Series(CLOSES).rename(pd.Timestamp).reindex(prices.index).ffill()
    # The days that no test runs on move a little, or the feed would count as frozen.
    prices.loc["2024-03-11":"2024-03-28":2] *= 1.001
    desk.quote(prices.round(2))
    desk.hold(CASH=1_000_000)
    configure(desk)
    return desk


@pytest.fixture
def hedged(book):
    """At its target since the Friday, with no order open."""
    book.hold(A=5400, B=9000, C=-45, CASH=100_000.37)
    assert book.run(FRIDAY).orders.empty
    return book


def changes(result):
    return {row.kind: round(row.amount, 2) for row in result.changes.itertuples() if row.kind != "fact"}


def trades(result):
    return {o.asset: o.shares * (1 if o.side == "buy" else -1) for o in result.orders.itertuples()}


@pytest.mark.parametrize(("future", "contracts"), [(-0.5, -45), (2.004, 180), (0.107, 10)])
def test_orders_are_in_whole_contracts_and_take_no_cash(book, future, contracts):
    configure(book, future, {"lot_size": 0})
    run = book.run(FRIDAY)
    assert trades(run) == {"A": 5400, "B": 9000, "C": contracts}
    order = run.orders.set_index("asset").loc["C"]
    assert (order["price"], order["value"]) == (200, 10_000 * abs(contracts))
    assert (run.value, run.cash_after, bool(run.crossed)) == (1_000_000, 100_000, future > 0)
    assert run.weights.loc["C", "after"] == pytest.approx(contracts / 100)
    assert run.cash_weights.tolist() == pytest.approx([1, 0, 0.1])
    assert run.conversions.empty and not any("sum of the weights" in each for each in run.crossed)


def test_fees_and_guards_count_the_exposure(book):
    configure(book, costs={"bps": 10}, rebalance={"fee_per_order": 2})
    run = book.run(FRIDAY, dry_run=True)
    assert run.orders.set_index("asset").loc["C", "fee"] == pytest.approx(450 + 2)
    stocks = trades(run)["A"] * 100 + trades(run)["B"] * 40
    assert run.cash_after == pytest.approx(1_000_000 - stocks * 1.001 - 450 - 6)
    assert "sell C for 450,000.00" in str(book.refusal(FRIDAY, "rebalance.guards.max_order_value=400000"))


def test_a_turnover_limit_holds_as_the_guard_counts_it(book):
    """The best hedge is far larger than the limit allows."""
    book.quote(book.prices.assign(C=2 * book.prices["A"]))
    book.hold(A=10_000, CASH=0)
    bounds = {"type": "bounds", "lower": {"A": 1, "B": 0, "C": -1}, "upper": {"A": 1, "B": 0, "C": 0}}
    book.configure(
        constraints=[FUTURE, bounds, {"type": "turnover", "limit": 0.2}],
        rebalance={"contract_size": {"C": 50}, "guards": {"max_turnover": 0.21}},
        costs={"bps": 0},
    )
    run = book.run(FRIDAY)
    assert (trades(run), run.turnover) == ({"C": -20}, pytest.approx(0.2))


def test_a_short_future_pays_for_no_purchase(book):
    configure(book, rebalance={"cash_buffer": 0, "lot_size": {"A": 70, "B": 70}})
    run = book.run(FRIDAY)
    assert run.cash_after >= 0 and trades(run)["C"] == -50
    assert "must pay their margin" in " ".join(run.warnings)


@pytest.mark.parametrize("future", [-0.5, 1.5])
@pytest.mark.parametrize("capped", [False, True])
def test_the_backtest_makes_the_same_orders(book, future, capped):
    cap = {"type": "participation", "volumes": {"A": 1e9, "B": 1e9, "C": 4e6}, "limit": 0.05}
    configure(
        book,
        future,
        {"cash_buffer": 0, "fee_per_order": 3, "lot_size": {"A": 70, "B": 300}},
        costs=[{"bps": 5}, *[cap] * capped],
        backtest={"start": FRIDAY, "end": TUESDAY, "capital": 1e6, "compare": [], "lag": 0},
    )
    config, live = load_config(book.config), trades(book.run(FRIDAY))
    tested = po.backtest(config.load_data(), config, config.backtest, workers=1).trades
    money = tested.set_index("asset")["trade"] * 1e6
    assert money.to_dict() == pytest.approx({"A": live["A"] * 100, "B": live["B"] * 40, "C": live["C"] * 1e4})
    # A cap on the future frees no cash and takes none, so it leaves the shares alone.
    assert abs(live["C"]) == (20 if capped else 100 * abs(future)) and 980_000 < money[["A", "B"]].sum() < 1e6


def test_a_fill_moves_only_its_fee_and_its_gain_up_to_the_close(book):
    configure(book, rebalance={"fee_per_order": 2})
    ordered = trades(book.run(FRIDAY))
    cash = 1_000_000 - ordered["A"] * 100 - ordered["B"] * 40 - 6 - 45 * 50 * (204.37 - 200)
    book.hold(**ordered, CASH=cash)
    run = book.run(MONDAY)
    assert set(run.changes["kind"]) == {"fill"} and run.open_orders.empty
    assert run.changes.set_index("asset").loc["C", "amount"] == pytest.approx(-9832.5 - 2)
    assert run.value == pytest.approx(1_000_000 - 6 - 9832.5)


def test_variation_margin_is_explained_over_missed_days_too(hedged):
    hedged.pay_in(-9832.5)
    run = hedged.run(MONDAY)
    assert (changes(run), run.warnings) == ({"variation_margin": -9832.5}, ())
    assert run.value == pytest.approx(990_167.87)
    hedged.pay_in(45 * 50 * (204.37 - 202.53) + 40_000)
    assert changes(hedged.run(WEDNESDAY)) == {"variation_margin": 4140, "deposit": 40_000}


def test_a_fill_after_the_last_close_is_settled_from_its_own_price(book):
    book.hold(**trades(book.run(FRIDAY)), CASH=100_000)
    book.run(SATURDAY)
    book.pay_in(-45 * 50 * (204.37 - 203.9))
    run = book.run(MONDAY)
    assert (changes(run), run.unrecorded_flow) == ({"variation_margin": -9832.5, "slippage": 8775}, None)


def test_cash_without_the_margin_is_no_deposit(hedged):
    late = hedged.run(MONDAY)
    assert (changes(late), late.value) == ({"variation_margin": -9832.5}, pytest.approx(990_167.87))
    assert "margin of -9,832.50 is overdue" in str(hedged.refusal("2024-03-08"))
    hedged.pay_in(-9832.5 + 11_835)
    assert (changes(run := hedged.run(TUESDAY)), run.unsettled) == ({"variation_margin": 11_835}, [])


@pytest.mark.parametrize("contracts", [0, 45, -450, -44])
def test_a_future_changes_only_by_an_order_or_on_the_record(hedged, contracts):
    gain = -9832.5 + (contracts + 45) * 50 * (204.37 - 203.12)
    hedged.hold(**hedged.holdings | {"C": contracts, "CASH": 100_000.37 + gain})
    refusal = hedged.refusal(MONDAY)
    assert f"C has {contracts} contracts" in str(refusal)
    hedged.follow(refusal, "transfer")
    run = hedged.run(MONDAY)
    assert run.unrecorded_flow is None and sum(changes(run).values()) == pytest.approx(gain)
    assert set(changes(run)) <= {"variation_margin", "slippage"}


@pytest.mark.parametrize(("day", "more"), [(MONDAY, 0), (TUESDAY, 40 * 50 * (204.37 - 199.11))])
def test_accepted_holdings_have_their_margin_already(hedged, day, more):
    hedged.hold(A=5400, B=9000, C=-40, CASH=91_234.56)
    hedged.follow(hedged.refusal(MONDAY), "accept")
    hedged.pay_in(more)
    run = hedged.run(day)
    assert run.unrecorded_flow is None and sum(changes(run).values()) == pytest.approx(more)


def test_the_gap_of_a_roll_is_no_margin(hedged):
    """On the Friday's close the desk rolled into a contract 3% dearer, and the vendor scaled the history."""
    hedged.scale("C", 1.03)
    hedged.pay_in(-45 * 50 * 1.03 * 4.37)
    assert changes(hedged.run(MONDAY)) == {"variation_margin": pytest.approx(-10_127.475, abs=0.01)}


def test_the_universe_rolls_one_expiry_into_the_next(hedged):
    hedged.quote(hedged.prices.assign(D=hedged.prices["C"] + 2))
    days = hedged.prices.index
    members = pd.DataFrame({"A": 1, "B": 1, "C": days < APRIL, "D": days >= APRIL}, days).astype(int)
    members.to_csv(hedged.folder / "members.csv")
    weights = {"A": 0.6, "B": 0.4, "C": -0.5, "D": -0.5}
    hedged.configure(
        data={"assets": list("ABCD")},
        universe={"file": "members.csv"},
        constraints=[
            {"type": "derivatives", "market_values": {"C": 0, "D": 0}},
            {"type": "bounds", "lower": weights, "upper": weights},
        ],
        rebalance={"contract_size": {"C": 50, "D": 50}, "cash_buffer": 0.1, "guards": FLAT},
        costs={"bps": 0},
    )
    hedged.record("flow", 45 * 50 * 2.53)  # makes good the loss since the Friday
    run = hedged.run(APRIL)
    assert trades(run) == {"C": 45, "D": -44}
    hedged.hold(A=5400, B=9000, D=-44, CASH=100_000.37)
    assert set(hedged.run("2024-04-02").changes["kind"]) == {"fill"}


def test_quotes_add_the_gain_since_the_close_to_the_value(hedged):
    (hedged.folder / "quotes.csv").write_text("asset,price\nA,100\nB,40\nC,206.37\n")
    hedged.pay_in(-9832.5)
    run = hedged.run(MONDAY, "rebalance.quotes=quotes.csv")
    assert (changes(run), run.value) == ({"variation_margin": -9832.5}, pytest.approx(990_167.87 - 4500))
    hedged.pay_in(11_835)
    assert changes(hedged.run(TUESDAY)) == {"variation_margin": 11_835}


def test_spare_cash_buys_shares_and_no_future(hedged):
    hedged.pay_in(-9832.5)
    hedged.deposit(200_000)
    assert "Cash of 171,151.08 is idle" in " ".join(hedged.run(MONDAY).warnings)
    run = hedged.run(MONDAY, cash_only=True)
    assert set(trades(run)) == {"A", "B"} and run.cash_after == pytest.approx(119_016.79, abs=100)


def test_a_frozen_future_leaves_the_shares_their_budget(hedged):
    hedged.pay_in(-45 * 50 * 2.53)
    hedged.deposit(200_000)
    run = hedged.run(APRIL, "rebalance.do_not_trade=[C]")
    assert set(trades(run)) == {"A", "B"} and run.cash_after == pytest.approx(0.1 * run.value, abs=100)


def test_a_future_that_leaves_the_configuration_is_not_taken_for_shares(hedged):
    hedged.configure(data={"assets": ["A", "B"]})
    assert "C was a future with a contract size of 50, and is now paid in full" in str(hedged.refusal(APRIL))


@pytest.mark.parametrize(
    ("value", "total"),
    [(-450_000, 550_000), (-450_000, 1_000_000), (0, 1_000_000), (1234.5, 1_000_000), ("", "")],
)
def test_an_export_may_value_a_future_in_any_way(book, value, total):
    rows = [
        "Symbol,Type,Quantity,Price,Market Value",
        "A,Stock,5400,100.00,540000",
        "B,Stock,9000,40.00,360000",
    ]
    rows += [f"C,Future,-45,200.00,{value}", "Cash,,,,100000", *[f"Total,,,,{total}"] * bool(total)]
    (book.folder / "holdings.csv").write_text("\n".join(rows))
    run = book.run(FRIDAY, "rebalance.holdings_format.multipliers=apply")
    assert (run.value, trades(run)) == (1_000_000, {})


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("C,-45,200,5,0", "multiplier of 5, but rebalance.contract_size gives 50"),
        ("C,45,200,50,-450000", "positive quantity but a negative value"),
        ("C,-45,200,50,0\nTotal,,,,1000000", "the total is 1,000,000"),
    ],
)
def test_an_export_that_contradicts_itself_or_the_size_is_refused(book, row, message):
    heading = "Symbol,Quantity,Price,Multiplier,Market Value\nA,5400,100,1,540000\nCash,,,,100000\n"
    (book.folder / "holdings.csv").write_text(heading + row)
    with pytest.raises(po.DataError, match=message):
        book.run(FRIDAY)


def test_an_option_priced_at_its_premium_is_paid_in_full(book):
    weights = {"A": 0.9, "B": 0, "C": 0.1}
    limits = [{"type": "bounds", "lower": weights, "upper": weights}]
    book.configure(constraints=limits, costs={"bps": 0}, rebalance={"contract_size": {"C": 100}})
    run = book.run(FRIDAY)
    assert (trades(run), run.cash_after) == ({"A": 9000, "C": 5}, 0)
    book.hold(A=9000, C=5, CASH=0)
    run = book.run(MONDAY)
    assert (run.changes["amount"].tolist(), run.value) == ([-900_000, -100_000], 900_000 + 500 * 204.37)


def test_market_values_may_come_from_a_dated_file(book):
    (book.folder / "values.csv").write_text(f"date,C\n2024-02-29,0\n{FRIDAY},0\n")
    configure(book, constraints=[{"type": "derivatives", "market_values": {"file": "values.csv"}}])
    assert trades(book.run(FRIDAY)) == {"A": 5400, "B": 9000, "C": -45}


def test_a_future_with_no_size_is_refused(book):
    with pytest.raises(po.ConfigError, match="contract_size: give the multiplier of C"):
        book.run(FRIDAY, "rebalance.contract_size=null")
    assert trades(book.run(FRIDAY, "rebalance.contract_size={C: 1}"))["C"] == -2250


@pytest.mark.parametrize("size", [50, [1, 1, 50], {"C": 0}, {"C": np.inf}, {"X": 50}])
def test_a_bad_contract_size_is_named(book, size):
    configure(book, rebalance={"contract_size": size})
    with pytest.raises(po.ConfigError, match="contract_size"):
        book.run(FRIDAY)


def in_euros(book, asset):
    pd.DataFrame({"EURUSD": 1.1}, book.prices.index).to_csv(book.folder / "fx.csv")
    currencies = dict.fromkeys("ABC", "USD") | {asset: "EUR"}
    return {"base_currency": "USD", "fx": "fx.csv", "currencies": currencies}


@pytest.mark.parametrize("command", ["check", "optimize", "risk", "diagnose", "backtest", "rebalance"])
def test_a_future_in_another_currency_is_refused(book, portopt, command):
    configure(book, data=in_euros(book, "C"))
    code, _, error = portopt(command, book.config, "--out", book.out)
    assert code == 2 and "derivatives must be in USD" in error


def test_a_backtest_refuses_a_foreign_future_of_any_date(book):
    is_future = book.prices.index == MONDAY
    pd.DataFrame({"C": 1 - is_future}, book.prices.index).to_csv(book.folder / "values.csv")
    dated = {"type": "derivatives", "market_values": {"file": "values.csv"}}
    configure(book, 0, constraints=[dated], data=in_euros(book, "C"), backtest={"start": FRIDAY})
    config = load_config(book.config)
    assert config.decide(config.load_data(), as_of=FRIDAY).weights["C"] == 0
    with pytest.raises(po.ConfigError, match="derivatives must be in USD"):
        po.backtest(config.load_data(), config, config.backtest, workers=1)


def test_a_future_may_hedge_foreign_shares(book):
    configure(book, data=in_euros(book, "A"))
    assert book.run(FRIDAY).conversions["buy_amount"].tolist() == pytest.approx([490_900])


def test_the_commands_show_contracts_and_true_cash(book, portopt):
    code, shown, _ = portopt(*book.arguments(FRIDAY))
    orders = pd.read_csv(book.orders).set_index("asset")
    assert (code, *orders.loc["C", ["side", "shares", "price", "value"]]) == (0, "sell", 45, 200, 450_000)
    assert ["CASH", "100.00%", "0.00%", "10.00%"] in [line.split() for line in shown.splitlines()]
    assert "takes no cash" in (book.out / "report.html").read_text()
    book.hold(A=5400, B=9000, C=-45, CASH=100_000 - 45 * 50 * 2.53)
    code, shown, _ = portopt("check", book.config)
    assert (code, "worth 994,307.50" in shown, "contract_size" in shown) == (0, True, True)


@pytest.mark.parametrize(("rest", "shares"), [(47_403.21, 0), (-63.21, 1350)])
def test_the_leeway_after_a_fill_hides_no_damaged_row(book, rest, shares):
    """The future may have been bought after the Monday's close, for up to 47,340 less."""
    weights = {"A": 0.97, "B": 0.03, "C": 2}
    book.configure(
        constraints=[FUTURE, {"type": "bounds", "lower": weights, "upper": weights}],
        rebalance={"contract_size": {"C": 50}, "cash_buffer": 0.1},
        costs={"bps": 0},
    )
    book.hold(**trades(book.run(FRIDAY)), CASH=100_000 + 180 * 50 * 4.37)
    book.run(MONDAY)
    book.pay_in(180 * 50 * (199.11 - 204.37) + rest)
    book.hold(**book.holdings | {"B": shares})
    assert f"B has {shares:,} shares" in str(book.refusal(TUESDAY, force=True))


def test_a_future_is_never_overfilled(book):
    book.hold(**trades(book.run(FRIDAY)) | {"C": -47, "CASH": 100_000})
    assert "C has -47 contracts, which is 2 fewer" in str(book.refusal(MONDAY))


@pytest.mark.parametrize("order_days", [1, None])
def test_a_future_is_not_ordered_again_until_its_order_is_accounted_for(book, order_days):
    """The broker lists futures in another statement, and no cash shows that this one was filled."""
    configure(book, rebalance={"order_days": order_days})
    book.hold(**trades(book.run(FRIDAY)) | {"C": 0, "CASH": 100_000})
    book.run(MONDAY)
    refusal = book.refusal(APRIL)
    assert "no fill of the order for C" in str(refusal)
    assert trades(book.run(APRIL, redo=True, dry_run=True)) == {"C": -44}
    book.follow(refusal, "cancel")
    assert trades(book.run(APRIL)) == {"C": -44}


@pytest.mark.parametrize(("lot_size", "contracts"), [(100, -45), ({"C": 20}, -40), ({"C": 1.5}, -44)])
def test_only_a_lot_size_that_names_a_contract_applies_to_it(book, lot_size, contracts):
    backtest = {"start": FRIDAY, "end": TUESDAY, "capital": 1e6, "compare": [], "lag": 0}
    configure(book, -0.449, {"lot_size": lot_size, "cash_buffer": 0}, backtest=backtest)
    assert trades(book.run(FRIDAY))["C"] == contracts
    config = load_config(book.config)
    tested = po.backtest(config.load_data(), config, config.backtest, workers=1).trades
    assert tested.set_index("asset").loc["C", "trade"] == pytest.approx(contracts / 100)


def test_sound_holdings_do_not_vouch_for_another_contract_size(hedged):
    refusal = hedged.refusal(SATURDAY, "rebalance.contract_size={C: 5}")
    [accept] = [each for each in refusal.remedies if each.kind == "accept"]
    assert "configuration is right" in accept.when


@pytest.mark.parametrize("row", ["C,50,200,100000", "C,500,200,100000", "C,5,200,100000\nTotal,,,900000"])
def test_an_option_in_an_export_must_add_up(book, row):
    weights = {"A": 0.9, "B": 0, "C": 0.1}
    limits = [{"type": "bounds", "lower": weights, "upper": weights}]
    book.configure(constraints=limits, costs={"bps": 0}, rebalance={"contract_size": {"C": 100}})
    heading = "Symbol,Quantity,Price,Market Value\nA,9000,100,900000\nCash,,,0\n"
    (book.folder / "holdings.csv").write_text(heading + row)
    with pytest.raises(po.DataError):
        book.run(FRIDAY)
    (book.folder / "holdings.csv").write_text(heading + "C,5,200,100000\nTotal,,,1000000")
    run = book.run(FRIDAY)
    assert (run.value, trades(run)) == (1_000_000, {})


def test_a_future_that_was_filled_and_has_expired_is_ordered_again(book):
    book.hold(**trades(book.run(FRIDAY)), CASH=100_000)
    book.run(MONDAY)
    book.hold(**book.holdings | {"C": 0})
    book.record("transfer", "C", 45)
    book.run(TUESDAY)
    assert trades(book.run(APRIL)) == {"C": -44}


@pytest.mark.parametrize("factor", [-1, 0.1, 10])
def test_misread_cash_is_refused_though_the_margin_is_not_exact(hedged, factor):
    hedged.pay_in(-45 * 50 * 2.53 + 217.5)
    sound = hedged.holdings
    hedged.hold(**sound | {"CASH": round(factor * sound["CASH"], 2)})
    assert "max_flow" in str(hedged.refusal(APRIL))
    hedged.hold(**sound)
    assert hedged.run(APRIL).outcome == "rebalanced"


def test_a_future_under_a_new_name_is_not_ordered_again(book):
    book.hold(**trades(book.run(FRIDAY)) | {"C": 0, "CASH": 100_000})
    book.run(MONDAY)
    book.record("rename", "C", "E")
    book.quote(book.prices.rename(columns={"C": "E"}))
    book.config.write_text(book.config.read_text().replace("C:", "E:").replace("- C", "- E"))
    refusal = book.refusal(APRIL)
    assert "no fill of the order for E" in str(refusal)
    book.follow(refusal, "cancel")
    assert trades(book.run(APRIL)) == {"E": -44}


def test_a_fill_that_never_became_known_does_not_settle_a_futures_order(book):
    """One refused export has the future, and the later ones lack it."""
    ordered = trades(book.run(FRIDAY))
    book.hold(**ordered | {"C": -40, "A": 9000}, CASH=100_000)
    book.refusal(MONDAY)
    book.hold(**ordered | {"C": 0}, CASH=100_000)
    book.run(TUESDAY)
    assert "no fill of the order for C" in str(book.refusal(APRIL))


def test_a_restored_ledger_does_not_order_an_unseen_future_again(book):
    book.run(FRIDAY)
    book.record("cancel")
    backup = book.ledger.read_bytes()
    book.hold(**trades(book.run(APRIL)) | {"C": 0}, CASH=100_000)
    book.ledger.write_bytes(backup)
    book.record("accept")
    assert "order for C of 2024-04-01 (which the ledger lacks" in str(book.refusal("2024-04-02"))
    assert trades(book.run("2024-04-02", redo=True)) == {"C": -44}


def test_a_fraction_of_a_contract_is_no_partial_fill(book):
    book.hold(**trades(book.run(FRIDAY)) | {"C": -4.5}, CASH=100_000)
    with pytest.raises(po.DataError, match=r"-4\.5 C, .* whole contracts"):
        book.run(APRIL)

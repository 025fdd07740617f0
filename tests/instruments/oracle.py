"""Prices and sensitivities from QuantLib."""

import pandas as pd
import QuantLib as ql


def day(date):
    date = pd.Timestamp(date)
    return ql.Date(date.day, date.month, date.year)


def option(right, spot, strike, today, expiry, volatility, rate=0.0, dividend_yield=0.0):
    ql.Settings.instance().evaluationDate = now = day(today)
    if day(expiry) <= now:
        return {"price": max((spot - strike) * (1 if right == "call" else -1), 0.0)}
    count = ql.Actual365Fixed()
    curves = (ql.YieldTermStructureHandle(ql.FlatForward(now, r, count)) for r in (dividend_yield, rate))
    surface = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(now, ql.NullCalendar(), volatility, count))
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), *curves, surface)
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if right == "call" else ql.Option.Put, strike)
    priced = ql.VanillaOption(payoff, ql.EuropeanExercise(day(expiry)))
    priced.setPricingEngine(ql.AnalyticEuropeanEngine(process))
    greeks = {name: getattr(priced, name)() for name in ("delta", "gamma", "vega", "theta", "rho")}
    return {"price": priced.NPV(), **greeks}


def bond(coupon, maturity, today, rate, frequency=2):
    ql.Settings.instance().evaluationDate = day(today)
    end, calendar = day(maturity), ql.NullCalendar()
    rules = ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, ql.Date.isEndOfMonth(end)
    start = calendar.advance(end, -40, ql.Years, ql.Unadjusted, ql.Date.isEndOfMonth(end))
    schedule = ql.Schedule(start, end, ql.Period(12 // frequency, ql.Months), calendar, *rules)
    count = ql.ActualActual(ql.ActualActual.ISMA, schedule)
    priced = ql.FixedRateBond(0, 100.0, schedule, [coupon], count)
    quoted = ql.InterestRate(rate, count, ql.Compounded, frequency)
    return {
        "price": priced.dirtyPrice(rate, count, ql.Compounded, frequency),
        "duration": ql.BondFunctions.duration(priced, quoted, ql.Duration.Modified),
        "convexity": ql.BondFunctions.convexity(priced, quoted),
    }

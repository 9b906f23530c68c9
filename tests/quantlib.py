"""Prices by QuantLib, in one regime and in Heston's model. Times are whole days, which it counts over 365."""

import numpy as np
import QuantLib as ql

import rsjax

TODAY = ql.Date(2, 1, 2025)


def _date(years):
    return TODAY + round(365 * float(years))


def process(model, spot):
    ql.Settings.instance().evaluationDate = TODAY
    days = ql.Actual365Fixed()
    income, rate = (
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, float(field[0]), days))
        for field in (model.dividend_yield, model.rate)
    )
    volatility = ql.BlackConstantVol(TODAY, ql.NullCalendar(), float(model.volatility[0]), days)
    quote = ql.QuoteHandle(ql.SimpleQuote(float(spot)))
    return ql.BlackScholesMertonProcess(quote, income, rate, ql.BlackVolTermStructureHandle(volatility))


def _payoff(option):
    kind = ql.Option.Call if isinstance(option, rsjax.Call) else ql.Option.Put
    return ql.PlainVanillaPayoff(kind, float(option.strike))


def contract(option):
    expiry = _date(option.maturity)
    if option.style == "bermudan":
        exercise = ql.BermudanExercise([*map(_date, option.exercise), expiry])
    else:
        exercise = (
            ql.AmericanExercise(TODAY, expiry) if option.style == "american" else ql.EuropeanExercise(expiry)
        )
    return ql.VanillaOption(_payoff(option), exercise)


def _value(option, engine):
    priced = contract(option)
    priced.setPricingEngine(engine)
    return priced.NPV()


def american(model, option, spot):
    """The integral-equation engine at its highest precision, good to about 1e-8 of the strike."""
    scheme = ql.QdFpAmericanEngine.highPrecisionScheme()
    return _value(option, ql.QdFpAmericanEngine(process(model, spot), scheme))


def european(model, option, spot):
    return _value(option, ql.AnalyticEuropeanEngine(process(model, spot)))


def barrier(model, option, spot):
    """The analytic engines for a European with one level or two."""
    terms = 0.0, _payoff(option.option), ql.EuropeanExercise(_date(option.maturity))
    knock = option.knock.capitalize()
    if option.lower is None or option.upper is None:
        side, level = ("Down", option.lower) if option.upper is None else ("Up", option.upper)
        priced = ql.BarrierOption(getattr(ql.Barrier, side + knock), float(level), *terms)
        priced.setPricingEngine(ql.AnalyticBarrierEngine(process(model, spot)))
    else:
        kind = getattr(ql.DoubleBarrier, "Knock" + knock)
        priced = ql.DoubleBarrierOption(kind, float(option.lower), float(option.upper), *terms)
        priced.setPricingEngine(ql.AnalyticDoubleBarrierEngine(process(model, spot), 20))
    return priced.NPV()


def finite_differences(model, option, spot, size=1000):
    """The finite-difference engine, extrapolated in time, where exercise makes it first order."""
    times, amounts = np.zeros((2, 0)) if model.dividends is None else np.asarray(model.dividends).T
    dividends = ql.DividendVector([*map(_date, times)], amounts.tolist())
    coarse, fine = (
        _value(
            option,
            ql.FdBlackScholesVanillaEngine(
                process(model, spot), dividends, steps, size, 0, ql.FdmSchemeDesc.TrBDF2()
            ),
        )
        for steps in (size // 2, size)
    )
    return 2 * fine - coarse if option.style == "american" else fine


def _heston_process(numbers, spot, *shocks):
    *own, rate, income = numbers
    flat = process(rsjax.Model.black_scholes(rate, 0, income), spot)
    market = flat.riskFreeRate(), flat.dividendYield(), ql.QuoteHandle(ql.SimpleQuote(float(spot)))
    return (ql.BatesProcess if shocks else ql.HestonProcess)(*market, *own, *shocks)


def heston(numbers, option, spot, sizes=(160, 300, 80)):
    """For the arguments of `Model.from_heston`: the formula, or finite differences of steps and nodes."""
    model = ql.HestonModel(_heston_process(numbers, spot))
    if option.style == "european":
        return _value(option, ql.AnalyticHestonEngine(model, 1e-10, 100_000))
    fine, coarse = (
        _value(option, ql.FdHestonVanillaEngine(model, sizes[0] // k, *sizes[1:])) for k in (1, 2)
    )
    return 2 * fine - coarse  # the error is of first order in the step


def bates(numbers, shocks, option, spot):
    return _value(option, ql.BatesEngine(ql.BatesModel(_heston_process(numbers, spot, *shocks))))


def error(model, option, spots, engine, **settings):
    """The largest distance of rsjax from one of the engines above, over max(strike, spot)."""
    expected = [engine(model, option, spot) for spot in spots]
    found = rsjax.price(model, option, spots, **settings)[:, 0]
    return (np.abs(found - np.array(expected)) / np.maximum(spots, option.strike)).max()

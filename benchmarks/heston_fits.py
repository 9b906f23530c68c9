"""QuantLib's Heston and Bates models, fitted to the quotes of a fit of ours.

They price Europeans, so they get each quote less its premium for early exercise, along with our rate and
forwards. They minimise the error in volatility points, which is the figure that is compared.
"""

import time

import numpy as np
import QuantLib as ql

TODAY = ql.Date(2, 1, 2025)
# Mean reversion, volatility of variance and correlation. The best of these starts counts.
STARTS = [(1.0, 0.5, -0.5), (4.0, 1.5, -0.7), (10.0, 2.0, -0.2)]
# A jump's yearly rate, mean and deviation.
JUMPS = (0.5, -0.1, 0.15)
# Points of Gauss–Laguerre quadrature. QuantLib's default of 144 is slower, and fits no better.
ORDER = 64


def _curves(fit):
    """The rate's and the yield's."""
    days, rate, rows = ql.Actual365Fixed(), float(fit.model.rate[0]), fit.expiries
    dates = [TODAY, *(TODAY + round(365 * maturity) for maturity in rows.maturity)]
    income = ql.DiscountCurve(dates, [1, *np.exp((rows.carry - rate) * rows.maturity)], days)
    return [ql.YieldTermStructureHandle(curve) for curve in (ql.FlatForward(TODAY, rate, days), income)]


def _helpers(table, spot, curves):
    return [
        ql.HestonModelHelper(
            ql.Period(round(365 * row.maturity), ql.Days),
            ql.NullCalendar(),
            spot,
            row.strike,
            ql.QuoteHandle(ql.SimpleQuote(row.market_volatility)),
            *curves,
            ql.BlackCalibrationHelper.PriceError,
        )
        for row in table.itertuples()
    ]


def fit_peer(name, fit):
    """The error in points, the share inside the spread, and the seconds of the best start alone."""
    ql.Settings.instance().evaluationDate = TODAY
    table, curves, spot = fit.table.dropna(subset="market_volatility"), _curves(fit), float(fit.quotes.spot)
    helpers, variance, results = _helpers(table, spot, curves), fit.flat_volatility**2, []
    vega, half_spread = table.vega.to_numpy(), (table.ask - table.bid).to_numpy() / 2
    for reversion, *shape in STARTS:
        market = (*curves, ql.QuoteHandle(ql.SimpleQuote(spot)), variance, reversion, variance, *shape)
        if name == "Heston":
            model = ql.HestonModel(ql.HestonProcess(*market))
            engine = ql.AnalyticHestonEngine(model, ORDER)
        else:
            model = ql.BatesModel(ql.BatesProcess(*market, *JUMPS))
            engine = ql.BatesEngine(model, ORDER)
        for helper in helpers:
            helper.setPricingEngine(engine)
        start, stop = time.perf_counter(), ql.EndCriteria(400, 40, 1e-5, 1e-5, 1e-5)
        model.calibrate(helpers, ql.LevenbergMarquardt(), stop, ql.NoConstraint(), (vega**-2).tolist())
        seconds = time.perf_counter() - start
        misses = np.array([helper.modelValue() - helper.marketValue() for helper in helpers])
        results.append(
            (np.mean((misses / vega) ** 2) ** 0.5, np.mean(np.abs(misses) <= half_spread), seconds)
        )
    return min(results)

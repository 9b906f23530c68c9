"""The fastest peer that we know for American options with several regimes: fourier-option-pricer."""

import numpy as np
from foureng.models.regime_switching import RegimeSwitchingBsmParams
from foureng.pricers.cos_ctmc import CTMCVarianceGrid, ForwardSpec, cos_ctmc_american_price
from foureng.products import AmericanOption

# The cheapest settings that we know for an error of 1e-6 × strike.
BEST = {"base_dates": 4, "grid": CTMCVarianceGrid(N=128)}


def price(model, put, spot, **settings) -> float:
    """One put from regime 0. The peer has one rate for all regimes."""
    strike, maturity = float(put.strike), float(put.maturity)
    market = ForwardSpec(spot, float(model.rate[0]), float(model.dividend_yield[0]), maturity)
    shocks = [field.tolist() for field in model.shocks.terms.values()] if model.shocks else []
    chain = RegimeSwitchingBsmParams(
        model.volatility.tolist(), model.generator.tolist(), np.eye(model.regimes)[0], *shocks
    )
    return cos_ctmc_american_price(
        "regime_switching", market, chain, AmericanOption(strike, maturity, -1), **settings
    )

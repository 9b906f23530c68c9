"""The inputs that the tests share, so that they share compiled programs."""

import numpy as np

import rsjax

MODEL = rsjax.Model([[-6, 6], [9, -9]], rate=[0.10, 0.05], volatility=[0.8, 0.3])
PUT = rsjax.Put(strike=9, maturity=1)
METHOD = rsjax.FixedGrid()
# A sweep and a single call do the same arithmetic, but the compiler may order it differently.
ROUNDING = {"rtol": 0, "atol": 1e-12}


def sweep(spot=9.0, model=MODEL, option=PUT, **more):
    return rsjax.sweep(model, option, spot, **{"method": METHOD} | more)


def single(spot=9.0, option=PUT, **fields):
    return np.asarray(rsjax.price(MODEL.replace(**fields), option, spot, method=METHOD))

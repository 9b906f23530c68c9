"""Fit a model to quotes.

`target` chooses and weights the quotes, and `parameters` says what may move. `search` finds a start among
many with the cheap European prices of `fourier`; `descent` takes it to the minimum of the American loss;
`uncertainty` and `fit` give the account. `calibration` joins them.
"""

from rsjax.market.fitting.calibration import calibrate
from rsjax.market.fitting.fit import Fit
from rsjax.market.fitting.target import calibration_loss

__all__ = ["Fit", "calibrate", "calibration_loss"]

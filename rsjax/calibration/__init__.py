"""Fit a model to quotes.

`target` chooses and weights the quotes, and `parameters` says what may move. `search` finds a start among
many with the cheap European prices of `fourier`; `descent` takes it to the minimum of the American loss;
`uncertainty` and `fit` give the account. `fitting` joins them.
"""

from rsjax.calibration.fit import Fit
from rsjax.calibration.fitting import calibrate
from rsjax.calibration.target import calibration_loss

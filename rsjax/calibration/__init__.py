"""Fit a model to quotes.

`target` chooses and weights the quotes, `setting` has the rate and the forwards, and `parameters` says what
may move. `search` finds a start among many with cheap European prices; `descent` takes it to the
minimum of the American loss; `uncertainty`, `fit` and `report` give the account. `entry` joins them.
`survey` takes only the first steps, to describe a chain.
"""

from rsjax.calibration.entry import calibrate, fit_chain
from rsjax.calibration.fit import Fit
from rsjax.calibration.target import calibration_loss

"""Fit a model to quotes.

`target` chooses and weights the quotes, `setting` has the rate and the forwards, `parameters` says what may
move, and with the `prior` they make the `loss`. `entry` puts those into the first `state`. In `steps`, the
`search` and the `descent` each take a state and return one, by the `optimiser` on a cheap `guide` to the
loss. `uncertainty`, `fit`, `notes` and `report` give the account, and `history` repeats it all for each day.
`survey` takes only the first steps, to describe a chain.
"""

from rsjax.calibration.entry import calibrate, fit_chain, fit_regimes
from rsjax.calibration.fit import Fit
from rsjax.calibration.history import History, fit_days
from rsjax.calibration.loss import calibration_loss

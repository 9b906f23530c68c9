"""The derivatives of a fit's residuals, to about a tenth, with no gradient to compile."""

import numpy as np

from rsjax.calibration.repricing import Repricer, for_changes
from rsjax.calibration.search import Search

# As shares of a parameter's range: how near a bound counts as on it, and a step that stays inside.
_NEAR_BOUND, _STEP = 1e-3, 1e-4
# The premium is left out of the remaining directions once it changes this many in a row by under this share.
_IN_A_ROW, _SLIGHT = 2, 0.1


def inside_of(point: np.ndarray) -> np.ndarray:
    """The indices of the coordinates that are not on a bound."""
    return np.flatnonzero((point > _NEAR_BOUND) & (point < 1 - _NEAR_BOUND))


class Slopes:
    """The European derivatives, plus those of the premium for early exercise.

    The premium matters most where European prices hardly move, so it is repriced along such directions,
    weakest first, until it is slight. Coordinates on a bound go without it.
    """

    def __init__(self, search: Search) -> None:
        self._search, self._found = search, {}

    def at(self, point: np.ndarray) -> np.ndarray:
        """Shape (residuals, parameters)."""
        if point.tobytes() not in self._found:
            self._found[point.tobytes()] = self._compute(point)
        return self._found[point.tobytes()]

    def _compute(self, point: np.ndarray) -> np.ndarray:
        search, inside = self._search, inside_of(point)
        model, prices = search.parameters.model(point), search.prices(point)
        precision = for_changes(model.term_structure)
        pricer = Repricer(search.target.quotes, model.dividends, precision)

        def premium(at: np.ndarray) -> np.ndarray:
            moved = search.parameters.model(at)
            return pricer.prices(moved) - search.european.prices(moved)

        columns = np.nan_to_num(search.jacobian(prices, search.european_slopes(point)))
        base, slight = premium(point), 0
        weights = search.target.slopes(prices) / np.sqrt(len(prices))
        for done, within in enumerate(
            np.linalg.eigh(columns[:, inside].T @ columns[:, inside]).eigenvectors.T
        ):
            search.report("standard errors", done / len(inside))
            direction = np.zeros(len(point))
            direction[inside] = within
            change = np.nan_to_num(weights * (premium(point + _STEP * direction) - base) / _STEP)
            is_slight = np.linalg.norm(change) < _SLIGHT * np.linalg.norm(columns @ direction)
            slight = slight + 1 if is_slight else 0
            columns[: len(prices)] += np.outer(change, direction)
            if slight == _IN_A_ROW:
                break
        return columns

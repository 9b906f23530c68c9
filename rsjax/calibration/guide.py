"""A loss that costs a millisecond: European prices, plus a premium for early exercise that is linear."""

from typing import NamedTuple

import numpy as np

from rsjax.calibration.loss import Loss
from rsjax.methods.fourier.chain import FourierChain


class Premium(NamedTuple):
    """What early exercise adds to each quote at one point, and its slopes, shape (quotes, parameters)."""

    value: np.ndarray
    origin: np.ndarray
    slopes: np.ndarray

    def at(self, point: np.ndarray) -> np.ndarray:
        return self.value + self.slopes @ (point - self.origin)

    def through(self, point: np.ndarray, value: np.ndarray) -> "Premium":
        """With the slope towards another point put right, by the value that was found there."""
        step = point - self.origin
        return self._replace(slopes=self.slopes + np.outer(value - self.at(point), step / (step @ step)))


class Guide(NamedTuple):
    """The American loss near the premium's origin."""

    loss: Loss
    european: FourierChain
    premium: Premium

    def __call__(self, point: np.ndarray) -> float:
        return self.loss(point, self.prices(point))

    def prices(self, point: np.ndarray) -> np.ndarray:
        """Shape (quotes,)."""
        return self.european.prices(self.loss.parameters.model(point)) + self.premium.at(point)

    def jacobian(self, point: np.ndarray, prices: np.ndarray, ties: np.ndarray | None = None) -> np.ndarray:
        """The derivatives of the loss's residuals in the point, or along each column of `ties`."""
        parameters = self.loss.parameters
        slopes = self.european.jacobian(parameters.model(point), parameters.directions(point, ties))
        if ties is None:
            return np.nan_to_num(self.loss.jacobian(point, prices, slopes + self.premium.slopes))
        shared = slopes @ (ties / ties.sum(axis=0)).T + self.premium.slopes
        return np.nan_to_num(self.loss.jacobian(point, prices, shared) @ ties)

    def some(self, rows: np.ndarray) -> "Guide":
        """A rougher guide, of some of the quotes and with two thirds of the frequencies."""
        target, (value, origin, slopes) = self.loss.target.some(rows), self.premium
        premium = Premium(value[rows], origin, slopes[rows])
        return Guide(self.loss._replace(target=target), target.european(reach=8), premium)

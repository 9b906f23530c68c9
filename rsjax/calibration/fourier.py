"""European prices from regime 0 by Fourier inversion, with their derivatives. They only guide the search.

With X = ln(S_T / S), the discounted moment φ(w) = E[D·exp(wX)] is the sum of row 0 of exp(T·A(w)), where

    A_ml = q_ml·exp(w·J_ml)        A_mm = −r + w·(r − d) + (w² − w)·σ²/2 − Σ_l q_ml·(1 + w·(exp(J_ml) − 1))

With k = ln(S/K), a put is K·φ(0) − M and a call S·φ(1) − M, where

    M = E[D·min(S_T, K)] = (K/π)·∫₀^∞ Re[exp(w·k)·φ(w)] / |w|² du   at w = 1/2 + iu.

It is written in NumPy: a search takes less time than compiling it would.
"""

from collections.abc import Callable

import numpy as np

from rsjax.calibration.target import Target
from rsjax.model import Model

# The integral runs to this many inverse standard deviations, far enough for a regime a quarter as volatile as
# the quotes. The bounds on its nodes keep a very short expiry from slowing the search.
_REACH, _FEWEST_NODES, _MOST_NODES = 25, 32, 512


class Fourier:
    """Prices some of a target's quotes. Each price is a fixed linear function of φ at shared nodes."""

    def __init__(self, target: Target, rows: np.ndarray) -> None:
        quotes = target.quotes
        strike, spot = np.asarray(quotes.strike)[rows, None], target.spot[rows, None]
        is_call = np.asarray(quotes.is_call)[rows, None]
        self.rows = rows
        self._times, which = np.unique(np.asarray(quotes.maturity)[rows], return_inverse=True)

        k, (narrowest, widest) = np.log(spot / strike), target.volatility * np.sqrt(self._times[[0, -1]])
        period = 2 * np.abs(k).max() + 2 + 12 * widest
        spacing = 2 * np.pi / period
        count = int(np.clip(_REACH / narrowest / spacing, _FEWEST_NODES, _MOST_NODES))
        line = 0.5 + 1j * spacing * np.arange(count)
        self._nodes = np.concatenate([[0, 1], line])
        weights = -strike * spacing / np.pi * np.exp(line * k) / np.abs(line) ** 2
        weights[:, 0] /= 2
        # The trapezoid rule adds images of M, a period apart, whose sum is known.
        images = 1 / np.expm1(period / 2)
        weights = np.hstack([strike * (images + ~is_call), spot * (images + is_call), weights])
        self._order = np.argsort(np.argsort(which, kind="stable"))
        weights = np.hstack([np.real(weights), -np.imag(weights)])
        self._weights = [weights[which == index] for index in range(len(self._times))]

    def prices(self, model: Model) -> np.ndarray:
        """Shape (rows,)."""
        roots, vectors, inverse = self._spectrum(model)
        shares = vectors[:, 0] * inverse.sum(axis=2)
        return self._invert(self._growth(roots) @ shares[..., None])[:, 0]

    def jacobian(self, model: Model, pull: Callable[[Model], np.ndarray]) -> np.ndarray:
        """Shape (rows, parameters), where `pull` takes derivatives in the fields to those columns."""
        roots, vectors, inverse = self._spectrum(model)
        identity = np.eye(model.regimes)
        # The derivative of φ in A_ml is a combination of exp(λT) and T·exp(λT) over the eigenvalues λ.
        pairs = np.einsum("ni,nim,nlj,nj->nijml", vectors[:, 0], inverse, vectors, inverse.sum(axis=2))
        gaps = (1 - identity) / (roots[:, :, None] - roots[:, None] + identity)
        plain = ((pairs + pairs.swapaxes(1, 2)) * gaps[..., None, None]).sum(axis=2)
        entry = np.concatenate([plain, np.einsum("niiml->niml", pairs)], axis=1)

        own, w = np.einsum("nimm->nim", entry), self._nodes[:, None, None]
        jumps = _jumps(model)
        landed, stayed = entry * np.exp(w * jumps)[:, None], (own * w)[..., None]
        fields = model._with(
            volatility=own * (w**2 - w) * np.asarray(model.volatility),
            dividend_yield=-own * w,
            switching=landed - own[..., None] - stayed * np.expm1(jumps),
            jumps=(landed * w[..., None] - stayed * np.exp(jumps)) * np.asarray(model.switching),
        )
        growth = self._growth(roots)
        return self._invert(np.concatenate([growth, growth * self._times[:, None]], axis=2) @ pull(fields))

    def _spectrum(self, model: Model) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        q, r, d = map(np.asarray, (model.switching, model.rate, model.dividend_yield))
        sigma = np.asarray(model.volatility)
        w, jumps, regimes = self._nodes[:, None], _jumps(model), np.arange(model.regimes)
        matrix = q * np.exp(w[..., None] * jumps)
        drift = r - d - (q * np.expm1(jumps)).sum(axis=1)
        # The last term keeps the eigenvalues of identical regimes apart.
        diagonal = w * drift + (w**2 - w) * sigma**2 / 2 - r - q.sum(axis=1) + 1e-8j * regimes
        matrix[:, regimes, regimes] = diagonal
        roots, vectors = np.linalg.eig(matrix)
        return roots, vectors, np.linalg.inv(vectors)

    def _growth(self, roots: np.ndarray) -> np.ndarray:
        """exp(λT), shape (nodes, maturities, regimes)."""
        return np.exp(roots[:, None] * self._times[:, None])

    def _invert(self, moments: np.ndarray) -> np.ndarray:
        """From shape (nodes, maturities, columns) to (rows, columns)."""
        columns = np.moveaxis(np.concatenate([np.real(moments), np.imag(moments)]), 0, -1).copy()
        # For products this small, BLAS's threads cost ten times the work once the cores are busy.
        parts = [np.einsum("qn,cn->qc", *pair) for pair in zip(self._weights, columns, strict=True)]
        return np.concatenate(parts)[self._order]


def _jumps(model: Model) -> np.ndarray:
    return np.zeros(model.switching.shape) if model.jumps is None else np.asarray(model.jumps)

"""The trapezoid rule that turns moments into a put with strike 1, at frequencies 2π / period apart.

With x = ln S, the series is the sum of Re[exp(iux)·φ(1/2 + iu)] / (1/4 + u²) over the frequencies of both
signs. One fast transform gives it at every spot, and one matrix at the strikes of a chain.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np

from rsjax.methods.fourier.moments import BLOCK
from rsjax.numerics.exponential import Split
from rsjax.runtime import is_traced

# Exponents are cut here, short of overflow.
LARGEST = 300.0


def powers(u: Any) -> Split:
    """In whole blocks, the w whose moments are a bond and a share, and then 1/2 + iu."""
    backend: Any = jnp if is_traced(u) else np
    imag = backend.pad(u, (2, -(len(u) + 2) % BLOCK)).reshape(-1, BLOCK)
    return Split(np.append([0, 1], np.full(imag.size - 2, 0.5)).reshape(imag.shape), imag)


def wave(u: Any, x: Any) -> Any:
    """What multiplies the moment at a frequency, in the series at x."""
    backend: Any = jnp if is_traced(u, x) else np
    return backend.exp(1j * u * x) / (0.25 + u**2)


def put(bond: Any, share: Any, series: Any, x: Any, period: Any) -> Any:
    """The put at x, which is linear in the first three arguments."""
    backend: Any = jnp if is_traced(x, period) else np
    root = backend.exp(backend.minimum(x, LARGEST) / 2)
    # The rule adds images of M, a period apart. They lie where M is a bond or a share.
    images = (bond + share * root**2) / backend.expm1(backend.minimum(period / 2, 2 * LARGEST))
    return bond - root * series / period + images

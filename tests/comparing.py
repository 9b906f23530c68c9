"""What the tests of Greeks and of derivatives share."""

import jax
import numpy as np
import pytest

from rsjax import CashKarp, FixedGrid

methods = pytest.mark.parametrize("method", [CashKarp(), FixedGrid()], ids=["CashKarp", "FixedGrid"])

# The errors of CashKarp and of FixedGrid in docs/measurements.md. They are copied here, so that a new
# measurement cannot loosen a test.
_DOCUMENTED = {
    "delta": (6e-7, 1e-6),
    "gamma": (4e-6, 3e-6),
    "speed": (7e-5, 1e-5),
    "theta": (2e-6, 4e-6),
    "charm": (7e-6, 7e-6),
    "color": (4e-5, 1e-5),
    "boundary": (6e-6, 9e-6),
    "d_volatility": (2e-5, 4e-6),
    "d_rate": (5e-5, 3e-5),
    "d_generator": (1e-5, 8e-6),
}


def tolerance(name, method, times=3):
    """A few times the documented error: 3 for the documented cases, and up to 10 for others."""
    assert times <= 10
    return times * _DOCUMENTED[name][isinstance(method, FixedGrid)]


def relative(found, expected):
    return np.abs(found - expected).max() / np.abs(expected).max()


def slope(function, step):
    """The derivative at 0, by central differences of fourth order."""
    near, far = (np.asarray(function(k * step)) - np.asarray(function(-k * step)) for k in (1, 2))
    return (8 * near - far) / (12 * step)


# Forward over forward compiles in a third of the time. tests/runtime has both orders for every kind of loop.
hessians = pytest.mark.parametrize(
    "hessian",
    [
        pytest.param(lambda price: jax.jacfwd(jax.jacfwd(price)), marks=pytest.mark.slow, id="forward"),
        pytest.param(jax.hessian, marks=pytest.mark.benchmark, id="over reverse"),
    ],
)

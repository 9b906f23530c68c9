"""What the tests of Greeks and of derivatives share."""

import numpy as np
import pytest

from rsjax import CashKarp, FixedGrid

methods = pytest.mark.parametrize("method", [CashKarp(), FixedGrid()], ids=["CashKarp", "FixedGrid"])


def relative(found, expected):
    return np.abs(found - expected).max() / np.abs(expected).max()

"""rsjax without the modules that JAX may change or drop."""

import json
import subprocess
import sys

import jax
import numpy as np
import pytest

from rsjax.runtime import optional

# An entry of None makes an import fail, as it would if the module were gone.
REMOVE = """
import sys
import jax

for name in ("jax.experimental.xla_metadata", "jax.extend", "jax.interpreters"):
    sys.modules[name] = None
"""
COMPUTE = """
import rsjax

model, put = rsjax.Model([[-6, 6], [9, -9]], [0.10, 0.05], [0.8, 0.3]), rsjax.Put(9, 1)
methods = rsjax.CashKarp(), rsjax.FixedGrid()
prices = [rsjax.price(model, put, [6, 9, 12], method=method).tolist() for method in methods]
vegas = jax.grad(rsjax.price)(model, put, 9.0, regime=0, method=rsjax.FixedGrid()).volatility.tolist()
"""
REPORT = """
import json

assert not {"rsjax.runtime.fusion", "rsjax.runtime.linear_map"} & sys.modules.keys()
print(json.dumps([prices, vegas]))
"""


@pytest.mark.slow
def test_prices_and_a_gradient_are_the_same_without_the_experimental_modules():
    done = subprocess.run([sys.executable, "-c", REMOVE + COMPUTE + REPORT], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    prices, vegas = json.loads(done.stdout)
    here = {"jax": jax}
    exec(COMPUTE, here)
    np.testing.assert_allclose(prices, here["prices"], rtol=0, atol=1e-12)
    np.testing.assert_allclose(vegas, here["vegas"], rtol=0, atol=1e-11)


def test_a_supported_jax_does_not_fall_back():
    # Falling back is silent, and several times slower.
    assert optional.fused.__module__ == "rsjax.runtime.fusion"
    assert optional.linear_map.__module__ == "rsjax.runtime.linear_map"

"""JAX's ways to shard work, in a process that has two CPU devices."""

import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

PROGRAM = """
import jax

jax.config.update("jax_num_cpu_devices", 2)

import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec as P

import rsjax

model, method = rsjax.Model([[-3, 3], [2, -2]], 0.05, [0.3, 0.4]), rsjax.FixedGrid(64, 16)
batch = np.array([0.3, 0.4]) + np.linspace(0, 0.1, 6)[:, None]
automatic, explicit = Mesh(np.array(jax.devices()), ("d",)), jax.make_mesh((2,), ("d",))


def price(volatility):
    return rsjax.price(model.replace(volatility=volatility), rsjax.Put(10, 1), 10.0, regime=0, method=method)


def check(found, expected, **tolerance):
    assert found.sharding.spec[0] == "d", found.sharding
    np.testing.assert_allclose(found, expected, **tolerance)


expected = np.array([price(each) for each in batch])
for mesh in (automatic, explicit):
    check(jax.jit(jax.vmap(price))(jax.device_put(batch, NamedSharding(mesh, P("d")))), expected, rtol=1e-12)

# The model is plain here, so it is solved at once, and only the reading is sharded.
at_spots = lambda spots: rsjax.price(model, rsjax.Put(10, 1), spots, regime=0, method=method)
by_device = jax.shard_map(at_spots, mesh=automatic, in_specs=P("d"), out_specs=P("d"))
check(jax.jit(by_device)(30 * batch[:, 0]), at_spots(30 * batch[:, 0]), rtol=1e-12)

mapped = jax.shard_map(jax.vmap(jax.value_and_grad(price)), mesh=automatic, in_specs=P("d"), out_specs=P("d"))
prices, vegas = jax.jit(mapped)(batch)
check(prices, expected, rtol=1e-12)
# A difference also moves the grid, so it agrees only to this coarse grid's error.
differences = [[(price(each + h) - price(each - h)) / 2e-2 for h in 1e-2 * np.eye(2)] for each in batch]
check(vegas, differences, rtol=3e-3)
"""
BY_DEFAULT = (
    PROGRAM[: PROGRAM.index("expected =")].replace(", method=method", "")
    + """
expected = np.array([price(each) for each in batch])
for mesh in (automatic, explicit):
    check(jax.jit(jax.vmap(price))(jax.device_put(batch, NamedSharding(mesh, P("d")))), expected, rtol=1e-9)
mapped = jax.shard_map(jax.vmap(price), mesh=automatic, in_specs=P("d"), out_specs=P("d"))
check(jax.jit(mapped)(batch), expected, rtol=1e-9)

with jax.default_device(jax.devices()[1]):
    places = rsjax.runtime.on_every_core(lambda _: jax.numpy.zeros(()).device, range(4))
assert set(places) == {jax.devices()[1]}, places
"""
)


@pytest.mark.parametrize("program", [PROGRAM, BY_DEFAULT], ids=["gradients", "by default"])
def test_sharded_inputs(program):
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr

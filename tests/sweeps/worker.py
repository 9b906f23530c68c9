"""One process of a test's sweep: `python -m tests.sweeps.worker OUTPUT DEVICES [PORT PROCESS]`.

It prints how many solves it computed itself, and saves the prices that it got.
"""

import os
import signal
import sys
from functools import partial

import jax
import numpy as np
from jaxlib import _jax

AXES = {"volatility_0": np.linspace(0.2, 0.9, 101), "rate": [0.02, 5, 0.08]}


def main(output, devices, port=None, process="0"):
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_num_cpu_devices", int(devices))
    if port:
        # Left alone, the collectives would listen on whatever address the host's name has.
        _jax.make_gloo_tcp_collectives = partial(_jax.make_gloo_tcp_collectives, hostname="127.0.0.1")
        address = f"127.0.0.1:{port}"
        jax.distributed.initialize(
            address, 2, int(process), cluster_detection_method="deactivate", coordinator_bind_address=address
        )
    from rsjax.sweeps import checkpoint, running
    from tests.sweeps.example import sweep

    price_chunk, save, counts = running.price_chunk, checkpoint.Checkpoint.save, []

    def counting(*args):
        result = price_chunk(*args)
        assert len(result.sharding.device_set) == int(devices)
        _, option, _ = args[-1]
        counts.append(np.isfinite(option.maturity).sum())
        return result

    def save_and_die(*args):
        save(*args)
        os.kill(os.getpid(), signal.SIGKILL)

    running.price_chunk = counting
    if os.environ.get("DIE_AFTER_A_CHUNK"):
        checkpoint.Checkpoint.save = save_and_die
    np.save(f"{output}.{process}.npy", sweep(output=output, **AXES)["price"].values)
    print(sum(counts))


if __name__ == "__main__":
    main(*sys.argv[1:])

"""One process of a test's sweep: `python -m tests.sweeps.worker OUTPUT DEVICES [PORT PROCESS]`.

It prints how many solves it computed itself, and saves the prices that it got. With COMMAND in the
environment it runs that command instead, and FAULT says what happens after the first chunk is saved.
"""

import errno
import os
import shlex
import signal
import sys
import time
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
        local = {"cluster_detection_method": "deactivate", "coordinator_bind_address": address}
        jax.distributed.initialize = partial(jax.distributed.initialize, address, 2, int(process), **local)
        if "COMMAND" not in os.environ:
            jax.distributed.initialize()
    from rsjax import cli
    from rsjax.sweeps import checkpoint, kernel

    solve_chunk, save, counts = kernel._solve_chunk, checkpoint.Checkpoint.save, []

    def counting(*args):
        result = solve_chunk(*args)
        assert len(result[0].sharding.device_set) == int(devices)
        _, option, _ = args[-1]
        counts.append(np.isfinite(option.maturity).sum())
        return result

    def save_and_fail(*args):
        save(*args)
        checkpoint.Checkpoint.save = save
        if os.environ["FAULT"] == "kill":
            os.kill(os.getpid(), signal.SIGKILL)
        if os.environ["FAULT"] == "full":
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        # So that a test's signal finds the sweep unfinished.
        while not os.path.exists(f"{output}.go"):
            time.sleep(0.05)

    kernel._solve_chunk = counting
    if "FAULT" in os.environ:
        checkpoint.Checkpoint.save = save_and_fail
    if "COMMAND" in os.environ:
        sys.argv[1:] = [*shlex.split(os.environ["COMMAND"].format(process=process)), "--output", output]
        sys.exit(cli.main())
    from tests.sweeps.example import sweep  # starts JAX, which the command does itself

    np.save(f"{output}.{process}.npy", sweep(output=output, **AXES)["price"].values)
    print(sum(counts))


if __name__ == "__main__":
    main(*sys.argv[1:])

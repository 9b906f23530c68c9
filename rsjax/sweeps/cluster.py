"""The exchanges between the processes of `jax.distributed`. A lone process exchanges nothing."""

from collections.abc import Iterator
from contextlib import contextmanager

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

_BLOCK = 2**20


def leads() -> bool:
    """Whether this is the one process that reads and writes the files."""
    return jax.process_index() == 0


def gather(value: np.ndarray) -> np.ndarray:
    """Every process's value, stacked."""
    if jax.process_count() == 1:
        return value[None]
    # One device speaks for each process; `process_allgather` would need all to have equally many.
    speakers = [jax.local_devices(process)[0] for process in range(jax.process_count())]
    mesh = Mesh(np.array(speakers), ("processes",))
    spread = jax.make_array_from_single_device_arrays(
        (len(speakers), *value.shape),
        NamedSharding(mesh, PartitionSpec("processes")),
        [jax.device_put(value[None], speakers[jax.process_index()])],
    )
    everywhere = jax.jit(_same, out_shardings=NamedSharding(mesh, PartitionSpec()))(spread)
    return np.asarray(everywhere.addressable_data(0))


def _same(array: jax.Array) -> jax.Array:
    return array


def follow(array: np.ndarray) -> None:
    """Overwrite a contiguous array with the leader's, a block at a time."""
    flat = array.reshape(-1)
    for start in range(0, flat.size if jax.process_count() > 1 else 0, _BLOCK):
        flat[start : start + _BLOCK] = gather(flat[start : start + _BLOCK])[0]


def require_same(digest: str) -> None:
    """Raise in every process unless all have the same inputs."""
    digests = gather(np.frombuffer(digest.encode(), np.uint8))
    for process in np.flatnonzero((digests != digests[0]).any(axis=1))[:1]:
        raise ValueError(f"processes 0 and {process} have different inputs; give all the same sweep")


@contextmanager
def together() -> Iterator[None]:
    """If the block raises in one process, raise in all, so that none waits for it for ever."""
    try:
        yield
    except Exception:
        gather(np.array(True))
        raise
    for process in np.flatnonzero(gather(np.array(False)))[:1]:
        raise ValueError(f"process {process} could not go on with the sweep; see its message")

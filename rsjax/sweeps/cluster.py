"""The exchanges between the processes of `jax.distributed`. A lone process exchanges nothing."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

_BLOCK = 2**20
# The bytes of a failure's message that reach the other processes: enough for two long paths.
_MESSAGE = 1024


class _StoppedError(ValueError):
    """Another process failed, and every process has been told."""


class LostError(ConnectionError):
    """Another process has ended, so nothing more can be exchanged."""


@contextmanager
def joined() -> Iterator[None]:
    """Be a process of the job that a scheduler has started, and leave it with the others."""
    # That service takes SIGTERM for a notice, and lets the process run on.
    jax.config.update("jax_enable_preemption_service", False)
    try:
        jax.distributed.initialize()
    except ValueError as error:
        raise ValueError(f"no cluster was found ({error}); start this under srun or mpirun") from None
    try:
        yield
    except Exception as error:
        # Leaving waits for every process, so that none loses the coordinator before it has the message.
        if not isinstance(error, LostError):
            jax.distributed.shutdown()
        raise
    jax.distributed.shutdown()


def heed_sigterm() -> None:
    """Give SIGTERM back to Python's handler or the default, if JAX's preemption service has taken it."""
    if jax.distributed.is_initialized() and threading.current_thread() is threading.main_thread():
        # Python is not told when a library installs a handler, so it still knows the earlier one.
        signal.signal(signal.SIGTERM, signal.getsignal(signal.SIGTERM) or signal.SIG_DFL)


def leads() -> bool:
    """Whether this is the one process that reads and writes the files."""
    return jax.process_index() == 0


def gather(value: np.ndarray) -> np.ndarray:
    """Every process's value, stacked. Raises if one has failed instead, inside `together`."""
    _check_others()
    return _exchange(value)


def _exchange(value: np.ndarray) -> np.ndarray:
    if jax.process_count() == 1:
        return value[None]
    # One device speaks for each process; `process_allgather` would need all to have equally many.
    speakers = [jax.local_devices(process)[0] for process in range(jax.process_count())]
    mesh = Mesh(np.array(speakers), ("processes",))
    split = jax.make_array_from_single_device_arrays(
        (len(speakers), *value.shape),
        NamedSharding(mesh, PartitionSpec("processes")),
        [jax.device_put(value[None], speakers[jax.process_index()])],
    )
    try:
        everywhere = jax.jit(_same, out_shardings=NamedSharding(mesh, PartitionSpec()))(split)
        return np.asarray(everywhere.addressable_data(0))
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        raise LostError(
            f"another process of the sweep has ended or cannot be reached ({error!s:.200}); "
            "start the job again, which resumes a sweep that has an output"
        ) from error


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
    if process := (digests != digests[0]).any(axis=1).argmax():
        raise ValueError(f"processes 0 and {process} have different inputs; give all the same sweep")


@contextmanager
def together() -> Iterator[None]:
    """If the block raises in one process, raise in all, with its message. Blocks must not be nested.

    Every exchange starts with one of messages, as does the block's end. So wherever a process fails, its
    message is the next thing that the others wait for.
    """
    try:
        yield
    except (_StoppedError, LostError):
        raise
    except Exception as error:
        with suppress(LostError):
            _messages(str(error) or repr(error))
        raise
    _check_others()


def _check_others() -> None:
    for process, message in enumerate(_messages("")):
        if message:
            raise _StoppedError(f"process {process} could not go on with the sweep: {message}")


def _messages(own: str) -> list[str]:
    padded = own.encode(errors="replace")[:_MESSAGE].ljust(_MESSAGE, b"\0")
    rows = _exchange(np.frombuffer(padded, np.uint8))
    return [row.tobytes().rstrip(b"\0").decode(errors="replace") for row in rows]

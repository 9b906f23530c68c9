"""All that knows JAX's or XLA's insides, behind the functions below. Importing it turns on float64."""

import jax

from rsjax.runtime.batching import as_kernel, fused_loop, in_batches
from rsjax.runtime.derivatives import linear, on_derivative
from rsjax.runtime.fusion import fused, own_loop, stored
from rsjax.runtime.loops import march, march_forward
from rsjax.runtime.notice import announced
from rsjax.runtime.sharding import shardable
from rsjax.runtime.threads import cores, on_every_core, thread_pool
from rsjax.runtime.tracing import (
    at_once,
    batch_max,
    is_staging,
    is_traced,
    known_values,
    read,
    run_if,
    select,
    write,
)

jax.config.update("jax_enable_x64", True)

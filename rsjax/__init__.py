"""American options under regime switching, in JAX."""

from rsjax.model import Model
from rsjax.options import Butterfly, Call, Put

__all__ = ["Butterfly", "Call", "Model", "Put"]

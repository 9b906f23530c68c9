"""JAX's persistent compilation cache, which the command line turns on. No fault in it may stop a command."""

import os
import re
import sys
import time
from contextlib import suppress
from pathlib import Path

import jax

_MOST_BYTES = 2**29  # older entries are deleted past this size
_STARTED = time.time()
_COMPLAINT = re.compile(r"Error (reading|writing) persistent compilation cache entry for '([^']*)'")


def _own_folder() -> Path:
    usual = {"darwin": "Library/Caches", "win32": "AppData/Local"}.get(sys.platform, ".cache")
    base = Path(os.environ.get("XDG_CACHE_HOME", ""))
    return (base if base.is_absolute() else Path.home() / usual) / "rsjax"


def enable() -> None:
    """Keep compiled programs in the folder that JAX was given, or else in the user's cache folder."""
    # Even the small programs take longer to compile than to load.
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    if jax.config.jax_compilation_cache_dir or not jax.config.jax_enable_compilation_cache:  # pyright: ignore
        return
    with suppress(OSError, RuntimeError):
        folder = _own_folder()
        # Entries are machine code, so nobody else may write them.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        jax.config.update("jax_compilation_cache_dir", str(folder))
        _trim(folder)


def _trim(folder: Path) -> None:
    """Delete the oldest entries beyond the limit, such as those of earlier versions."""
    entries = [(path.stat(), path) for path in folder.glob("*-cache")]
    total = 0
    for stat, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        total += stat.st_size
        if total > _MOST_BYTES:
            path.unlink()


def absorbs(warning: str) -> bool:
    """Whether a warning is JAX's about this cache, after which it simply compiles.

    JAX never replaces an entry, so one that a kill cut short is deleted here, to be written again.
    """
    complaint = _COMPLAINT.match(warning)
    if complaint and complaint[1] == "reading":
        with suppress(OSError, RuntimeError):
            for path in _own_folder().glob("*-cache"):
                # The warning names the program but not its shapes. What this run stored is sound.
                if path.name.startswith(f"{complaint[2]}-") and path.stat().st_mtime < _STARTED:
                    path.unlink()
    return complaint is not None

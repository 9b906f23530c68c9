"""JAX's persistent compilation cache. No fault in it may stop a program."""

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


def enable_cache(folder: str | os.PathLike[str] | None = None) -> None:
    """Keep compiled programs on disk, as the command line does, so that later runs start sooner.

    It sets JAX's own cache, and so serves all that the process compiles. Call it before the first price.

    Args:
        folder: Where to keep them. None is the folder that JAX was given, or else `rsjax` in the user's
            cache folder, which is held to 512 MB. Entries are machine code, so let nobody else write there.

    Raises:
        OSError: If a folder that you name cannot be made.
    """
    # Even the small programs take longer to compile than to load.
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    if folder is not None:
        _use(Path(folder).expanduser().absolute())
    elif not jax.config.jax_compilation_cache_dir and jax.config.jax_enable_compilation_cache:  # pyright: ignore
        with suppress(OSError, RuntimeError):
            _use(_own_folder())
            _trim(_own_folder())


def _use(folder: Path) -> None:
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    jax.config.update("jax_compilation_cache_dir", str(folder))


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

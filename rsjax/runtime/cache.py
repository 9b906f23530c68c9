"""JAX's persistent compilation cache. No fault in it may stop a program."""

import os
import re
import stat
import sys
import time
import warnings
from contextlib import suppress
from pathlib import Path

import jax

_MOST_BYTES = 2**29  # older entries are deleted past this size
_STARTED = time.time()
_COMPLAINT = re.compile(
    r"Error (reading|writing) persistent compilation cache entry for '([^']*)': (.*)", re.S
)
# The errors of unpacking an entry, by zlib or by zstd, and of loading it.
_DAMAGE = re.compile(r"(?:error|ZstdError|(?:Jax|Xla)RuntimeError):")
_shown: set[str] = set()


class _SharedError(PermissionError):
    """Whoever can write to a cache can run any code as its user."""


def _own_folder() -> Path:
    usual = {"darwin": "Library/Caches", "win32": "AppData/Local"}.get(sys.platform, ".cache")
    base = Path(os.environ.get("XDG_CACHE_HOME", ""))
    return (base if base.is_absolute() else Path.home() / usual) / "rsjax"


def enable_cache(folder: str | os.PathLike[str] | None = None) -> None:
    """Keep compiled programs on disk, as the command line does, so that later runs start sooner.

    It sets JAX's own cache, and so serves all that the process compiles. Call it before the first price.

    Args:
        folder: Where to keep them. None is the folder that JAX was given, or else `rsjax` in the user's
            cache folder, which is held to 512 MB. Entries are machine code, so if other users can write
            there, the cache is turned off with a warning.

    Raises:
        OSError: If a folder that you name cannot be made, or other users can write to it.
    """
    # Even the small programs take longer to compile than to load.
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    if folder is not None:
        _use(Path(folder).expanduser().absolute())
        return
    given = jax.config.jax_compilation_cache_dir  # pyright: ignore
    # A bucket, such as gs://name, has its own rules of access.
    if not jax.config.jax_enable_compilation_cache or (given and not _folder_in_use()):  # pyright: ignore
        return
    try:
        _use(_folder_in_use() or _own_folder())
    except (OSError, RuntimeError) as error:
        jax.config.update("jax_compilation_cache_dir", None)
        if isinstance(error, _SharedError):
            warnings.warn(f"{error}; until then every run compiles again", stacklevel=2)
        return
    if not given:
        with suppress(OSError):
            _trim(_own_folder())


def _folder_in_use() -> Path | None:
    given = str(jax.config.jax_compilation_cache_dir or "").removeprefix("file://")  # pyright: ignore
    return Path(given) if given and "://" not in given else None


def _use(folder: Path) -> None:
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    if shared := _shared_part(folder):
        raise _SharedError(
            f"other users can write to {shared}, so no compiled code is loaded from that cache; "
            "make it yours alone, as with chmod -R go-w, or choose another folder"
        )
    jax.config.update("jax_compilation_cache_dir", str(folder))


def _shared_part(folder: Path) -> Path | None:
    """The folder, or an entry in it, if a user other than this one and root can change it."""
    if sys.platform == "win32":  # Its access lists do not show in a file's mode.
        return None
    own_group, mode = _own_group(), folder.stat().st_mode
    # The modes of the entries matter only to those who can enter the folder.
    is_open = mode & (stat.S_IXGRP | stat.S_IXOTH)
    for path in (folder, *folder.glob("*-cache")):
        with suppress(FileNotFoundError):  # Another run has just deleted it.
            found = path.stat()
            others = stat.S_IWOTH | (0 if found.st_gid == own_group else stat.S_IWGRP)
            if found.st_uid not in (0, os.geteuid()) or (is_open and found.st_mode & others):
                return path
    return None


def _own_group() -> int | None:
    """The user's group of one, to which many Linux systems give the right to write every new file."""
    import grp
    import pwd

    with suppress(KeyError):
        user = pwd.getpwuid(os.geteuid())
        group = grp.getgrgid(user.pw_gid)
        if group.gr_name == user.pw_name and set(group.gr_mem) <= {user.pw_name}:
            return user.pw_gid
    return None


def _trim(folder: Path) -> None:
    """Delete the oldest entries beyond the limit, such as those of earlier versions."""
    entries = [(path.stat(), path) for path in folder.glob("*-cache")]
    total = 0
    for found, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        total += found.st_size
        if total > _MOST_BYTES:
            path.unlink()


def absorbs(warning: str) -> bool:
    """Whether a warning is JAX's about this cache, and tells only of damage or of a cause already shown.

    JAX never replaces an entry, so one that a kill cut short is deleted here, to be written again.
    """
    if not (complaint := _COMPLAINT.match(warning)):
        return False
    if complaint[1] == "writing" or not _DAMAGE.match(complaint[3]):
        # Every program meets the same trouble.
        cause = complaint[3].partition(":")[0]
        is_known = cause in _shown
        _shown.add(cause)
        return is_known
    if folder := _folder_in_use():
        with suppress(OSError):
            for path in folder.glob("*-cache"):
                # The warning names the program but not its shapes. What this run stored is sound.
                if path.name.startswith(f"{complaint[2]}-") and path.stat().st_mtime < _STARTED:
                    path.unlink()
    return True

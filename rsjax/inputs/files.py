"""Decode text as people save it, and write files that are never half written."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import secrets
import shutil
import sys
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

PathLike = str | os.PathLike[str]

MEGABYTE = 1_000_000
# With its decoded text, a file of this size still takes under 1 GB. Readers that need more lower the limit.
MAX_BYTES = 256 * MEGABYTE

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_PACKERS: tuple[tuple[bytes, Any], ...] = ((b"\x1f\x8b", gzip), (b"BZh9", bz2), (b"\xfd7zXZ", lzma))


def read_bytes(path: PathLike, limit: int = MAX_BYTES) -> bytes:
    """All that a file or a pipe holds, if that is at most `limit` bytes. "-" is standard input.

    A pipe gives its bytes only once, so a caller that needs them twice must keep them.
    """
    if path == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise ValueError("- stands for standard input, but nothing is piped to it; give a file's path")
        return _read_at_most(sys.stdin.buffer, limit, "standard input")
    with Path(path).open("rb") as file:
        if (size := os.fstat(file.fileno()).st_size) > limit:
            raise _too_large(f"{path} has {size / MEGABYTE:,.1f} MB,", limit)
        return _read_at_most(file, limit, path)


def unpacked(data: bytes, name: PathLike, limit: int) -> bytes:
    """The file inside a gzip, bzip2 or xz file, or a zip archive of one; any other data as it is."""
    packed = io.BytesIO(data)
    try:
        if opener := next((module.open for mark, module in _PACKERS if data.startswith(mark)), None):
            return _read_at_most(opener(packed), limit, f"{name}, unpacked,")
        if data.startswith(b"PK\x03\x04"):
            archive = zipfile.ZipFile(packed)
            # macOS adds a folder of its own to every archive.
            names = [each for each in archive.namelist() if not re.search("/$|^__MACOSX/", each)]
            if len(names) == 1:
                return _read_at_most(archive.open(names[0]), limit, f"{name}, unpacked,")
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        kind = "a zip archive" if data.startswith(b"PK") else "compressed"
        raise ValueError(f"{name} is {kind}, but cannot be unpacked ({error}); download it again") from None
    return data


def _read_at_most(stream: IO[bytes], limit: int, name: PathLike) -> bytes:
    # A pipe states no size. Reading by pieces spares a small file a buffer as large as the limit.
    pieces, size = [], 0
    while piece := stream.read(MEGABYTE):
        pieces.append(piece)
        if (size := size + len(piece)) > limit:
            raise _too_large(f"{name} holds", limit)
    return b"".join(pieces)


def _too_large(subject: str, limit: int) -> ValueError:
    return ValueError(
        f"{subject} more than the limit of {limit / MEGABYTE:g} MB; check that it is the right file, "
        "or keep only the part that you need"
    )


def read_text(path: PathLike, *, has_labels: bool = False, limit: int = MAX_BYTES) -> str:
    """The text of a file, as `read_bytes` reads it and `decode` decodes it."""
    return decode(read_bytes(path, limit), path, has_labels=has_labels)


def decode(data: bytes, path: PathLike, *, has_labels: bool = False) -> str:
    """A file's text in any usual encoding, with every line ending as a line feed.

    A wrong guess at a code page spoils no number, so it gets a warning only in a file that `has_labels`.
    """
    marked = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    if marked is None and b"\0" in data[:2]:
        marked = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(marked or "utf-8")
    except UnicodeDecodeError:
        guess = _decode_legacy(data, path if has_labels else None) if marked in (None, "utf-8-sig") else None
        if guess is None:
            raise ValueError(f"{path} is not text in any usual encoding; save it as UTF-8") from None
        text = guess
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _decode_legacy(data: bytes, warn_of: PathLike | None) -> str | None:
    """Text that is not valid UTF-8, or None if it does not look like text."""
    text = data.decode("utf-8", "surrogateescape")
    # A few lone bytes, as in "5 €" or "Mär", are too little for statistics, and nearly always Western.
    if not re.search("\0|[\udc80-\udcff]{3}", text):
        western = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
        return text.translate(western)
    import charset_normalizer

    guess = charset_normalizer.from_bytes(data).best()
    if guess is not None and warn_of is not None:
        advice = "if its labels look wrong, save it as UTF-8"
        warnings.warn(f"{warn_of} is not UTF-8, and was read as {guess.encoding}; {advice}", stacklevel=1)
    return None if guess is None else str(guess)


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which replaces `path` only if the block succeeds."""
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: its folder does not exist; create it first")
    scratch = target.with_name(f".{target.stem}-{secrets.token_hex(4)}{target.suffix}")
    try:
        yield scratch
        # Otherwise a power cut may leave the new name on a file whose bytes never reached the disk.
        _sync(scratch, os.O_RDWR)
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
        # This makes the new name last. Windows and some network file systems cannot sync a folder.
        with suppress(OSError):
            _sync(target.parent, os.O_RDONLY)
    except OSError as error:
        if error.errno is None or error.filename not in (None, scratch, str(scratch)):
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with suppress(OSError):
            scratch.unlink()


def _sync(path: Path, mode: int) -> None:
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)

"""Decode text as people save it, and write files that are never half written."""

import codecs
import os
import re
import secrets
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PathLike = str | os.PathLike[str]

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_text(path: PathLike, *, has_labels: bool = False) -> str:
    """The text of a file in any usual encoding, with every line ending as a line feed.

    A wrong guess at a code page spoils no number, so it gets a warning only in a file that `has_labels`.
    """
    data = Path(path).read_bytes()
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
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)

"""The finished chunks of an unfinished sweep, in a folder beside its file."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from rsjax.inputs.files import replacing

# The second form is what `replacing` leaves when it is killed.
_CHUNK = re.compile(r"([0-9a-f]{16})-\d+\.npz|\.([0-9a-f]{16})-\d+-[0-9a-f]+\.npz")


class Checkpoint:
    """One file a chunk, named for the inputs. Each appears whole or not at all, so a kill spoils none."""

    def __init__(self, output: Path, digest: str) -> None:
        self.folder = output.with_name(output.name + ".parts")
        self._prefix = digest[:16]

    def restore(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Create the folder, and yield the solves and results of the chunks in it.

        Raises:
            ValueError: If they belong to other inputs.
        """
        self.folder.mkdir(exist_ok=True)
        if any(match[1] not in (None, self._prefix) for match in self._files()):
            raise ValueError(
                f"{self.folder} holds part of a sweep with other inputs, or of another version of rsjax; "
                "repeat those inputs to resume it, choose another output, or delete that folder"
            )
        for match in self._files():
            if saved := _load(self.folder / match[0]):
                yield saved

    def save(self, solves: np.ndarray, results: np.ndarray) -> None:
        """Keep a finished chunk."""
        with replacing(self.folder / f"{self._prefix}-{solves[0]}.npz") as scratch:
            np.savez(scratch, solves=solves, results=results)

    def remove(self) -> None:
        """Delete this sweep's chunks, and the folder if nothing else is in it."""
        for match in self._files():
            if self._prefix in match.groups():
                (self.folder / match[0]).unlink(missing_ok=True)
        with suppress(OSError):
            self.folder.rmdir()

    def _files(self) -> list[re.Match[str]]:
        return [match for path in self.folder.glob("*") if (match := _CHUNK.fullmatch(path.name))]


def _load(path: Path) -> tuple[np.ndarray, np.ndarray] | None:
    """A chunk's solves and results, or None if the file is damaged, so that they are computed again."""
    try:
        # Only a member that is read to its end is held against its checksum. NumPy stops where the array's
        # header says, and would return a part of the array if that is what was damaged.
        with zipfile.ZipFile(path) as archive:
            solves, results = archive.read("solves.npy"), archive.read("results.npy")
        return np.load(io.BytesIO(solves)), np.load(io.BytesIO(results))
    except Exception:  # A damaged archive raises anything from NotImplementedError to OSError.
        return None

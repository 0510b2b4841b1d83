"""A folder of exported files, which knows its own work from the user's."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from beatquorum.storage.errors import ExportError
from beatquorum.storage.paths import printable

#: One line for each file written: its name and a hash of its content.
LEDGER = ".beatquorum-export"
MAX_NAME_BYTES = 240


class Destination:
    """Writes files whole, and replaces only those that are still as an export left them."""

    def __init__(self, folder: Path, *, force: bool) -> None:
        self.folder, self._force = folder, force
        self._ours: set[tuple[str, str]] = set()
        with _explained(folder):
            folder.mkdir(parents=True, exist_ok=True)
            with suppress(FileNotFoundError):
                for line in (folder / LEDGER).read_bytes().splitlines():
                    with suppress(ValueError, TypeError):
                        name, digest = json.loads(line)
                        self._ours.add((name, digest))

    def write(self, name: Path, content: bytes) -> str:
        """Returns `written`, `unchanged`, or `kept` for a file of the user's that is in the way."""
        target = self.folder / name
        with _explained(target):
            old = target.read_bytes() if target.is_file() else None
            is_ours = old is not None and (name.as_posix(), _digest(old)) in self._ours
            if old == content:
                if not is_ours:
                    self._note(name, content)
                return "unchanged"
            if os.path.lexists(target) and not is_ours and not self._force:
                return "kept"
            # Noted first: a crash in between must not make our file look like the user's.
            self._note(name, content)
            save(target, content)
        return "written"

    def _note(self, name: Path, content: bytes) -> None:
        with (self.folder / LEDGER).open("a", encoding="ascii") as ledger:
            ledger.write("\n" + json.dumps([name.as_posix(), _digest(content)]))


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ExportError(
            f"{printable(path)} can't be written ({error.strerror}); "
            "fix that, or choose another place."
        ) from error


@contextmanager
def replacing(target: Path) -> Iterator[BinaryIO]:
    """Write by a rename, so that the file is either as it was or complete."""
    partial = target.with_name(f".beatquorum-{os.getpid()}.part")
    with _explained(target):
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("w+b") as file:
                yield file
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)


def save(target: Path, content: bytes) -> None:
    with replacing(target) as file:
        file.write(content)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]

"""What excerpts are made from: the MIDI files of the data folder, and the sampler."""

import io
import re
import tarfile
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import numpy as np

from ...storage.errors import InputError
from .scores import reading
from .scores.records import Score
from .sound.sampler import Sampler

#: Every so-manyth piece of ASAP is kept out of training, to measure MIDI input on.
HELD_OUT_EVERY = 3
#: RWC's performances of works that piano is measured on: Bach's BWV 846 (two), Mozart's K. 331,
#: the Appassionata, Chopin's Op. 53, and the caprice of Paganini that Liszt's sixth study follows.
HELD_OUT_OF_RWC = ("RWC_C025A", "RWC_C025B", "RWC_C026", "RWC_C028", "RWC_C033", "RWC_C038")
_REPEATS = re.compile(r"(_no(_2)?)?_repeat$")
_CLASSICAL_OF_RWC = re.compile(r"RWC_(C|G049|G05|G06[0-3])")
_COMPOSERS_OF_LAKH = (
    "bach-johann-sebastian", "barber-samuel", "bizet-georges", "claude-debussy", "dvorak",
    "edvard-grieg", "elgar", "george-frideric-handel", "johann-nepomuk-hummel", "johannes-brahms",
    "ludwig-van-beethoven", "wolfgang-amadeus-mozart",
)  # fmt: skip


class Song(NamedTuple):
    source: str
    #: Only Lakh names one. In RWC it is the piece, which its movements share.
    artist: str
    title: str
    midi: bytes
    annotations: bytes | None

    @property
    def names(self) -> dict[str, str]:
        return {"source": self.source, "artist": self.artist, "song": self.title}

    @property
    def is_classical(self) -> bool:
        return self.artist in _COMPOSERS_OF_LAKH or bool(_CLASSICAL_OF_RWC.match(self.title))

    def score(self, *, with_pedal: bool = True) -> Score:
        rows = np.loadtxt(io.BytesIO(self.annotations), ndmin=2) if self.annotations else None
        return reading.read(self.midi, rows, with_pedal=with_pedal)


class Materials:
    """Each is loaded when it is first needed. `data` is the folder of docs/accuracy.md."""

    def __init__(self, data: Path) -> None:
        self._folder = data / "symbolic"

    @cached_property
    def player(self) -> Sampler:
        return Sampler()

    @cached_property
    def all_songs(self) -> list[Song]:
        """Those of Lakh and RWC, with the ones that are held out."""
        files = {}
        for source in ("lakh", "rwc"):
            with tarfile.open(self._existing(f"{source}.tar.xz")) as archive:
                for member in archive:
                    content = archive.extractfile(member)
                    if content is not None:
                        files[PurePosixPath(member.name)] = content.read()
        return [
            Song(
                source=path.parts[0],
                artist=path.parent.name if path.parts[0] == "lakh" else path.stem[:8],
                title=path.stem,
                midi=files[path],
                annotations=files.get(path.with_suffix(".beats")),
            )
            for path in sorted(files)
            if path.suffix == ".mid"
        ]

    @cached_property
    def classical_songs(self) -> list[Song]:
        songs = self.all_songs
        return [song for song in songs if song.is_classical and song.title not in HELD_OUT_OF_RWC]

    @cached_property
    def popular_songs(self) -> list[Song]:
        return [song for song in self.all_songs if not song.is_classical]

    @cached_property
    def asap(self) -> list[Song]:
        """Without the pieces that are held out, even where played with other repeats."""
        pieces = self._performances("asap")
        held_out = {_REPEATS.sub("", piece.title) for piece in pieces[::HELD_OUT_EVERY]}
        return [piece for piece in pieces if _REPEATS.sub("", piece.title) not in held_out]

    @cached_property
    def pop909(self) -> list[Song]:
        return self._performances("pop909")

    @cached_property
    def drumming(self) -> list[Song]:
        return self._performances("groove")

    def _performances(self, source: str) -> list[Song]:
        return [
            Song(source, source, file.stem, file.read_bytes(), beats.read_bytes())
            for file in sorted(self._existing(source).glob("*.mid"))
            if (beats := file.with_suffix(".beats")).exists()
        ]

    def _existing(self, name: str) -> Path:
        path = self._folder / name
        if not path.exists():
            raise InputError(f"{path} is missing; name the folder that docs/accuracy.md describes.")
        return path

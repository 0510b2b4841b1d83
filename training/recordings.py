"""The labelled recordings of a data folder, and which of them may be learned from.

docs/accuracy.md describes the folder. The files of `test.txt` and of `unfamiliar` are only ever
scored. The rest are cut into folds, so that each can be heard by networks that never met it.
"""

import csv
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from ..storage.beatfiles.reading import read_one
from ..storage.errors import InputError
from ..tracker.records import BeatSequence

FOLDS = 4
CLIPS, SHORT, SONGS, UNFAMILIAR = "clips", "short", "songs", "unfamiliar"


@dataclass(frozen=True)
class Recording:
    file: Path
    #: The folder of the data that it lies in.
    kind: str
    #: None if it is in no fold: it is then too short to score, or not to be learned from.
    fold: int | None = None

    @property
    def name(self) -> str:
        return self.file.stem

    @property
    def genre(self) -> str:
        return self.file.parent.name

    def labels(self) -> BeatSequence:
        return read_one(self.file.with_suffix(".beats"))


def _test_files(data: Path) -> set[Path]:
    try:
        names = (data / "test.txt").read_text("utf-8-sig").split()
    except OSError:
        raise InputError(f"{data} has no test.txt; see docs/accuracy.md for the data.") from None
    return {data / name for name in names}


def held_out(data: Path) -> list[Recording]:
    """Those that nothing is trained, tuned or calibrated on."""
    files = sorted([*_test_files(data), *data.glob(f"{UNFAMILIAR}/*.opus")])
    return [Recording(file, file.relative_to(data).parts[0]) for file in files]


def for_training(data: Path) -> list[Recording]:
    """All the others. An artist's songs share a fold, and so do clips with consecutive numbers,
    since those often share an artist."""
    tests, by_genre, by_artist = _test_files(data), defaultdict(list), defaultdict(list)
    for file in sorted(set(data.glob(f"{CLIPS}/*/*.mp3")) - tests):
        by_genre[file.parent].append(file)
    recordings = [
        Recording(file, CLIPS, at * FOLDS // len(files))
        for files in by_genre.values()
        for at, file in enumerate(files)
    ]
    with (data / SONGS / "songs.tsv").open(encoding="utf-8-sig", newline="") as table:
        for row in csv.DictReader(table, delimiter="\t"):
            if (file := data / SONGS / f"{row['song']}.opus") not in tests:
                by_artist[row["artist"]].append(file)
    sizes = [0] * FOLDS
    for files in sorted(by_artist.values(), key=len, reverse=True):
        fold = sizes.index(min(sizes))
        sizes[fold] += len(files)
        recordings += [Recording(file, SONGS, fold) for file in files]
    return recordings + [Recording(file, SHORT) for file in sorted(data.glob(f"{SHORT}/*.mp3"))]

"""A store for each format version, in stores/, which every later release must open whole.

After a change of version, `python -m tests.storage.old_stores` adds one. None is ever made again.
`v1-weights.safetensors` is what the first release made of ten steps on generated music.
`v2-weights.safetensors` shipped with the second, whose `train` writes files of just that kind.
"""

import json
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

import beatquorum
from beatquorum.app.editor import corrections, schemas
from beatquorum.storage.store.folder import StoreFolder
from beatquorum.storage.store.schema import FORMAT_VERSION
from beatquorum.storage.store.staging import WORK
from tests import signals

STORES = Path(__file__).with_name("stores")
#: Samples from one stroke to the next.
PERIODS = {"corrected": 11025, "annotated": 13230, "plain": 9450}
STROKES = 40


def write_music(folder):
    """In whole numbers, so that every machine makes the same bytes and the store knows them."""
    for name, period in PERIODS.items():
        at = np.arange(STROKES * period)
        noise = (at * at * 7919 + at * 104_729) % 2003 - 1001
        sound = noise * (300 - at % period).clip(0) // 12
        signals.write(folder / f"{name}.wav", sound.astype(np.int16))
    signals.write(folder / "silence.wav", np.zeros(signals.RATE, np.int16))
    (folder / "broken.mp3").write_text("not audio")


def make(work):
    music, store = work / "music", work / "store"
    work.mkdir()
    write_music(music)
    beatquorum.run(music, store=store)
    times_s = np.arange(STROKES) * PERIODS["annotated"] / signals.RATE
    lines = (f"{time_s:.3f}\t{number % 4 + 1}\n" for number, time_s in enumerate(times_s))
    (music / "annotated.beats").write_text("".join(lines))
    beatquorum.add_annotations(music, store=store, source="generated")
    folder = StoreFolder(store)
    [track] = [row for row in folder.read("tracks").to_pylist() if "corrected" in row["path"]]
    for version, times_s in enumerate(([1.0, 2.0], [6.0, 7.0, 8.0])):
        correction = schemas.Correction(
            version=version,
            audio_hash=track["audio_hash"],
            times_s=times_s,
            bar_positions=[1, 2, 3][: len(times_s)],
            tags=["slow tempo"],
            layers=[schemas.Layer(name="phrase", times_s=times_s[:1])],
        )
        corrections.save(folder, track, correction)
    beatquorum.evaluate(store=store)
    return store


def contents(store):
    """The rows of every table, as a plain reader sees them."""
    tables = (folder for folder in sorted(store.iterdir()) if folder.is_dir())
    return {own.name: pq.read_table(own).to_pylist() for own in tables if own.name != WORK}


if __name__ == "__main__":
    made = make(Path(tempfile.gettempdir()) / "library")
    shutil.copytree(made, STORES / f"v{FORMAT_VERSION}", ignore=shutil.ignore_patterns(WORK))
    print(json.dumps({name: len(rows) for name, rows in contents(made).items()}))
    shutil.rmtree(made.parent)
